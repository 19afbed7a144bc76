"""An excitation that need not repeat, and the band in which it has power."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from estimators.errors import EstimationError
from estimators.excitation.gaps import cut
from instruments.record import Record


@dataclass(frozen=True)
class Broadband:
    """`channels` are drive and response. Unless the record says otherwise, the drive is taken to be the current."""

    channels: np.ndarray
    potentiostatic: bool
    sample_rate: float
    span: tuple[float, float]
    notes: list[str]


def broadband(record: Record) -> Broadband:
    """The longest unbroken stretch."""
    stretches, remarks = cut(record)
    best = max(stretches, key=lambda stretch: stretch.current.size)
    potentiostatic = best.control == "voltage"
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


def noise_floor(spectra: np.ndarray, excited: np.ndarray) -> float:
    """The drive's noise power, from spectra[drive or response, repeat, bin], if some bins are free of excitation.

    Noise is flat, and the response does not follow it. A weak part of the excitation is neither.
    """
    drive, response = np.delete(spectra, excited, axis=2)
    power = np.mean(np.abs(drive) ** 2, axis=0)
    quiet = power < 0.1 * np.mean(np.abs(spectra[0][:, excited]) ** 2, axis=0).min()
    if quiet.sum() < max(spectra.shape[2] / 20, 3):
        return 0.0
    followed = np.abs(np.mean(response * drive.conj(), axis=0)) ** 2 / (np.mean(np.abs(response) ** 2, axis=0) + 1e-300)
    count = spectra.shape[1]
    unfollowed = np.median((power - followed)[quiet]) * count / (count - 1)
    return float(min(unfollowed, np.percentile(power[quiet], 10) * (1 + 1.5 / np.sqrt(count))))
