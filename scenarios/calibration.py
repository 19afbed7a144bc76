"""Measures an instrument's timing and gain on a known dummy cell: a resistor in series with RC pairs.

Under current control the dummy shows when the voltage is read, and under voltage control when the current is.
The capacitors need only be known roughly, since the decay from one sample to the next gives their values.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial import Polynomial
from scipy.optimize import least_squares

from estimators import estimate
from estimators.staircase.relaxations import sampled_lag
from instruments import InstrumentError, Limits, Potentiostat, Profile, Program, Record, Step, multisine
from instruments.display.result import Result
from scenarios.errors import ScenarioError
from virtualcell import Cell, circuit_cell

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart

_SIZE, _PERIODS, _VOLTS = 400, 12, 0.25


@dataclass(frozen=True)
class Dummy:
    """The dummy cell that `calibrate` measures: a resistor in series with one or more RC pairs.

    Parameters
    ----------
    resistor
        The series resistance in ohms.
    pairs
        The resistance in ohms and the capacitance in farads of each parallel pair. The capacitances need only be known
        roughly. One pair must have a time constant near the sample interval.
    tolerance
        The relative standard uncertainty of the resistors, as a fraction.

    Examples
    --------
    >>> import eisbench as eb
    >>> eb.Dummy(resistor=100, pairs=[(100, 15e-6), (100, 100e-6)]).cell().circuit.text
    'R0-p(R1,C1)-p(R2,C2)'
    """

    resistor: float = 100.0
    pairs: Sequence[tuple[float, float]] = ((100.0, 15e-6), (100.0, 100e-6))
    tolerance: float = 0.001

    def __post_init__(self) -> None:
        if not self.pairs or not np.all(np.append(self.pairs, [self.resistor, self.tolerance]) > 0):
            raise ScenarioError("A dummy needs a resistor, at least one RC pair and a tolerance, all positive.")

    def cell(self) -> Cell:
        """Return the dummy as a simulated `Cell`, with which a calibration can be rehearsed."""
        values = {f"{kind}{n}": value for n, pair in enumerate(self.pairs, 1) for kind, value in zip("RC", pair)}
        pairs = "-".join(f"p(R{n},C{n})" for n in range(1, len(self.pairs) + 1))
        return circuit_cell(f"R0-{pairs}", {"R0": self.resistor, **values})

    def programs(self, sample_rate: float) -> list[Program]:
        """Return the two programs of a calibration at a sample rate in hertz.

        The first controls the current and the second the voltage. Each puts 0.25 V rms or less across the dummy.
        """
        if not any(0.2 < r * c * sample_rate < 5 for r, c in self.pairs):
            raise ScenarioError(f"One RC pair needs a time constant near the sample interval, {1 / sample_rate:g} s.")
        total = self.resistor + sum(r for r, _ in self.pairs)
        limits = Limits(min_voltage=-1.0, max_voltage=1.0, max_current=1.0 / self.resistor)
        wave = multisine(
            _SIZE / sample_rate, sample_rate, _VOLTS, grid="full", band=(sample_rate / _SIZE, 0.495 * sample_rate)
        )
        steps = [
            Step("current", _PERIODS * wave.period, waveform=wave.scaled(1 / total)),
            Step("voltage", _PERIODS * wave.period, waveform=wave),
        ]
        return [Program(sample_rate, [step], limits) for step in steps]


@dataclass(frozen=True, repr=False)
class Calibration(Result):
    """An instrument's measured timing and gain, as `calibrate` returns them.

    Attributes
    ----------
    profile
        The instrument's profile with the figures that were found. `profile.save(path)` keeps it for later runs.
    window_std
        The standard uncertainty of the reading window, as a fraction of the sample interval. It is NaN for a dummy with
        only one RC pair.
    misfit
        The rms of the weighted residuals, which is near 1 if the model of the instrument holds.
    warnings
        Sentences about what is doubtful in the calibration.

    Examples
    --------
    >>> import eisbench as eb
    >>> dummy = eb.Dummy()
    >>> with eb.VirtualPotentiostat(dummy.cell()) as instrument:
    ...     calibration = eb.calibrate(instrument, dummy, instrument.profile)
    >>> calibration.profile.source("read_fraction")
    'calibrated'
    """

    profile: Profile
    window_std: float
    misfit: float
    warnings: tuple[str, ...]

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with a row for each figure that was found, with its `value` and its `std`.

        The skew is in seconds. The read fraction and the window are fractions of the sample interval.
        """
        import pandas as pd

        timing = self.profile.timing
        rows = [
            ("read_fraction", timing.read_fraction, timing.read_fraction_std),
            ("window", timing.window, self.window_std),
            ("skew_s", timing.skew, math.nan),
            ("gain", timing.gain, timing.gain_std),
        ]
        return pd.DataFrame(rows, columns=["figure", "value", "std"])

    def _headline(self) -> str:
        timing = self.profile.timing
        return f"{self.profile.name}, read at {timing.read_fraction:.4f} of a step, gain {timing.gain:.5f}"

    def _chart(self) -> "Chart":
        from scenarios.plots import timing_chart

        return timing_chart(self.profile.timing)


