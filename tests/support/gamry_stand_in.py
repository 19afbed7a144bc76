"""A stand-in for comtypes and GamryCOM, with a simulated cell behind it.

It has the documented signatures, enums, 32-bit floats and error codes, and refuses wrong orders of calls.
"""

import threading
import time
import weakref
from types import SimpleNamespace

import numpy as np

from virtualcell.solver.simulator import Simulator

NOT_RESPONDING, CONTROL_MODE, NOT_OPEN, SIGNAL_FAULT, IN_USE, BAD_SIGNAL = (
    0xE0000006,
    0xE000000E,
    0xE000000F,
    0xE0000010,
    0xE0000027,
    0xE00200A4,
)
ENUMS = SimpleNamespace(
    CellOff=0,
    CellOn=1,
    GstatMode=0,
    PstatMode=1,
    Cathodic=0,
    Anodic=1,
    Float=0,
    Earth=1,
    StabilityFast=0,
    IruptOff=0,
    EuNone=0,
)
CURRENT_RANGES = {7: 5e-5, 8: 5e-4, 9: 5e-3, 10: 0.05, 11: 0.5, 12: 5.0}
VOLTAGE_RANGES = {0: 0.03, 1: 0.3, 2: 3.0, 3: 6.0}
SETTERS = {
    "CtrlMode": int, "IConvention": int, "Ground": int, "PosFeedEnable": bool, "IEStability": int, "CASpeed": int,
    "IchRange": float, "VchRange": int, "IchRangeMode": bool, "VchRangeMode": bool, "IchOffsetEnable": bool,
    "VchOffsetEnable": bool, "IchFilter": int, "VchFilter": int, "IERange": int, "IERangeMode": bool, "Voltage": float,
}  # fmt: skip


class COMError(Exception):
    def __init__(self, code):
        super().__init__(code - 2**32, "stand-in", None)


class Bench:
    """What is imported as `comtypes`, and the state of the unit behind it."""

    def __init__(self, cell, sections=("IFC5000-07522",), points_per_pump=2000):
        self.cell, self.sections, self.points_per_pump = cell, sections, points_per_pump
        self.calls, self.misuse = [], []
        self.cell_on = self.is_open = self.silent = self.ignores_stops = self.relay_sticks = False
        self.fails = lambda number, name: False
        self.lost, self.pump_seconds, self.slowness = range(0), 0.0, 1.0
        self.settings, self.signal, self.curve, self.simulator, self.thread = {}, None, None, None, None
        self.COMError, self.client = COMError, self

    def install(self, modules):
        modules.update({"comtypes": self, "comtypes.client": self})
        return self

    def CoInitializeEx(self):
        self.thread = threading.current_thread()

    def CoUninitialize(self):
        pass

    def GetModule(self, library):
        self.require(library == ["{BD962F0D-A990-4823-9CF5-284D1CDD9C6D}", 1, 0], NOT_OPEN)
        return ENUMS

    def CreateObject(self, name):
        self.log("CreateObject")
        kinds = {"DeviceList": DeviceList, "PC6Pstat": Pstat, "SignalArray": Signal, "DtaqCiiv": Ciiv, "DtaqCpiv": Cpiv}
        return Proxy(self, kinds[name.removeprefix("GamryCOM.Gamry")](self))

    def GetEvents(self, source, sink):
        self.log("GetEvents")
        connection = Connection(sink)
        source.target.connection = weakref.ref(connection)
        return connection

    def PumpEvents(self, seconds):
        self.log("PumpEvents")
        self.require(seconds <= 1, NOT_RESPONDING)
        time.sleep(0.01 if self.silent else self.pump_seconds)
        if self.curve and not self.silent:
            self.curve.acquire()

    def log(self, name):
        self.require(threading.current_thread() is self.thread, NOT_RESPONDING)
        self.calls.append(name)
        if self.fails(len(self.calls) - 1, name):
            raise COMError(NOT_RESPONDING)

    def require(self, condition, code):
        if not condition:
            self.misuse.append((self.calls[-1:], hex(code)))
            raise COMError(code)


class Connection:
    def __init__(self, sink):
        self.sink = sink


class Proxy:
    """Logs each call, and lets through only built-in types, as COM's variants need."""

    def __init__(self, bench, target):
        self.bench, self.target = bench, target

    def __getattr__(self, name):
        method = getattr(self.target, name)

        def call(*arguments):
            self.bench.log(name)
            self.bench.require(all(type(a) in (int, float, bool, str, list, Proxy) for a in arguments), BAD_SIGNAL)
            return method(*arguments)

        return call


class Part:
    def __init__(self, bench):
        self.bench = bench


class DeviceList(Part):
    def EnumSections(self):
        return self.bench.sections


