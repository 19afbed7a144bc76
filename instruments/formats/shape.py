"""What the shape of a spectrum says of columns that do not say it themselves."""

import numpy as np

CLEAR_AGREEMENT = 0.5  # between phase and slope, from which the shape tells the sign
_STRICT = 0.2  # the spread of the steps in ln f, over their median
_FEWEST_POINTS = 5
_ARCS_PER_DECADE = 2
_WIDEST = 100  # in the logarithms of frequency and modulus together; such columns are no spectrum
_PLAIN_CHANGE = 0.1  # of the modulus, which is no noise however few the points are
_ABOVE_THE_NOISE = 6  # median second differences, or ten standard deviations of white noise
_SMALLEST_STEP = 0.05  # in ln f; over less, the noise would make the slope


def is_logarithmic(values: np.ndarray, *, strictly: bool) -> bool:
    """Whether a column is spaced as frequencies are. An impedance may be so roughly, but not strictly."""
    if values.dtype != float or (values := values[np.isfinite(values)]).size < 4 or np.any(values <= 0):
        return False
    ratios, steps = np.abs(np.diff(np.log(values))), np.abs(np.diff(values))
    is_even = np.subtract(*np.percentile(ratios, [75, 25])) < np.median(ratios) * (_STRICT if strictly else 1)
    return bool(is_even and np.percentile(steps, 75) > 2 * np.percentile(steps, 25))


def agreement(frequency: np.ndarray, value: np.ndarray) -> float:
    """1 if the phase has the sign of the modulus' slope throughout, as in a real cell, and -1 if it is mirrored."""
    place, value = _distinct(frequency, value)
    sines, slopes = np.sin(np.angle(value)), np.diff(np.log(np.abs(value))) / np.diff(place)
    products = (sines[1:] + sines[:-1]) * slopes
    return float(products.sum() / (np.abs(products).sum() + 1e-300))


def has_a_shape(frequency: np.ndarray, value: np.ndarray) -> bool:
    """Whether the modulus changes by more than its noise does. That of a resistor says nothing of the phase's sign."""
    level = np.log(np.abs(_distinct(frequency, value)[1]))
    if level.size < 3:
        return False
    roughness = np.median(np.abs(np.diff(level, 2)))
    return bool(np.ptp(level) > min(_PLAIN_CHANGE, _ABOVE_THE_NOISE * roughness))


def mismatch(frequency: np.ndarray, value: np.ndarray) -> float:
    """The relative residual that a resistor, a coil and some arcs leave, whichever sign the imaginary part has."""
    place, value = _distinct(frequency, value)
    if value.size < _FEWEST_POINTS or np.ptp(place) + np.ptp(np.log(np.abs(value))) > _WIDEST:
        return 1.0
    count = int(min(_ARCS_PER_DECADE * np.ptp(place) / np.log(10) + 2, value.size - 2))
    s = 1j * np.exp(place - place.mean())[:, None]
    arcs = 1 / (1 + s / np.geomspace(abs(s[0, 0]) / 3, abs(s[-1, 0]) * 3, count))
    design = np.hstack([s**0, s, 1 / s, arcs]) / np.abs(value / np.abs(value).max())[:, None]
    design = np.vstack([design.real, design.imag]) / np.linalg.norm(design, axis=0)
    phase = np.angle(value)
    data = np.array([np.append(np.cos(phase), sign * np.sin(phase)) for sign in (1, -1)]).T
    residuals = data - design @ np.linalg.lstsq(design, data, rcond=None)[0]
    return float(np.linalg.norm(residuals, axis=0).min() / np.sqrt(value.size))


def _distinct(frequency: np.ndarray, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logarithms of the frequencies in rising order, each with the value of the first row that has it."""
    with np.errstate(all="ignore"):
        known = np.isfinite(np.log(frequency) + np.log(np.abs(value)))
    place = np.log(frequency[known])
    rows = np.unique(np.round(place / _SMALLEST_STEP), return_index=True)[1]
    return place[rows], value[known][rows]