def calibrate(instrument: Potentiostat, dummy: Dummy, nominal: Profile, sample_rate: float = 200.0) -> Calibration:
    """Measure when an instrument reads its channels, and its gain, on a known dummy cell.

    The dummy is measured once under current control and once under voltage control. With the profile that results,
    impedances can be corrected for the instrument's stepped output.

    Parameters
    ----------
    instrument
        An open instrument that is connected to the dummy.
    dummy
        The values of the dummy's components.
    nominal
        The profile to start from. Its timing and gain are replaced, and its other figures are kept.
    sample_rate
        The rate in hertz at which you will measure. The calibration holds at that rate only.

    Returns
    -------
    Calibration
        The calibrated profile, and how well the readings fit it.

    Raises
    ------
    InstrumentError
        If a safety limit is reached, or the readings do not fit the dummy.

    Examples
    --------
    >>> import eisbench as eb
    >>> dummy, nominal = eb.Dummy(), eb.load_profile("interface-5000e")
    >>> with eb.VirtualPotentiostat(dummy.cell(), nominal.changed(read_fraction=0.8)) as instrument:
    ...     calibration = eb.calibrate(instrument, dummy, nominal)
    >>> round(calibration.profile.read_fraction, 1)
    0.8
    """
    records = [replace(instrument.measure(program), timing=None) for program in dummy.programs(sample_rate)]
    if tripped := [event for record in records for event in record.events if event.kind == "limit"]:
        raise InstrumentError(f"In the calibration, {tripped[0].message}. Check the dummy and its leads.")
    model = _Model(dummy, records, sample_rate / (2 * np.pi * nominal.filter_hz) if nominal.filter_hz else 0.0)
    found, std, misfit = model.fit(with_window=len(dummy.pairs) > 1)
    if found[2] < 2 * (window_std := float(std[2]) if len(dummy.pairs) > 1 else math.nan):
        found, std, misfit = model.fit(with_window=False)
    voltage_read, current_read, window, gain = found[:4]
    if misfit > 10 or abs(gain - 1) > 0.1:
        raise InstrumentError(
            f"The readings do not fit this dummy behind a staircase (misfit {misfit:.3g}, gain {gain:.3g}). "
            "Check its values and leads."
        )
    voltage_read, current_read = np.clip([voltage_read + window / 2, current_read + window / 2], window, 1)
    figures = {
        "staircase": True,
        "calibrated_rate": sample_rate,
        "read_fraction": voltage_read,
        "read_window": window,
        "skew": (voltage_read - current_read) / sample_rate,
        "voltage_gain_error": gain - 1,
        "current_gain_error": 0.0,
        "read_fraction_std": max(std[:2]) * max(misfit, 1),
        "gain_std": std[3] * max(misfit, 1),
    }
    profile = nominal.changed(**figures, sources={**nominal.sources, **dict.fromkeys(figures, "calibrated")})
    warnings = [warning for record in records for warning in record.warnings]
    if model.pauses_between_cycles(found):
        warnings.append(
            "The output seems to pause where one cycle meets the next. Results will err most at high tones."
        )
    if len(dummy.pairs) == 1:
        warnings.append("One RC pair cannot tell a window from an instant; the instant that acts alike is given.")
    return Calibration(profile, window_std, misfit, tuple(warnings))


