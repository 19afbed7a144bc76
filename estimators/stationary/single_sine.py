"""Single-sine EIS: Z = V_1 / I_1, from least-squares fits of a sine, an offset and a slope to both channels."""

from itertools import pairwise

import numpy as np

from estimators.result import Impedance, list_frequencies
from estimators.stationary.sines import Sine, fit_sines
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
        warnings=doubts(sines, record),
    )


def doubts(sines: list[Sine], record: Record) -> list[str]:
    complaints = {
        "there are under two cycles, so drift cannot be told from the response. Measure more": [
            sine.frequency for sine in sines if sine.cycles < 1.9
        ],
        "the drive is no clean sine in time. Check the time stamps and the amplitude": [
            sine.frequency for sine in sines if sine.purity < 0.99
        ],
    }
    warnings = [f"At {list_frequencies(np.array(found))}, {text}." for text, found in complaints.items() if found]
    if not record.segments and (missed := _missed(sines, record)):
        warnings.append(
            f"Left out {', '.join(missed[:3])}{' and more' * (len(missed) > 3)}, where the drive moves but no steady "
            "sine of three cycles was found. Analyse such a part by itself."
        )
    return warnings


def _missed(sines: list[Sine], record: Record) -> list[str]:
    """The excited spans between the sines that are longer than the cycles which their neighbours were spared."""
    drive, time = record.voltage if sines[0].potentiostatic else record.current, record.time - record.time[0]
    least, spans = 0.5 * min(drive[sine.rows].std() for sine in sines), []
    for before, after in pairwise([None, *sines, None]):
        rows = slice(before.rows.stop if before else 0, after.rows.start if after else None)
        spared = sum(2.5 * time[sine.rows].size / sine.cycles for sine in (before, after) if sine)
        if np.count_nonzero(np.abs(drive[rows] - np.median(drive[rows] if time[rows].size else 0)) > least) > spared:
            spans.append(f"{time[rows][0]:.5g} to {time[rows][-1]:.5g} s")
    return spans
