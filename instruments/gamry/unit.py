"""The conversation with one Gamry unit. Floats are amperes, volts or hertz; integers are indices."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from instruments.errors import InstrumentError
from instruments.gamry.com import QUEUE_EMPTY, Com
from instruments.program import Program, Step

CELL_MAY_BE_ON = "THE CELL MAY STILL BE ON: switch the instrument off or disconnect the cell now."
_TIME, _VOLTAGE, _CURRENT, _OVERLOAD = 0, 1, 3, 7


class _Sink:
    """Only sets a flag, since work in a handler disturbs acquisition and its exceptions are lost."""

    done = False

    def _IGamryDtaqEvents_OnDataAvailable(self, this: object = None) -> None:
        pass

    def _IGamryDtaqEvents_OnDataDone(self, this: object = None) -> None:
        self.done = True


class Unit:
    def __init__(self, com: Com) -> None:
        self._com, self._sink = com, _Sink()
        self._pstat: Any = None
        self._curve: Any = None
        self._kept: tuple[Any, ...] = ()  # a signal or connection that is collected ends the run
        self._failed_reads = 0
        self.may_be_on = False

    def open(self, wanted: str | None) -> dict[str, Any]:
        """Open a unit with its cell off, and return its identity."""
        self._enums, devices = self._com.enums(), self._com.create("GamryDeviceList")
        for attempt in range(5):  # the list fills a moment after the server starts
            self._com.pump(float(attempt > 0))
            if sections := list(devices.EnumSections() or ()):
                break
        chosen = [section for section in sections if wanted in (None, section)]
        if len(chosen) != 1:
            raise InstrumentError(
                f"Name one of the Gamry units with --unit: {', '.join(sections)}."
                if sections
                else "No Gamry unit was found. Check its power and cable, and that Instrument Manager shows it."
            )
        pstat = self._com.create("GamryPC6Pstat" if chosen[0].startswith("IFC") else "GamryPC5Pstat")
        pstat.Init(chosen[0])
        pstat.Open()
        self._pstat, self.may_be_on = pstat, True  # another program may have left it so
        self.switch_off()
        return {"section": chosen[0], "model": int(pstat.ModelNo()), "serial": str(pstat.SerialNo())}

    def open_circuit_voltage(self, program: Program) -> float:
        self._configure(program, self._enums.PstatMode)
        return float(self._pstat.MeasureV())

    def load(self, program: Program, step: Step, points: int, cycles: int) -> dict[str, Any]:
        """Set everything for a step, with the cell off, and return what the unit really took."""
        pstat, potentiostatic = self._pstat, step.mode == "voltage"
        mode = self._enums.PstatMode if potentiostatic else self._enums.GstatMode
        taken = self._configure(program, mode)
        signal = self._com.create("GamrySignalArray")
        values = step.values(np.arange(points), program.sample_rate).tolist()
        signal.Init(pstat, cycles, 1 / program.sample_rate, points, values, mode)  # it takes the period
        pstat.SetSignal(signal)
        taken["IERange"] = pstat.SetIERange(pstat.TestIERange(float(program.largest_current(step))))
        pstat.SetIERangeMode(False)

        curve = self._com.create("GamryDtaqCpiv" if potentiostatic else "GamryDtaqCiiv")
        curve.Init(pstat)
        limits, until = program.limits, step.until
        if potentiostatic:
            channel, high = "I", min(limits.max_current, until.current_above)
            low = -high
        else:
            channel, high = "V", min(limits.max_voltage, until.voltage_above)
            low = max(limits.min_voltage, until.voltage_below)
        for bound, value in (("Min", low), ("Max", high)):
            getattr(curve, f"SetStop{channel}{bound}")(True, float(value))
            getattr(curve, f"SetStopAtDelay{channel}{bound}")(1)
        self._sink = _Sink()
        self._curve, self._kept = curve, (signal, self._com.listen(curve, self._sink))
        # This acts until the signal starts, so it must draw no current.
        pstat.SetVoltage(float(pstat.MeasureV()) if potentiostatic else 0.0)
        return {**taken, "State": str(pstat.State())}

    def start(self, *, cell_on: bool) -> None:
        if cell_on:
            self.may_be_on = True
            self._pstat.SetCell(self._enums.CellOn)
        self._curve.Run(True)

    def read(self, wait: float) -> tuple[np.ndarray, bool]:
        """Rows of time, current, voltage and overload bits, and whether the curve has ended with them."""
        self._com.pump(wait)
        done = self._sink.done  # read first: points that came before Done are then cooked below
        parts = [np.empty((4, 0))]
        while len(parts) < 8:
            try:
                count, data = self._curve.Cook(32768)
            except Exception as error:
                if self._com.code(error) == QUEUE_EMPTY:
                    return np.hstack(parts), done
                self._failed_reads += 1  # a read is known to fail now and then
                if self._failed_reads > 2:
                    raise
                return np.hstack(parts), False
            self._failed_reads = 0
            if not count:
                return np.hstack(parts), done
            parts.append(np.array([data[n][:count] for n in (_TIME, _CURRENT, _VOLTAGE, _OVERLOAD)], dtype=float))
        return np.hstack(parts), False

    def switch_off(self) -> None:
        """The cell stays on when a curve ends, so this follows every one."""
        self._try_cell_off()
        if self._curve is not None:
            with suppress(Exception):
                self._curve.Stop()
        self._curve, self._kept = None, ()
        for _ in range(3):
            self._try_cell_off()
        if self.may_be_on:
            raise InstrumentError(f"The unit did not take the command to switch off. {CELL_MAY_BE_ON}")

    def close(self) -> None:
        if self._pstat is None:
            return
        try:
            self.switch_off()
        finally:
            pstat, self._pstat = self._pstat, None
            try:
                pstat.Close(True)
            except Exception:
                try:
                    pstat.Close(True)
                except Exception:
                    state = CELL_MAY_BE_ON if self.may_be_on else "The cell is off."
                    raise InstrumentError(
                        f"The unit could not be closed: end GamryCOM.exe to free it. {state}"
                    ) from None

    def _try_cell_off(self) -> None:
        if self.may_be_on and self._pstat is not None:
            with suppress(Exception):
                self.may_be_on = bool(self._pstat.SetCell(self._enums.CellOff))  # it returns the state taken

    def _configure(self, program: Program, mode: int) -> dict[str, Any]:
        """The unit keeps whatever its last user set, so nothing is left to a default."""
        pstat, enums, volts = self._pstat, self._enums, float(program.largest_voltage())
        assert math.isfinite(volts)
        pstat.SetCtrlMode(mode)
        pstat.SetIConvention(enums.Anodic)
        pstat.SetGround(enums.Float)
        pstat.SetPosFeedEnable(False)
        pstat.SetIEStability(enums.StabilityFast)
        pstat.SetCASpeed(2)
        with suppress(Exception):  # not every model can interrupt its current
            pstat.SetIruptMode(enums.IruptOff, enums.EuNone, 0.0, 0.0, 1.0)
        taken = {"IchRange": pstat.SetIchRange(3.0), "VchRange": pstat.SetVchRange(pstat.TestVchRange(volts))}
        for channel in ("Ich", "Vch"):
            getattr(pstat, f"Set{channel}RangeMode")(False)
            getattr(pstat, f"Set{channel}OffsetEnable")(False)
            index = getattr(pstat, f"Test{channel}Filter")(float(program.sample_rate))
            taken[f"{channel}Filter"] = getattr(pstat, f"Set{channel}Filter")(index)
        return taken
