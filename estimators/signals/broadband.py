"""An excitation that need not repeat, and the band in which it has power."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.errors import EstimationError
from estimators.signals.stretches import cut
from instruments.record import Record


@dataclass(frozen=True)
class Broadband:
    """`channels` are drive and response. Without a program, the drive is taken to be the current."""

    channels: np.ndarray
    potentiostatic: bool
    sample_rate: float
    span: tuple[float, float]
    notes: list[str]


def broadband(record: Record) -> Broadband:
    """The longest unbroken stretch."""
    stretches, remarks = cut(record)
    best = max(stretches, key=lambda stretch: stretch.current.size)
    potentiostatic = bool(best.step and best.step.mode == "voltage")
    channels = np.array([best.current, best.voltage][:: -1 if potentiostatic else 1])
    span = (best.start, best.start + best.current.size / best.sample_rate)
    notes = [
        *remarks,
        *best.notes,
        *[f"Only the longest of {len(stretches)} stretches was used."] * (len(stretches) > 1),
    ]
    return Broadband(channels, potentiostatic, best.sample_rate, span, notes)


def excited_bins(power: np.ndarray, margin: int) -> np.ndarray:
    """The bins of a smoothed power spectrum that have the drive's power, as have `margin` bins on either side."""
    floor = np.percentile(power, 5)
    strong = power > max(1e-3 * power[1:].max(), min(30 * floor, 0.1 * power[1:].max()))
    strong[0] = False
    bins = np.flatnonzero(sliding_window_view(np.pad(strong, margin), 2 * margin + 1).all(axis=1))
    if not bins.size:
        raise EstimationError("The record holds no broadband excitation. For a periodic one, use --method fft.")
    return bins


def noise_floor(power: np.ndarray, excited: np.ndarray) -> float:
    """The drive's noise power, if a part of the spectrum is free of excitation to show it."""
    quiet = np.delete(power, excited)
    quiet = quiet[quiet < 0.1 * power[excited].min()]
    return float(np.median(quiet)) if quiet.size > power.size / 20 else 0.0