class Pstat(Part):
    section = None

    def Init(self, section):
        self.section = section

    def Open(self):
        self.bench.require(self.section in self.bench.sections, NOT_OPEN)
        if self.bench.is_open:
            raise COMError(IN_USE)
        self.bench.is_open = True

    def Close(self, safe):
        self.bench.is_open = False

    def SetCell(self, state):
        self.bench.require(self.bench.is_open, NOT_OPEN)
        # The last user's settings are still there, so all of them must have been set anew.
        self.bench.require(
            not state or (set(self.bench.settings) == set(SETTERS) and self.bench.signal()), SIGNAL_FAULT
        )
        self.bench.cell_on = bool(state) or (self.bench.cell_on and self.bench.relay_sticks)
        return int(self.bench.cell_on)

    def SetSignal(self, signal):
        self.bench.require(signal.target.mode == self.bench.settings["CtrlMode"], CONTROL_MODE)
        self.bench.signal = weakref.ref(signal.target)
        self.bench.settings.pop("IERange", None)  # a signal sets its own scaling

    def MeasureV(self):
        self.bench.require(self.bench.is_open and not self.bench.cell_on, NOT_OPEN)
        return float(np.float32(self.bench.cell.operating_point().voltage))

    def TestIERange(self, amperes):
        return self._smallest(CURRENT_RANGES, amperes)

    def TestVchRange(self, volts):
        return self._smallest(VOLTAGE_RANGES, volts)

    def TestIchFilter(self, hertz):
        return self._smallest({3: 1e3, 1: 2e5}, hertz)

    TestVchFilter = TestIchFilter

    def SetIruptMode(self, mode, extrapolation, interrupt_time, uncompensated, gain):
        self.bench.require(self.bench.is_open, NOT_OPEN)

    def ModelNo(self):
        return 53

    def SerialNo(self):
        return "07522"

    def State(self):
        return "\n".join(f"{name}\t{value}" for name, value in self.bench.settings.items())

    def __getattr__(self, name):
        kind = SETTERS[name.removeprefix("Set")]

        def setter(value):
            self.bench.require(self.bench.is_open, NOT_OPEN)
            self.bench.require(type(value) is kind and not self.bench.cell_on, CONTROL_MODE)
            self.bench.settings[name.removeprefix("Set")] = value
            return float(np.float32(value)) if kind is float else value

        return setter

    def _smallest(self, ranges, value):
        self.bench.require(type(value) is float, BAD_SIGNAL)
        return next((index for index, full in ranges.items() if full >= value), list(ranges)[-1])


class Signal(Part):
    def Init(self, pstat, cycles, period, points, values, mode):
        fits = 1 <= cycles <= 65535 and len(values) == points <= 262143 and 1e-5 <= period <= 750
        self.bench.require(fits and all(type(value) is float for value in values), BAD_SIGNAL)
        self.values, self.period, self.count, self.mode = (
            np.float32(values),
            float(np.float32(period)),
            cycles * points,
            mode,
        )


class Ciiv(Part):
    mode, channel = 0, "V"

    def Init(self, pstat):
        self.stops, self.rows, self.done, self.connection = (
            {"Min": -np.inf, "Max": np.inf},
            np.empty((10, 0)),
            0,
            lambda: None,
        )

    def __getattr__(self, name):
        if name in (f"SetStopAtDelay{self.channel}Min", f"SetStopAtDelay{self.channel}Max"):
            return lambda points: None
        if name in (f"SetStop{self.channel}Min", f"SetStop{self.channel}Max"):
            return lambda enable, value: self.stops.update({name[-3:]: np.float32(value)} if enable else {})
        raise AttributeError(name)

    def Run(self, automatic):
        self.bench.require(self.bench.settings["CtrlMode"] == self.mode, CONTROL_MODE)
        self.bench.require(self.bench.signal() and "IERange" in self.bench.settings, SIGNAL_FAULT)
        self.bench.simulator = self.bench.simulator or Simulator(self.bench.cell, self.bench.signal().period)
        self.bench.curve = self

    def Stop(self):
        self.bench.curve = None

    def Cook(self, most):
        rows, self.rows = self.rows[:, :most], self.rows[:, most:]
        return rows.shape[1], [tuple(row) for row in rows.tolist()]

    def acquire(self):
        """The cell stays on when the curve ends."""
        bench, signal = self.bench, self.bench.signal()
        bench.require(signal and self.connection(), SIGNAL_FAULT)
        index = np.arange(self.done, min(self.done + bench.points_per_pump, signal.count))
        mode = "voltage" if self.mode and bench.cell_on else "current"
        drive, before = (signal.values[index % signal.values.size] * bench.cell_on, bench.simulator.checkpoint())
        samples = bench.simulator.advance(mode, np.zeros(index.size), drive)
        watched = samples.current if self.mode else samples.voltage
        beyond = ((watched < self.stops["Min"]) | (watched > self.stops["Max"])) & (not bench.ignores_stops)
        if beyond.any():
            index = index[: beyond.argmax() + 1]
            bench.simulator.restore(before)
            samples = bench.simulator.advance(mode, np.zeros(index.size), drive[: index.size])
        ceiling = 1.0923 * CURRENT_RANGES[bench.settings["IERange"]]
        rows = np.zeros((10, index.size), dtype=np.float32)
        rows[0], rows[1], rows[7] = (
            (index + 1) * signal.period * bench.slowness,
            samples.voltage,
            np.abs(samples.current) > ceiling,
        )
        rows[3] = np.clip(samples.current, -ceiling, ceiling) * (1 if bench.settings["IConvention"] else -1)
        self.rows, self.done = np.hstack([self.rows, rows[:, ~np.isin(index, bench.lost)]]), index[-1] + 1
        self.connection().sink._IGamryDtaqEvents_OnDataAvailable(self)
        if beyond.any() or self.done == signal.count:
            bench.curve = None
            self.connection().sink._IGamryDtaqEvents_OnDataDone(self)


class Cpiv(Ciiv):
    mode, channel = 1, "I"
