"""A stand-in for GamryCOM, with a simulated cell behind it. `gamry_server` serves it to the guardian.

It has the documented signatures, enums, 32-bit floats and error codes, and refuses wrong orders of calls.
"""

import shutil
import subprocess
import sys
import threading
import time
import weakref

import numpy as np

from virtualcell.solver.simulator import Simulator

SERVER_ENDED = 0x800706BA
NOT_RESPONDING, CONTROL_MODE, NOT_OPEN, SIGNAL_FAULT, IN_USE, BAD_SIGNAL = (
    0xE0000006,
    0xE000000E,
    0xE000000F,
    0xE0000010,
    0xE0000027,
    0xE00200A4,
)
ENUMS = {
    "CellOff": 0, "CellOn": 1, "GstatMode": 0, "PstatMode": 1, "Cathodic": 0, "Anodic": 1, "Float": 0, "Earth": 1,
    "StabilityFast": 0, "StabilityNorm": 2, "IruptOff": 0, "EuNone": 0, "ElectrometerNormal": 0,
    "DtaqRunControlLocationPostRun": 1, "DtaqRunControlCommandSSCell": 0, "DtaqRunControlDataCellOff": 1,
}  # fmt: skip
CURRENT_RANGES = {7: 5e-5, 8: 5e-4, 9: 5e-3, 10: 0.05, 11: 0.5, 12: 5.0}
VOLTAGE_RANGES = {0: 0.03, 1: 0.3, 2: 3.0, 3: 6.0}
SETTERS = {
    "CtrlMode": int, "IConvention": int, "Ground": int, "PosFeedEnable": bool, "IEStability": int, "CASpeed": int,
    "IchRange": float, "VchRange": int, "IchRangeMode": bool, "VchRangeMode": bool, "IchOffsetEnable": bool,
    "VchOffsetEnable": bool, "IchFilter": int, "VchFilter": int, "IERange": int, "IERangeMode": bool, "Voltage": float,
}  # fmt: skip
OPTIONAL_SETTERS = {"Electrometer": int, "ExtSrceEnable": bool, "DDSEnable": bool, "SenseSpeedMode": bool}


class COMError(Exception):
    def __init__(self, code):
        self.code = code