class _Model:
    """Its unknowns: the middles of the voltage's and the current's window, the width, the gain, and the logarithms
    of the dummy's resistances and time constants over their stated values."""

    def __init__(self, dummy: Dummy, records: Sequence[Record], filter_lag: float) -> None:
        self._dummy, self._records, self._filter_lag = dummy, records, filter_lag
        self._results = [estimate(record, "fft") for record in records]
        self._turn = 2 * np.pi * self._results[0].frequency / records[0].sample_rate
        self._resistances = np.array([dummy.resistor, *(r for r, _ in dummy.pairs)])
        self._lags = np.array([r * c for r, c in dummy.pairs]) * records[0].sample_rate

    def fit(self, with_window: bool) -> tuple[np.ndarray, np.ndarray, float]:
        count = self._resistances.size

        def residuals(x: np.ndarray) -> np.ndarray:
            misfits = [
                (z - one.value) / np.hypot(one.std, 2e-5 * np.abs(z))
                for z, one in zip(self._impedances(x), self._results)
            ]
            priors = [
                x[2:3] * (1.0 if with_window else 1e6),
                x[4 : 4 + count] / self._dummy.tolerance,
                x[4 + count :] / 0.3,
            ]
            return np.concatenate([np.sqrt(2) * np.concatenate(misfits).view(float), *priors])

        start = np.concatenate([[0.6, 0.6, 0.3 * with_window, 1.0], np.zeros(2 * count - 1)])
        lower = np.concatenate([[0.0, 0.0, 0.0], np.full(2 * count, -2.0)])
        fit = least_squares(
            residuals, start, bounds=(lower, np.concatenate([[1.2, 1.2, 1.0], np.full(2 * count, 3.0)])), x_scale="jac"
        )
        found = np.where(np.arange(start.size) == 2, fit.x * with_window, fit.x)
        return (found, np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac))), float(np.sqrt(np.mean(fit.fun**2))))

    def pauses_between_cycles(self, x: np.ndarray) -> bool:
        """A pause lets the pairs relax unseen, which leaves a misfit in the first samples of every cycle."""
        result = self._results[0]
        current = np.fft.rfft(self._records[0].current[:_SIZE])[1 : self._turn.size + 1]
        misfit = np.fft.irfft(np.append(0, (result.value - self._impedances(x)[0]) * current), _SIZE)
        return bool(np.abs(misfit[:3]).max() > 6 * misfit[10:-10].std())

    def _impedances(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        count = self._resistances.size
        resistances, lags = self._resistances * np.exp(x[4 : 4 + count]), self._lags * np.exp(x[4 + count :])
        voltage, current = ((middle - x[2] / 2, middle + x[2] / 2) for middle in x[:2])

        def read(
            sizes: np.ndarray, lags: np.ndarray, response: tuple[float, float], drive: tuple[float, float]
        ) -> np.ndarray:
            terms = sampled_lag(self._turn, np.append(0, lags), response, self._filter_lag)
            return terms @ sizes / sampled_lag(self._turn, np.zeros(1), drive, self._filter_lag)[:, 0]

        # The admittance is a constant and as many relaxations, with poles where the impedance vanishes.
        factors = [Polynomial([1, lag]) for lag in lags]
        denominator = math.prod(factors, start=Polynomial([1]))
        numerator = resistances[0] * denominator + sum(r * (denominator // f) for r, f in zip(resistances[1:], factors))
        poles = numerator.roots().real
        conductances = np.append(1 / resistances[0], -denominator(poles) / numerator.deriv()(poles) / poles)
        return x[3] * read(resistances, lags, voltage, current), x[3] / read(conductances, -1 / poles, current, voltage)
