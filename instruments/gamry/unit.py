"""The conversation with one Gamry unit."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from instruments.errors import InstrumentError
from instruments.gamry.com import QUEUE_EMPTY, SERVER_ENDED, Com, error_code, pump
from instruments.gamry.messages import Order, Setup
from instruments.gamry.settings import configure, control_mode, optional
from instruments.program import GLIDE_SECONDS, Limits, Step, Stop, holds_zero

_GLIDE_STEPS = 10  # each draws a tenth of what one jump would
_LIST_TRIES = 5  # a second apart, since the list of units fills a moment after the server starts
_OFF_TRIES = 3  # after the first
_CLOSE_TRIES = 2
_FAILED_READS_BORNE = 2  # in a row; a read is known to fail now and then
_POINTS_A_READ, _READS_A_POLL = 32768, 7  # a backlog must not keep the limits waiting
_COLUMNS = (0, 1, 3, 6, 7, 8)  # where a read has the fields of `Points`


class Points(NamedTuple):
    """As the unit sends them. `current_range` is an index, and `stop_test` is set where its own stop was met."""

    time: np.ndarray
    voltage: np.ndarray
    current: np.ndarray
    current_range: np.ndarray
    overload: np.ndarray
    stop_test: np.ndarray

    def readable(self) -> "Points":
        """Those before the first that holds something other than numbers."""
        count = np.append(np.isfinite(self).all(axis=0), False).argmin()
        return Points(*(column[:count] for column in self))


NO_POINTS = Points(*np.empty((len(_COLUMNS), 0)))


class Reading(NamedTuple):
    """A single one, taken while no curve runs."""

    current: float
    voltage: float


def own_stops(potentiostatic: bool, limits: Limits, until: Stop) -> tuple[float, float]:
    """The unit itself can watch the quantity that it does not control, for a lowest and a highest value."""
    if potentiostatic:
        largest = min(limits.max_current, until.current_above)
        return -largest, largest
    return max(limits.min_voltage, until.voltage_below), min(limits.max_voltage, until.voltage_above)


class _Sink:
    """Only sets a flag, since work in a handler disturbs acquisition and its exceptions are lost."""

    done = False

    def _IGamryDtaqEvents_OnDataAvailable(self, this: object = None) -> None:
        pass

    def _IGamryDtaqEvents_OnDataDone(self, this: object = None) -> None:
        self.done = True


class Unit:
    def __init__(self) -> None:
        self._pstat: Any = None
        self._curve: Any = None
        self._kept: tuple[Any, ...] = ()  # a signal or connection that is collected ends the run
        self._sink, self._failed_reads = _Sink(), 0
        self._in_force: tuple[Setup, int] | None = None  # with the index of the current range
        self._taken: dict[str, Any] = {}
        self._held_voltage = 0.0  # between two voltage steps
        self.may_be_on = False
        self.has_lost_its_server = False  # then only opening it anew can reach the unit

    @cached_property
    def _com(self) -> Com:
        return Com()

    @property
    def is_open(self) -> bool:
        return self._pstat is not None

    def load_library(self) -> None:
        """Any call does this first. It needs GamryCOM to be installed, but not its server to run."""
        _ = self._com

    def attached(self) -> list[str]:
        """The names of the units on this computer."""
        self._devices = self._com.create("GamryDeviceList")  # kept, so that the server stays
        for attempt in range(_LIST_TRIES):
            pump(1.0 if attempt else 0.0)
            if sections := self._devices.EnumSections():
                return list(sections)
        return []

    def open(self, section: str) -> None:
        """Open a unit with its cell off."""
        pstat = self._com.create("GamryPC6Pstat" if section.startswith("IFC") else "GamryPC5Pstat")
        pstat.Init(section)
        pstat.Open()
        self.has_lost_its_server = False
        self._pstat, self.may_be_on = pstat, True  # another program may have left it so
        self.switch_off()

    def identity(self) -> dict[str, Any]:
        return {"model": int(self._pstat.ModelNo()), "serial": str(self._pstat.SerialNo())}

    def open_circuit_voltage(self, setup: Setup) -> float:
        self.switch_off()
        configure(self._pstat, self._com.enums, setup)
        return _number(self._pstat.MeasureV())

    def measure(self) -> Reading:
        return Reading(_number(self._pstat.MeasureI()), _number(self._pstat.MeasureV()))

    def load(self, order: Order) -> tuple[bool, dict[str, Any]]:
        """Get a step ready. Returns whether the cell could stay on, and what the unit really took."""
        pstat, setup = self._pstat, order.setup
        wanted = pstat.TestIERange(setup.largest_current)
        # A galvanostat's output is a voltage times the range, so a new range would multiply a current that flows.
        stays_on = self.may_be_on and order.step.mode != "rest" and self._in_force == (setup, wanted)
        if not stays_on:
            self.switch_off()
            self._taken = configure(pstat, self._com.enums, setup)
            self._fix_range(wanted)
        signal = self._load_signal(order)
        if stays_on and setup.potentiostatic:  # in case the new signal has moved the output
            pstat.SetVoltage(self._held_voltage)
        current_range = self._range_under_signal(order, wanted, stays_on)
        if stays_on and current_range > wanted:  # the signal has picked a higher one after all
            self.switch_off()
            return self.load(order)
        self._in_force = setup, current_range
        taken = {**self._taken, "IERange": current_range, **self._load_curve(order, signal)}
        if not stays_on:
            # This acts until the signal starts, so it must draw no current.
            pstat.SetVoltage(_number(pstat.MeasureV()) if setup.potentiostatic else 0.0)
            taken["State"] = str(pstat.State())
        return stays_on, {**taken, **order.ranges} if current_range == wanted else taken

    def glide(self, target: float) -> Iterator[Reading]:
        """Switch on at the voltage that the cell has, and go from there to the target in small steps.

        It gives a reading before the cell is on, and one at the end of each step, and goes on only when asked.
        """
        voltage = _number(self._pstat.MeasureV())
        yield Reading(0.0, voltage)
        self._pstat.SetVoltage(voltage)
        self._switch_on()
        for level in np.linspace(voltage, target, _GLIDE_STEPS + 1)[1:].tolist():
            self._pstat.SetVoltage(level)
            pump(GLIDE_SECONDS / _GLIDE_STEPS)
            yield Reading(_number(self._pstat.MeasureI()), level)  # reading the voltage too would take twice as long

    def start(self, *, cell_on: bool) -> None:
        if cell_on:
            self._switch_on()
        self._curve.Run(True)

    def read(self, wait: float) -> tuple[Points, bool]:
        """The points that have come after that many seconds, and whether the curve has ended with them."""
        pump(wait)
        is_done = self._sink.done  # read first: points that came before Done are then cooked below
        parts, is_drained = [np.array(NO_POINTS)], False
        for _ in range(_READS_A_POLL):
            try:
                count, data = self._curve.Cook(_POINTS_A_READ)
            except Exception as error:
                is_drained = error_code(error) == QUEUE_EMPTY
                self._failed_reads = 0 if is_drained else self._failed_reads + 1
                if self._failed_reads > _FAILED_READS_BORNE:
                    raise
                break
            self._failed_reads, is_drained = 0, not count
            if is_drained:
                break
            parts.append(np.array([data[column][:count] for column in _COLUMNS], dtype=float))
        return Points(*np.hstack(parts)), is_done and is_drained

    def hold(self, step: Step, last_value: float) -> bool:
        """End the curve and leave the cell on. If the unit will not, switch off and return False."""
        try:
            if not self._sink.done:
                self._curve.Stop()
            if step.mode == "voltage":  # where the output goes when a curve is stopped is not documented
                self._held_voltage = last_value
                self._pstat.SetVoltage(last_value)
            elif holds_zero(step):
                self._pstat.SetVoltage(0.0)  # which is no current, whatever the range and the sign convention
        except Exception:
            self.switch_off()
        self._curve = None
        return self.may_be_on

    def switch_off(self) -> None:
        """The cell stays on when a curve ends, so this follows the last one."""
        self._try_cell_off()
        if self._curve is not None:
            with suppress(Exception):
                self._curve.Stop()
        self._curve, self._kept = None, ()
        for _ in range(_OFF_TRIES):
            self._try_cell_off()
        if self.may_be_on:
            raise InstrumentError("The unit did not take the command to switch off.")

    def close(self) -> None:
        try:
            self.switch_off()
        finally:
            pstat, self._pstat = self._pstat, None
            if pstat is not None:
                _close(pstat)

    def _switch_on(self) -> None:
        if not self.may_be_on:
            self.may_be_on = True
            self._pstat.SetCell(self._com.enums.CellOn)

    def _try_cell_off(self) -> None:
        if self.may_be_on and self._pstat is not None:
            try:
                self.may_be_on = bool(self._pstat.SetCell(self._com.enums.CellOff))  # it returns the state taken
            except Exception as error:
                self.has_lost_its_server = error_code(error) == SERVER_ENDED

    def _fix_range(self, index: int) -> None:
        self._pstat.SetIERange(index)
        self._pstat.SetIERangeMode(False)

    def _load_signal(self, order: Order) -> Any:
        rate, mode = order.setup.sample_rate, control_mode(self._com.enums, order.setup)
        values = order.step.values(np.arange(order.points), rate).tolist()
        signal = self._com.create("GamrySignalArray")
        signal.Init(self._pstat, order.cycles, 1 / rate, order.points, values, mode)  # it takes the period
        self._pstat.SetSignal(signal)
        return signal

    def _range_under_signal(self, order: Order, wanted: int, cell_is_on: bool) -> int:
        """A current signal may pick a range of its own and scale itself to that, and must then keep it."""
        pstat, is_scaled = self._pstat, order.step.mode == "current"
        current_range = int(pstat.IERange())
        if not cell_is_on:
            self._fix_range(current_range if is_scaled else wanted)
            current_range = int(pstat.IERange())
        needed = pstat.TestIERange(order.step.peak) if is_scaled and current_range < wanted else wanted
        if current_range < needed:
            raise InstrumentError(
                f"The unit took current range {current_range} where {needed} is needed. Switch it off and on again."
            )
        return current_range

    def _load_curve(self, order: Order, signal: Any) -> dict[str, str]:
        enums, potentiostatic = self._com.enums, order.setup.potentiostatic
        curve = self._com.create("GamryDtaqCpiv" if potentiostatic else "GamryDtaqCiiv")
        curve.Init(self._pstat)
        channel = "I" if potentiostatic else "V"
        for bound, value in zip(("Min", "Max"), own_stops(potentiostatic, order.limits, order.step.until)):
            getattr(curve, f"SetStop{channel}{bound}")(True, float(value))
            getattr(curve, f"SetStopAtDelay{channel}{bound}")(1)
        self._sink, self._failed_reads = _Sink(), 0
        self._curve, self._kept = curve, (signal, self._com.listen(curve, self._sink))
        if order.stays_on:
            return {}

        def switch_off_afterwards() -> None:
            when, command = enums.DtaqRunControlLocationPostRun, enums.DtaqRunControlCommandSSCell
            curve.RunControl(when, command, enums.DtaqRunControlDataCellOff)

        return {"RunControl": optional(switch_off_afterwards)}


def _number(reading: Any) -> float:
    """A NaN would pass no limit, and could be sent back as the voltage to apply."""
    if not math.isfinite(reading):
        raise InstrumentError("The unit sent a reading that is not a number.")
    return float(reading)


def _close(pstat: Any) -> None:
    for _ in range(_CLOSE_TRIES):
        with suppress(Exception):
            pstat.Close(True)
            return
    raise InstrumentError("The unit could not be closed: `eisbench off` frees it.")
