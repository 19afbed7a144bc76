"""The period that some tones have in common: the shortest time in which each completes whole cycles."""

from dataclasses import dataclass

import numpy as np

from estimators.fourier.lines import Lines

SHORTEST_PERIOD = 4
"""Samples. A shorter period has no room for two tones."""

_ERRORS = 5  # standard errors by which a line may miss its harmonic; noise does so under once in a million
_HARMLESS = 0.01  # cycles over the whole record, by which it may miss in any case
_FINEST_ERROR = 1e-12  # cycles; it keeps the weight of an exact line finite
_MOST_LINES = 80  # the strongest; they fix the period far better than it need be known
_STRAY_SHARE = 0.1  # of many lines, this share may be hum or the like
_FEWEST_HARMONICS = 3  # that make a line the rate of a pulse train
_MOST_FOLDS = 80  # multiples of the sample rate from which aliases are traced, which bounds the work
_ALIAS_HEIGHT = 10  # harmonic k of a pulse train is under this many times 1 / k of the first, down to a duty of 3 %


@dataclass(frozen=True)
class Comb:
    """Evenly spaced lines. `periods` is how many of their period the record holds, and `error` its standard error."""

    periods: float
    error: float

    def holds(self, lines: Lines) -> np.ndarray:
        """Which lines are harmonics."""
        return self.harmonic_numbers(lines.cycles, lines.error) > 0

    def harmonic_numbers(self, cycles: np.ndarray, error: np.ndarray) -> np.ndarray:
        """Those of lines with these cycles and standard errors. A line that is no harmonic gets zero."""
        numbers = np.round(cycles / self.periods)
        allowed = _ERRORS * np.hypot(error, numbers * self.error) + _HARMLESS
        return np.where(np.abs(cycles - numbers * self.periods) <= allowed, numbers, 0)

    def length(self, count: int) -> float:
        """The period in samples, of `count` in all. It is a whole number unless the lines say otherwise."""
        length = count / self.periods
        is_whole = abs(count / max(round(length), 1) - self.periods) <= _ERRORS * self.error
        return float(round(length)) if is_whole else length


def comb_of(lines: Lines) -> Comb | None:
    """The widest comb that holds the lines, or None if the record is shorter than any period that they share."""
    lines = lines.only(~_are_aliases(lines))
    lines = lines.only(np.sort(np.argsort(-lines.amplitudes)[:_MOST_LINES]))
    exact = _widest_comb(lines, strays=0)
    if exact and exact.periods >= 2:
        return exact
    # Strays are excused only in a record that then repeats, and so can confirm the period.
    excused = _widest_comb(lines, int(_STRAY_SHARE * lines.size + 0.5))
    return excused if excused and excused.periods >= 2 else exact


def _widest_comb(lines: Lines, strays: int) -> Comb | None:
    """The comb of the shortest period that misses no more than so many lines.

    Each harmonic number is tried for a strong, low line, the anchor. The other lines are then taken in turn, the
    nearest first. Each refines the tries that hold it, by a weighted fit of cycles = number * periods, and counts
    against the others.
    """
    anchor = int(np.argmax(lines.amplitudes / np.sqrt(lines.cycles)))
    weights = 1 / (lines.error + _FINEST_ERROR) ** 2
    tries = np.arange(1.0, lines.cycles[anchor] + _ERRORS * lines.error[anchor] + 2 * _HARMLESS)
    # For each try: the fit's sums of weight * number * cycles and of weight * number^2, and the lines missed so far.
    products = weights[anchor] * tries * lines.cycles[anchor]
    squares = weights[anchor] * tries**2
    missed = np.zeros(tries.size, dtype=int)
    nearest_first = np.argsort(np.abs(np.log(lines.cycles / lines.cycles[anchor])))
    for line in nearest_first[1:]:
        periods, cycles = products / squares, lines.cycles[line]
        number = np.round(cycles / periods)
        allowed = _ERRORS * np.sqrt(1 / weights[line] + number**2 / squares) + _HARMLESS
        holds = (number > 0) & (np.abs(cycles - number * periods) <= allowed)
        products += holds * weights[line] * number * cycles
        squares += holds * weights[line] * number**2
        missed += ~holds
        alive = missed <= strays
        products, squares, missed = products[alive], squares[alive], missed[alive]
    if not products.size:
        return None
    return Comb(float(products[0] / squares[0]), float(squares[0] ** -0.5))


def _are_aliases(lines: Lines) -> np.ndarray:
    """Which lines are harmonics of a pulse train from beyond half the sample rate, folded back between the others."""
    first = int(np.argmax(lines.amplitudes > lines.amplitudes.max() / 2))  # the first strong line is the pulses' rate
    pulses = Comb(lines.cycles[first], lines.error[first])
    is_harmonic = pulses.holds(lines)
    is_folded = np.zeros(lines.size, dtype=bool)
    if np.count_nonzero(is_harmonic) < _FEWEST_HARMONICS:
        return is_folded
    # The highest harmonic that could be as strong as each line.
    highest = _ALIAS_HEIGHT * lines.amplitudes[first] / lines.amplitudes
    most_folds = int(min(highest.max() * pulses.periods / lines.count + 1, _MOST_FOLDS))
    for folds in range(1, most_folds + 1):
        for unfolded in (folds * lines.count - lines.cycles, folds * lines.count + lines.cycles):
            numbers = pulses.harmonic_numbers(unfolded, lines.error)
            is_folded |= (numbers > 0) & (numbers <= highest)
    return is_folded & ~is_harmonic
