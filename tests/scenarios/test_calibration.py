from dataclasses import replace

import numpy as np
import pytest
from records import relative_error
from showing import assert_shown

from instruments import GamryPotentiostat, InstrumentError, VirtualPotentiostat, load_profile
from scenarios import Dummy, calibrate, load_scenario, run

NOMINAL = load_profile("interface-5000e")


@pytest.mark.parametrize(
    "hidden",
    [{"read_fraction": 1.0}, {"read_fraction": 0.83, "read_window": 0.4, "skew": 3e-4, "voltage_gain_error": 0.004}],
)
def test_hidden_timing_is_found_and_corrects_the_battery(command, hidden):
    assert command("calibrate", "--out", ".", *(f"--set={name}={value}" for name, value in hidden.items()))[0] == 0
    found, true = load_profile("profile.toml").timing, NOMINAL.changed(**hidden).timing
    assert found.read_fraction - found.window / 2 == pytest.approx(
        true.read_fraction - true.window / 2, abs=3 * found.read_fraction_std
    )
    assert found.window == pytest.approx(true.window, abs=0.1) and found.skew == pytest.approx(true.skew, abs=4e-5)
    assert found.gain == pytest.approx(true.gain, abs=found.gain_std)

    instrument = {**hidden, "hide_timing": True, "calibration": "profile.toml"}
    done = run(
        load_scenario(
            "battery-rest", {"cell.linear": True, "instrument": instrument, "fit": None, "steps.0.periods": 5}
        )
    )
    result = done.results["bla"]
    truth, fast = done.truth.of(result).value, result.frequency >= 1
    assert relative_error(result, truth)[fast].max() < 0.003 < 0.04 < relative_error(result.raw, truth).max()


def test_through_the_gamry_driver(bench):
    bench(Dummy().cell(), points_per_read=4800)
    with GamryPotentiostat() as gamry:
        assert_shown(found := calibrate(gamry, Dummy(), gamry.profile))
        profile = found.profile
    assert GamryPotentiostat(profile).timing.read_fraction == pytest.approx(1, abs=0.005)


def test_a_wrong_dummy_is_noticed():
    with (
        VirtualPotentiostat(Dummy(130.0).cell()) as instrument,
        pytest.raises(InstrumentError, match="do not fit this dummy"),
    ):
        calibrate(instrument, Dummy(), NOMINAL)


class Pausing(VirtualPotentiostat):
    """Holds its output for one unrecorded sample at the end of each cycle."""

    def measure(self, program):
        step = program.steps[0]
        held = replace(step.waveform, values=np.append(step.waveform.values, step.waveform.values[-1]))
        record = super().measure(replace(program, steps=[replace(step, duration=12 * held.period, waveform=held)]))
        kept = np.arange(record.time.size) % 401 != 400
        return replace(super().measure(program), current=record.current[kept], voltage=record.voltage[kept])


def test_a_pause_between_cycles_is_noticed():
    with Pausing(Dummy().cell()) as instrument:
        assert "pause" in calibrate(instrument, Dummy(), NOMINAL).warnings[0]
