"""The adaptive tracker during a measurement."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from estimators.audit.auditing import audit
from estimators.errors import EstimationError
from estimators.excitation.description import Excitation, Stretch
from estimators.excitation.finding import with_waveform
from estimators.result import Impedance
from estimators.time_varying.adaptive.adaptive import track
from estimators.time_varying.adaptive.band import frequencies_of
from instruments.excitation.waveform import Waveform
from instruments.record import Block

_WINDOW_PERIODS = 16  # enough to learn the shapes, and to see an abrupt change with its calm sides
_HOPS_PER_WINDOW = 16  # which makes one fit in each period
_BLOCKS = 256  # in a window; fewer than for a whole record, so that it keeps up
_LATE = 1.5  # steps, beyond which samples were lost


class LiveAdaptive:
    """Follows the impedance by the adaptive method while a measurement is running.

    Pass each block of samples to `push`. The tracker keeps only the latest `window` seconds and fits them afresh every
    `hop` seconds, so its memory and its work stay constant. After a gap in time it starts again. An abrupt change is
    listed once, when the cell has calmed after it. The instrument's timing is not corrected for.

    Parameters
    ----------
    waveform
        The excitation that is being applied. Leave it out for a drive that does not repeat, and give a `window`
        instead.
    potentiostatic
        Whether the voltage is controlled. By default the current is.
    window
        The seconds of samples that each fit uses. By default it is 16 periods of the waveform.
    hop
        The seconds from one fit to the next. By default it is a sixteenth of the window, which is one period if the
        window too is the default.

    Examples
    --------
    >>> import eisbench as eb
    >>> wave = eb.multisine(period=1, sample_rate=200, rms=0.5, tones=8)
    >>> program = eb.Program(200, [eb.Step("current", 8, waveform=wave)])
    >>> tracker = eb.LiveAdaptive(wave, hop=4)
    >>> with eb.VirtualPotentiostat(eb.builtin_cell("dummy")) as instrument:
    ...     courses = [course for block in instrument.stream(program) for course in tracker.push(block)]
    >>> round(float(courses[-1].value[-1, 0].real), 3)  # ohms, at the latest time and the lowest tone
    0.028
    """

    def __init__(
        self,
        waveform: Waveform | None = None,
        *,
        potentiostatic: bool = False,
        window: float | None = None,
        hop: float | None = None,
    ) -> None:
        if window is None and waveform:
            window = _WINDOW_PERIODS * waveform.period
        if hop is None and window:
            hop = window / _HOPS_PER_WINDOW
        if window is None or hop is None or not 0 < hop <= window < np.inf:
            raise EstimationError(
                "Give a waveform or a window in seconds, and a hop that is no longer than the window."
            )
        self._waveform, self._potentiostatic, self._window, self._hop = waveform, potentiostatic, window, hop
        self._samples = np.empty((3, 0))  # rows of time, drive and response
        self._unseen = 0  # the samples that have come since the last fit fell due
        self._reported_until = self._changes_until = -np.inf

    def push(self, block: Block) -> list[Impedance]:
        """Take in the next samples, and return the time courses that they complete.

        Parameters
        ----------
        block
            The next block from `Potentiostat.stream`.

        Returns
        -------
        list of Impedance
            A time course for each fit that fell due, which may be none. Each runs from the end of the one before up to
            the newest sample of its fit.
        """
        channels = [block.voltage, block.current] if self._potentiostatic else [block.current, block.voltage]
        samples = np.hstack([self._samples, [block.time, *channels]])
        first_unseen = self._samples.shape[1] - self._unseen
        if samples.shape[1] < 2:
            self._samples, self._unseen = samples, samples.shape[1]
            return []
        steps = np.diff(samples[0])
        rate = self._waveform.sample_rate if self._waveform else 1 / float(np.median(steps))
        window, hop = round(self._window * rate), max(round(self._hop * rate), 1)

        results = []
        for run in np.split(samples, np.flatnonzero(steps * rate > _LATE) + 1, axis=1):
            ends = range(first_unseen + hop, run.shape[1] + 1, hop)
            results += [self._latest(run[:, max(end - window, 0) : end], rate) for end in ends]
            self._samples, self._unseen = run[:, -window:].copy(), (run.shape[1] - first_unseen) % hop
            first_unseen = 0
        return [result for result in results if result]

    def _latest(self, samples: np.ndarray, rate: float) -> Impedance | None:
        """None while the samples are too few."""
        time, drive, response = samples
        stretch = Stretch(drive, response, self._potentiostatic, rate, float(time[0]))
        try:
            stretch = with_waveform(stretch, self._waveform) if self._waveform else stretch
            with threadpool_limits(1):
                (whole,), _ = track([stretch], frequencies_of(stretch), _BLOCKS)
        except EstimationError:
            if time.size < round(self._window * rate):
                return None
            raise
        whole = audit(replace(whole, method="adaptive"), Excitation((stretch,))).result
        assert whole.time is not None
        rows = whole.time > self._reported_until
        changes = [change for change in whole.changes or () if change.time > self._changes_until]
        self._reported_until = whole.time[-1]
        self._changes_until = max([self._changes_until, *(change.time + change.duration for change in changes)])
        return Impedance(
            whole.frequency,
            whole.value[rows],
            whole.std[rows],
            whole.time[rows],
            method="adaptive",
            potentiostatic=self._potentiostatic,
            warnings=whole.warnings,
            changes=changes,
            built_to_pass=True,
        )