class Bench:
    """The state of the unit, and the ways in which a test can make it misbehave.

    It takes `points_per_read` samples each time that it is polled, or keeps to the clock if that is None.
    """

    def __init__(self, cell, sections=("IFC5000-07522",), points_per_read=2000):
        self.cell, self.sections, self.points_per_read = cell, sections, points_per_read
        self.calls, self.misuse, self.events, self.clients = [], [], [], []
        self.voltages_set = []  # each with whether the cell was on
        self.switchings = []  # the arguments of SetCell that changed its state
        self.cell_on = self.is_open = False
        self.on_at = self.off_at = self.closed_at = None
        self.settings, self.signal, self.curve, self.simulator = {}, lambda: None, None, None
        self.reading, self.largest_current = (0.0, cell.operating_point().voltage), 0.0
        self._server, self._life, self._lock = None, 0, threading.Lock()
        Simulator(cell, 1.0).advance("current", np.zeros(1))  # compiling it during a run would look like a hung server

        self.fails = lambda number, name: False
        self.silent = self.ignores_stops = self.relay_sticks = self.withholds_the_stop = False
        self.stuck_settings = {}  # which stay at these values whatever is set
        self.loading_zeroes_the_voltage = self.ignores_voltages = False
        self.signal_picks_range = self.obeys_run_control = False
        self.lost, self.slowness, self.gain, self.compliance, self.steady_bits = range(0), 1.0, 1.0, np.inf, 0

    def start_server(self, path):
        """A process of that name, whose end frees the unit and cures a failing server."""
        shutil.copy(shutil.which("cmd" if sys.platform == "win32" else "cat"), path)
        self._server = subprocess.Popen([path], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
        return self._server

    def server_life(self):
        with self._lock:  # a guardian and its rescuer may ask at once
            if self._server and self._server.poll() is not None:
                self._server, self._life, self.is_open, self.curve = None, self._life + 1, False, None
                self.fails = lambda number, name: False
            return self._life

    def apply_voltage(self, volts):
        """Set the single readings to those of a cell that has been at this voltage for five samples."""
        before = self.simulator.checkpoint()
        self.reading = self.simulator.advance("voltage", np.full(5, volts)).current[-1], volts
        self.simulator.restore(before)

    def GetModule(self, library):
        self.require(library == ["{BD962F0D-A990-4823-9CF5-284D1CDD9C6D}", 1, 0], NOT_OPEN)
        return ENUMS

    def CreateObject(self, name):
        kinds = {"DeviceList": DeviceList, "PC6Pstat": Pstat, "SignalArray": Signal, "DtaqCiiv": Ciiv, "DtaqCpiv": Cpiv}
        return kinds[name.removeprefix("GamryCOM.Gamry")](self)

    def GetEvents(self, source):
        connection = Part(self)
        source.connection = weakref.ref(connection)
        return connection

    def log(self, name):
        self.calls.append(name)
        if name != "GetModule" and self.fails(len(self.calls) - 1, name):  # which reads a file, and needs no server
            raise COMError(NOT_RESPONDING)

    def require(self, condition, code):
        if not condition:
            self.misuse.append((self.calls[-1:], hex(code)))
            raise COMError(code)


class Part:
    def __init__(self, bench):
        self.bench, self.life = bench, bench.server_life()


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
        self.bench.is_open, self.bench.closed_at = False, time.monotonic()

    def SetCell(self, state):
        self.bench.require(self.bench.is_open, NOT_OPEN)
        bench = self.bench
        # The last user's settings are still there, so all of them must have been set anew.
        bench.require(not state or (set(bench.settings) >= set(SETTERS) and bench.signal()), SIGNAL_FAULT)
        if state != bench.cell_on and (state or not bench.relay_sticks):
            setattr(bench, "on_at" if state else "off_at", time.monotonic())
            bench.switchings.append(state)
            bench.cell_on = bool(state)
        return int(bench.cell_on)

    def SetSignal(self, signal):
        self.bench.require(signal.mode == self.bench.settings["CtrlMode"], CONTROL_MODE)
        self.bench.signal = weakref.ref(signal)
        if self.bench.loading_zeroes_the_voltage and self.bench.cell_on and signal.mode == ENUMS["PstatMode"]:
            self.bench.apply_voltage(0.0)

    def MeasureV(self):
        self.bench.require(self.bench.is_open and not self.bench.curve, NOT_OPEN)
        return float(
            np.float32(self.bench.reading[1] if self.bench.cell_on else self.bench.cell.operating_point().voltage)
        )

    def SetVoltage(self, volts):
        self.bench.require(self.bench.is_open and type(volts) is float and not self.bench.curve, NOT_OPEN)
        is_potentiostat = self.bench.settings["CtrlMode"] == ENUMS["PstatMode"]
        self.bench.require(not self.bench.cell_on or is_potentiostat or volts == 0, CONTROL_MODE)
        self.bench.voltages_set.append((volts, self.bench.cell_on))
        self.bench.settings["Voltage"] = volts
        if not (is_potentiostat and self.bench.cell_on):
            self.bench.reading = (0.0, self.bench.reading[1])
        elif not self.bench.ignores_voltages:
            self.bench.apply_voltage(volts)

    def MeasureI(self):
        self.bench.require(self.bench.is_open and not self.bench.curve, NOT_OPEN)
        return float(np.float32(self.bench.reading[0] * self.bench.cell_on))

    def IERange(self):
        return self.bench.settings["IERange"]

    def VchRange(self):
        return self.bench.settings["VchRange"]

    def CtrlMode(self):
        return self.bench.settings["CtrlMode"]

    def IConvention(self):
        return self.bench.settings["IConvention"]

    def TestIERange(self, amperes):
        self.bench.require(amperes <= max(CURRENT_RANGES.values()), BAD_SIGNAL)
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
        kind = (SETTERS | OPTIONAL_SETTERS)[name.removeprefix("Set")]

        def setter(value):
            self.bench.require(self.bench.is_open, NOT_OPEN)
            self.bench.require(type(value) is kind and not self.bench.cell_on, CONTROL_MODE)
            self.bench.settings[name.removeprefix("Set")] = value
            self.bench.settings |= self.bench.stuck_settings
            taken = self.bench.settings[name.removeprefix("Set")]
            return float(np.float32(taken)) if kind is float else taken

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
        if self.bench.signal_picks_range and mode == ENUMS["GstatMode"]:
            self.bench.settings["IERange"] = pstat.TestIERange(float(np.abs(self.values).max()))
        self.scaled_for = self.bench.settings["IERange"]  # a galvanostat's output is volts times the range


class Ciiv(Part):
    mode, channel = 0, "V"

    def Init(self, pstat):
        self.stops, self.rows = {"Min": -np.inf, "Max": np.inf}, np.empty((10, 0))
        self.done, self.connection, self.was_drained, self.switches_off = 0, lambda: None, True, False

    def RunControl(self, location, command, data):
        self.bench.require((location, command, data) == (1, 0, 1), BAD_SIGNAL)
        self.switches_off = self.bench.obeys_run_control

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
        self.bench.curve, self.began = self, time.monotonic()

    def Stop(self):
        self.bench.curve = None

    def Cook(self, most):
        if self.was_drained and self.bench.curve is self and not self.bench.silent:
            self._acquire()
        rows, self.rows = self.rows[:, :most], self.rows[:, most:]
        self.was_drained = not rows.size
        return rows.shape[1], [tuple(row) for row in rows.tolist()]

    def _acquire(self):
        """The cell stays on when the curve ends."""
        bench, signal = self.bench, self.bench.signal()
        bench.require(signal and self.connection(), SIGNAL_FAULT)
        due = int((time.monotonic() - self.began) / signal.period)
        index = np.arange(
            self.done, min(self.done + bench.points_per_read if bench.points_per_read else due, signal.count)
        )
        if not index.size:
            return
        samples, has_stopped = self._drive(signal, index)
        index = index[: samples.current.size]
        bench.reading = samples.current[-1], samples.voltage[-1]
        bench.largest_current = max(bench.largest_current, np.abs(samples.current).max())
        ceiling = 1.0923 * CURRENT_RANGES[bench.settings["IERange"]]
        rows = np.zeros((10, index.size), dtype=np.float32)
        rows[0], rows[1], rows[6] = (
            (index + 1) * signal.period * bench.slowness,
            samples.voltage,
            bench.settings["IERange"],
        )
        rows[3] = np.clip(samples.current, -ceiling, ceiling) * (1 if bench.settings["IConvention"] else -1)
        rows[7] = bench.steady_bits + (np.abs(samples.current) > ceiling) + 2 * samples.clamped
        rows = rows[:, :-1] if has_stopped and bench.withholds_the_stop else rows
        rows[8, -1] = has_stopped
        self.rows = np.hstack([self.rows, rows[:, ~np.isin(index[: rows.shape[1]], bench.lost)]])
        self.done = index[-1] + 1
        bench.events.append((self.connection().number, "OnDataAvailable"))
        if has_stopped or self.done == signal.count:
            bench.curve, bench.cell_on = None, bench.cell_on and not self.switches_off
            bench.events.append((self.connection().number, "OnDataDone"))

    def _drive(self, signal, index):
        """The samples up to any stop, and whether there was one."""
        bench = self.bench
        drive = signal.values[index % signal.values.size] * bench.cell_on * bench.gain
        mode, limit = ("voltage", np.inf) if self.mode and bench.cell_on else ("current", bench.compliance)
        if mode == "current":
            drive = drive * CURRENT_RANGES[bench.settings["IERange"]] / CURRENT_RANGES[signal.scaled_for]
        before = bench.simulator.checkpoint()
        samples = bench.simulator.advance(mode, np.zeros(index.size), drive, limit=limit)
        watched = samples.current if self.mode else samples.voltage
        beyond = ((watched < self.stops["Min"]) | (watched > self.stops["Max"])) & (not bench.ignores_stops)
        if not beyond.any():
            return samples, False
        bench.simulator.restore(before)
        count = beyond.argmax() + 1
        return bench.simulator.advance(mode, np.zeros(count), drive[:count], limit=limit), True


class Cpiv(Ciiv):
    mode, channel = 1, "I"


def wait_for(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)
    return condition()
