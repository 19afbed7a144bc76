"""Single-sine EIS: Z = V_1 / I_1, from least-squares fits of a sine, an offset and a slope to both channels."""

import numpy as np

from estimators.result import Impedance, list_frequencies
from estimators.signals.sines import Sine, fit_sines
from instruments.record import Record


def single_sine(record: Record, *, period: float | None = None, drift: bool = True) -> Impedance:
    """A point for each sine of a record. Unless known, the frequency is taken from the data."""
    sines = fit_sines(record, frequency=1 / period if period else None, drift=drift)
    return Impedance(
        np.array([sine.frequency for sine in sines]),
        np.array([sine.voltage[0] / sine.current[0] for sine in sines]),
        np.array([np.sqrt(sine.variance[0]) / abs(sine.current[0]) for sine in sines]),
        levels={
            "drive_amplitude": np.abs([(sine.voltage if sine.potentiostatic else sine.current)[0] for sine in sines])
        },
        potentiostatic=sines[0].potentiostatic,
        warnings=doubts(sines),
    )


def doubts(sines: list[Sine]) -> list[str]:
    complaints = {
        "there are under two cycles, so drift cannot be told from the response. Measure more": [
            sine.frequency for sine in sines if sine.cycles < 1.9
        ],
        "the drive is no clean sine in time. Check the time stamps and the amplitude": [
            sine.frequency for sine in sines if sine.purity < 0.99
        ],
    }
    return [f"At {list_frequencies(np.array(found))}, {text}." for text, found in complaints.items() if found]
