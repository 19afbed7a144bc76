"""The Gamry driver. A process of its own owns the unit, so that the cell goes off whatever becomes of this one."""

import atexit
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from instruments.applied import Allowance
from instruments.errors import InstrumentError, ProgramError
from instruments.feasibility import array_shape
from instruments.gamry import rescue
from instruments.gamry.messages import Order, Setup, Task
from instruments.gamry.tether import NoAnswerError, Tether
from instruments.potentiostat import Blocks, Potentiostat
from instruments.profile import Profile, load_profile
from instruments.program import Program, Step
from instruments.record import Timing

_MODELS = {
    "IFC5000": "interface-5000e",
    "IFC1010": "interface-1010e",
    "REF620": "reference-620",
    "REF3000": "reference-3000",
}
_STILL_ON = f"{rescue.CELL_MAY_BE_ON} Or try `eisbench off`."
_ELECTROMETER_VOLTS = 12.0  # the Reference 3000 reads more only through an input that is not selected


class GamryPotentiostat(Potentiostat):
    """The driver for a real Gamry potentiostat.

    Use it in a `with` block, like any `Potentiostat`. Every program needs explicit `Limits`. A separate process
    controls the instrument, and switches the cell off at once if your process is killed or suspended.

    Parameters
    ----------
    profile
        The instrument's figures. By default, or if you give the built-in profile of another model, that of the
        connected model is used. Its timing is trusted only if it comes from `calibrate`.
    section
        Chooses among several connected instruments, as in "IFC5000-07522".
    patience
        The cell is switched off if the instrument, or the code that reads its samples, is silent for this many seconds.

    Examples
    --------
    >>> import eisbench as eb
    >>> wave = eb.multisine(period=10, sample_rate=200, rms=0.1, tones=20)
    >>> limits = eb.Limits(min_voltage=3.0, max_voltage=4.2, max_current=1.0)
    >>> program = eb.Program(200, [eb.Step("current", 60, waveform=wave)], limits)
    >>> with eb.GamryPotentiostat() as instrument:  # doctest: +SKIP
    ...     instrument.record(program, "cell.h5")
    """

    def __init__(self, profile: Profile | None = None, *, section: str | None = None, patience: float = 10.0) -> None:
        self.profile = profile or Profile()
        self._section, self._patience = section, patience
        self._identity: dict[str, Any] = {}
        self._attached: list[str] = []
        self._guardian: Tether | None = None
        self._has_played = False  # in this run; before that, an error cannot speak for the cell

    @property
    def timing(self) -> Timing | None:
        """When the channels are read within a sample interval, or None unless the profile was calibrated."""
        return self.profile.timing if self.profile.source("read_fraction") == "calibrated" else None

    @property
    def settings(self) -> dict[str, Any]:
        """What a record says about the instrument: the driver, the profile and the identity of the connected unit."""
        return {**super().settings, **self._identity}

    def check(self, program: Program) -> None:
        """Refuse a program as `Potentiostat.check` does, and also one whose limits are missing or too wide to read."""
        limits, profile = program.limits, self.profile
        if not all(map(math.isfinite, vars(limits).values())):
            raise ProgramError(
                "A real run needs explicit limits: set min_voltage, max_voltage and max_current under [limits]."
            )
        if program.largest_voltage() > profile.max_voltage or limits.max_current > profile.max_current:
            raise ProgramError(
                f"The {profile.name} reads up to {profile.max_voltage:g} V and {profile.max_current:g} A, "
                "and could not see wider limits being passed. Narrow the limits."
            )
        super().check(program)

    def _open(self) -> None:
        self._guardian = Tether(self._patience)
        atexit.register(self._close)  # any later, the threads that carry our messages would be gone
        try:
            self._attached = self._ask("list_units")
            section = rescue.choose_unit(self._attached, self._section)
            self._identity = {"section": section}
            self._identity |= self._ask("open", section)
            self._adopt_model(section.split("-")[0])
        except BaseException:
            self._close()
            raise

    def _adopt_model(self, prefix: str) -> None:
        built_in = {load_profile(name).name for name in ("ideal", *_MODELS.values())}
        if prefix not in _MODELS:
            if self.profile.name in built_in:
                raise InstrumentError(f"There is no profile for a {prefix}: write one with its own name and limits.")
            return
        found = load_profile(_MODELS[prefix])
        kept = found if self.profile.name in built_in - {found.name} else self.profile
        # No profile may promise more than the model can read, or a limit could pass unseen.
        voltage = min(kept.max_voltage, found.max_voltage, _ELECTROMETER_VOLTS)
        self.profile = kept.model_copy(
            update={"max_current": min(kept.max_current, found.max_current), "max_voltage": voltage}
        )

    def _close(self) -> None:
        try:
            if self._guardian and (self._guardian.is_open or self._guardian.may_be_on):
                self._ask("close")
        except KeyboardInterrupt:
            if self._guardian and self._guardian.may_be_on:
                sys.stderr.write(f"{_STILL_ON}\n")
            raise
        finally:
            self._let_go()

    def _switch_off(self) -> None:
        if self._guardian and self._guardian.may_be_on:
            self._ask("switch_off")

    def _prepare(self, program: Program) -> float:
        if self._guardian is None:  # it was lost in an earlier run
            self._open()
        self._has_played = False
        setup = replace(self._setup(program, program.steps[0]), potentiostatic=True)
        return float(self._ask("prepare", setup))

    def _play(self, program: Program, step: Step) -> Blocks:
        points, cycles = array_shape(step, program.sample_rate, self.profile)
        ranges = self._ranges(program, step)
        order = Order(
            step=step,
            setup=self._setup(program, step),
            limits=program.limits,
            points=points,
            cycles=cycles,
            stays_on=self._stays_on,
            stays_on_after_stop=self._stays_on_after_stop,
            ranges={name: full for name, full in ranges.items() if full < math.inf},
            check=self._output_check(program, step),
            allowance=Allowance.of(self.profile, step, program.sample_rate, **ranges),
        )
        self._has_played = True
        with self._guarded() as guardian:
            yield from guardian.play(order)

    def _setup(self, program: Program, step: Step) -> Setup:
        # What the unit answers when asked for a range above its top one is not known.
        return Setup(
            potentiostatic=step.mode == "voltage",
            sample_rate=float(program.sample_rate),
            largest_current=float(min(program.largest_current(step), self.profile.max_current)),
            largest_voltage=float(program.largest_voltage()),
            is_excited=any(one.waveform for one in program.steps),
        )

    def _ask(self, task: Task, *arguments: Any) -> Any:
        with self._guarded() as guardian:
            return guardian.ask(task, *arguments)

    @contextmanager
    def _guarded(self) -> Iterator[Tether]:
        """An error says what became of the cell. If the guardian could not switch it off, a new one tries."""
        if (guardian := self._guardian) is None:
            raise InstrumentError("The instrument was closed during the run.")
        try:
            yield guardian
        except InstrumentError as error:
            if not (guardian.may_be_on or isinstance(error, NoAnswerError)):
                raise InstrumentError(f"{error} The cell is off." if self._has_played else str(error)) from None
            self._let_go()
            outcome = self._rescue() if guardian.may_be_on else "If the unit stays locked, `eisbench off` frees it."
            raise InstrumentError(f"{error} {outcome}") from None

    def _rescue(self) -> str:
        def may_end_server(others: list[str] | None) -> bool:
            return others is None and len(self._attached) == 1  # another unit's run is not ours to end

        try:
            rescue.switch_off(self._identity["section"], may_end_server)
        except Exception:  # whatever went wrong, this must be said
            return _STILL_ON
        except BaseException:  # Ctrl-C, whose error has no text that anyone would see
            sys.stderr.write(f"{_STILL_ON}\n")
            raise
        return "The unit was opened anew, and the cell is off."

    def _let_go(self) -> None:
        if self._guardian:
            atexit.unregister(self._close)
            self._guardian.cut()
            self._guardian = None
