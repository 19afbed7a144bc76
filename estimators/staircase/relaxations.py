"""How a relaxation is read on a staircase, and what the reading lacks.

A drive that is held for each sample Ts, and read at a fraction r of it, makes a term 1 / (1 + jw tau) appear as

    1 - b (1 - q) / (1 - a q),    a = exp(-Ts / tau),  b = exp(-r Ts / tau),  q = exp(-jw Ts).

As tau falls below a step, b vanishes quickly and the term looks like a constant, while its true phase of -w tau
vanishes slowly. That is why a fast relaxation can matter and yet be hidden.

Throughout this package a time constant is counted in samples and called a lag, and w Ts is called the turn.
"""

import numpy as np

from instruments.record import Timing

LAGS_PER_DECADE = 28
"""Two neighbouring lags stand in for any between them, to 0.1 % of its size. More would only cost time."""

PLAIN_LAG = 1.5
"""From this lag up a relaxation spans several readings, and is plain to see."""

RUNGS = np.arange(-3 * LAGS_PER_DECADE, 6 * LAGS_PER_DECADE)
"""The places on the ladder of lags, counted from `PLAIN_LAG`: three decades below it, and six above."""

LAGS = np.append(0.0, PLAIN_LAG * 10 ** (RUNGS / LAGS_PER_DECADE))
"""The lags of all terms. The first, 0, stands for the constant."""

_INSTANT = 1e-9  # samples; stands in for a reading at time zero, which still comes after the step
_NO_LAG = 1e-12  # samples; stands in for a lag of zero, and is over long before `_INSTANT`
_APART = 1.0001  # parts a lag from the filter's own, where the partial fractions would divide by zero


def sampled_lag(turn: np.ndarray, lag: np.ndarray, window: tuple[float, float], filter_lag: float = 0.0) -> np.ndarray:
    """How 1 / (1 + jw lag) is read, as [turn, lag]. Times are in samples, and a lag of 0 is the drive itself.

    The reading is the mean over the `window`, which has a start and an end within the step, behind a first-order
    filter with the time constant `filter_lag`.
    """
    if filter_lag:
        # Two relaxations in a row are the weighted difference of the two alone.
        lag = np.where(np.isclose(lag, filter_lag), _APART * filter_lag, lag)
        of_filter = filter_lag * sampled_lag(turn, np.array([filter_lag]), window)
        return (lag * sampled_lag(turn, lag, window) - of_filter) / (lag - filter_lag)
    start, end = np.maximum(window, _INSTANT)
    lag = np.maximum(lag, _NO_LAG)
    b = np.exp(-start / lag)
    if end > start:
        b = b * -np.expm1((start - end) / lag) * lag / (end - start)
    a, q = np.exp(-1 / lag), np.exp(-1j * turn)[:, None]
    return 1 - b * (1 - q) / (1 - a * q)


class Terms:
    """A constant and one relaxation for each of `LAGS`, at the frequencies of a result.

    Under current control they are the terms 1 / (1 + jw tau) of an impedance, and under voltage control the terms
    jw tau / (1 + jw tau) of an admittance. A cell of resistors and capacitors is a sum of them with no negative size.
    `sampled` is how each is read, and `missing` its continuous response less that, both as [frequency, lag].
    """

    def __init__(self, turn: np.ndarray, timing: Timing, sample_rate: float, potentiostatic: bool) -> None:
        of_current, of_voltage = timing.windows(sample_rate)
        of_drive, of_response = (of_voltage, of_current) if potentiostatic else (of_current, of_voltage)
        filter_lag = sample_rate / (2 * np.pi * timing.filter_hz) if timing.filter_hz else 0.0
        sampled = sampled_lag(turn, LAGS, of_response, filter_lag) / sampled_lag(turn, LAGS[:1], of_drive, filter_lag)
        continuous = 1 / (1 + 1j * turn[:, None] * LAGS)
        if potentiostatic:
            for terms in (sampled, continuous):
                terms[:, 1:] = terms[:, :1] - terms[:, 1:]
        self.turn, self.sampled, self.missing = turn, sampled, continuous - sampled

    def correction(self, sizes: np.ndarray) -> np.ndarray:
        """What must be added to the readings of a cell whose terms have these sizes."""
        return self.missing @ sizes
