"""On a real unit, with no stand-in."""

import os

import numpy as np
import pytest

from instruments import GamryPotentiostat, Limits, Program, Step, multisine


@pytest.mark.skipif(
    not os.environ.get("EISBENCH_HARDWARE_OHMS"), reason="set EISBENCH_HARDWARE_OHMS to the resistor on a real unit"
)
def test_hardware_measures_a_resistor():
    ohms = float(os.environ["EISBENCH_HARDWARE_OHMS"])
    step = Step("current", 10.0, waveform=multisine(2, 200, 0.1 / ohms, tones=8))
    limits = Limits(min_voltage=-0.5, max_voltage=0.5, max_current=0.5 / ohms)
    with GamryPotentiostat() as gamry:
        record = gamry.measure(Program(200, [step], limits))
    assert record.time.size == 2000
    assert np.polyfit(record.current, record.voltage, 1)[0] == pytest.approx(ohms, rel=0.02)
