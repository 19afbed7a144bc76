"""The Gamry driver. One thread owns the unit, so that the limits hold while the caller is busy or stuck."""

import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NoReturn, TypeVar

from instruments.errors import InstrumentError, ProgramError
from instruments.gamry.acquisition import Acquisition
from instruments.gamry.com import Com
from instruments.gamry.endings import guard_endings
from instruments.gamry.unit import CELL_MAY_BE_ON, Unit
from instruments.potentiostat import Blocks, Potentiostat, array_shape
from instruments.profile import Profile, load_profile
from instruments.program import Program, Step
from instruments.record import Timing

T = TypeVar("T")
_MODELS = {
    "IFC5000": "interface-5000e",
    "IFC1010": "interface-1010e",
    "REF620": "reference-620",
    "REF3000": "reference-3000",
}
_ELECTROMETER_VOLTS = 12.0  # the Reference 3000 reads more only through an input that is not selected


class GamryPotentiostat(Potentiostat):
    """A real unit; `section`, such as "IFC5000-07522", chooses among several.

    A `profile` is kept unless it is that of another model, and its timing is trusted only if it was calibrated.
    The cell goes off when the unit, or the reader of its samples, is silent for `patience` seconds.
    """

    def __init__(self, profile: Profile | None = None, *, section: str | None = None, patience: float = 10.0) -> None:
        self.profile = profile or Profile()
        self._section, self._patience = section, patience
        self._identity: dict[str, Any] = {}
        self._running: Acquisition | None = None

    @property
    def timing(self) -> Timing | None:
        return self.profile.timing if self.profile.source("read_fraction") == "calibrated" else None

    @property
    def settings(self) -> dict[str, Any]:
        return {**super().settings, **self._identity}

    def check(self, program: Program) -> None:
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
        self._com, self._jobs = Com(), queue.SimpleQueue[Any]()
        self._unit = Unit(self._com)
        self._closed: Future[None] | None = None
        threading.Thread(target=self._serve, name="gamry", daemon=True).start()
        self._guard = guard_endings(self._shut)
        try:
            self._identity = self._wait(self._submit(lambda unit: unit.open(self._section)), 3)
            self._adopt_model(self._identity["section"].split("-")[0])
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
            self._shut()
        finally:
            self._running = None
            if self._closed and self._closed.done():  # else the interpreter's exit waits once more
                self._guard.close()

    def _shut(self) -> None:
        """It may be called from any thread, and more than once."""
        if self._running:
            self._running.cancelled.set()
        if self._closed is None:
            self._closed = self._submit(Unit.close)
            self._jobs.put(None)
        self._insist(self._closed)

    def _switch_off(self) -> None:
        if self._running and not self._closed:
            self._running.cancelled.set()
            self._insist(self._submit(Unit.switch_off))
            self._running = None

    def _insist(self, future: Future[None]) -> None:
        """Wait for the cell to go off, however often Ctrl-C is pressed meanwhile."""
        deadline, interruption = time.monotonic() + self._patience, None
        while not future.done() and time.monotonic() < deadline:
            try:
                time.sleep(0.002)
            except (KeyboardInterrupt, SystemExit) as error:
                interruption = error
        self._wait(future, 0)
        if interruption:
            raise interruption

    def _prepare(self, program: Program) -> float:
        self._next_time = 0.0
        return self._wait(self._submit(lambda unit: unit.open_circuit_voltage(program)))

    def _play(self, program: Program, step: Step) -> Blocks:
        if not self._next_time:
            self._began = time.monotonic()
        shape = array_shape(step, program.sample_rate, self.profile)
        acquisition = Acquisition(program, step, shape, self._next_time, self._began, self._patience)
        self._running = acquisition
        finished, last_block = self._submit(acquisition), time.monotonic()
        while True:
            acquisition.last_read = time.monotonic()
            try:
                block = acquisition.blocks.get(timeout=0.1)  # briefly, since Windows holds back Ctrl-C meanwhile
            except queue.Empty:
                if time.monotonic() - last_block > 3 * self._patience + 2 / program.sample_rate:
                    self._give_up()
                continue
            if block is None:
                return self._wait(finished)
            if block.time.size:
                self._next_time = block.time[-1] + 1 / program.sample_rate
            yield block
            last_block = time.monotonic()

    def _serve(self) -> None:
        with self._com.apartment():
            for job, future in iter(self._jobs.get, None):
                try:
                    future.set_result(job(self._unit))
                except BaseException as error:  # Ctrl-C may surface here, inside a pump
                    future.set_exception(self._com.explain(error))

    def _submit(self, job: Callable[[Unit], T]) -> Future[T]:
        future: Future[T] = Future()
        self._jobs.put((job, future))
        return future

    def _wait(self, future: Future[T], patiences: int = 1) -> T:
        try:
            return future.result(patiences * self._patience)
        except TimeoutError:
            self._give_up()

    def _give_up(self) -> NoReturn:
        state = CELL_MAY_BE_ON if self._unit.may_be_on else "The cell is off."
        raise InstrumentError(f"GamryCOM does not answer: end GamryCOM.exe. {state}") from None
