"""The period that some tones have in common: the shortest time in which each completes whole cycles."""

from dataclasses import dataclass

import numpy as np

from estimators.fourier.lines import Lines

_ERRORS = 5  # standard errors by which a line may miss its harmonic
_HARMLESS = 0.01  # cycles over the whole record, by which it may miss in any case
_MOST_LINES = 80  # the strongest; they fix the period far better than it need be known
_STRAY_SHARE = 0.1  # of many lines, this share may be hum or the like
_FEWEST_HARMONICS = 3  # that make a line the rate of a pulse train
_ALIAS_HEIGHT = 10  # harmonic k of a pulse train is under this many times 1 / k of the first, down to a duty of 3 %


@dataclass(frozen=True)
class Comb:
    """`periods` is how many the record holds, and `error` is its standard error."""

    periods: float
    error: float

    def holds(self, lines: Lines) -> np.ndarray:
        """Which lines are harmonics."""
        harmonic = np.round(lines.cycles / self.periods)
        allowed = _ERRORS * np.hypot(lines.error, harmonic * self.error) + _HARMLESS
        return (harmonic > 0) & (np.abs(lines.cycles - harmonic * self.periods) <= allowed)

    def length(self, count: int) -> float:
        """The period in samples, of `count` in all. It is a whole number unless the lines say otherwise."""
        length = count / self.periods
        is_whole = abs(count / max(round(length), 1) - self.periods) <= _ERRORS * self.error
        return float(round(length)) if is_whole else length


def comb_of(lines: Lines) -> Comb | None:
    """None if the record is shorter than any period that the lines share."""
    lines = lines.only(~_are_aliases(lines))
    lines = lines.only(np.sort(np.argsort(-lines.amplitudes)[:_MOST_LINES]))
    exact = _widest_comb(lines, strays=0)
    if exact and exact.periods >= 2:
        return exact
    # Strays are excused only in a record that then repeats, and so can confirm the period.
    excused = _widest_comb(lines, int(_STRAY_SHARE * lines.size + 0.5))
    return excused if excused and excused.periods >= 2 else exact


def _widest_comb(lines: Lines, strays: int) -> Comb | None:
    """Tries each harmonic number for the strongest low line, and refines each try on the lines that it holds."""
    anchor = int(np.argmax(lines.amplitudes / np.sqrt(lines.cycles)))
    weights = 1 / (lines.error + 1e-12) ** 2
    numbers = np.arange(1.0, lines.cycles[anchor] + _ERRORS * lines.error[anchor] + 2 * _HARMLESS)
    # The sums of a weighted fit of cycles = number * periods, and the lines missed so far.
    products, squares = weights[anchor] * numbers * lines.cycles[anchor], weights[anchor] * numbers**2
    missed = np.zeros(numbers.size, dtype=int)
    for line in np.argsort(np.abs(np.log(lines.cycles / lines.cycles[anchor])))[1:]:
        periods, cycles = products / squares, lines.cycles[line]
        number = np.round(cycles / periods)
        allowed = _ERRORS * np.sqrt(1 / weights[line] + number**2 / squares) + _HARMLESS
        holds = (number > 0) & (np.abs(cycles - number * periods) <= allowed)
        products, squares = (
            products + holds * weights[line] * number * cycles,
            squares + holds * weights[line] * number**2,
        )
        missed += ~holds
        products, squares, missed = (values[missed <= strays] for values in (products, squares, missed))
    if not products.size:
        return None
    return Comb(float(products[0] / squares[0]), float(squares[0] ** -0.5))


def _are_aliases(lines: Lines) -> np.ndarray:
    """Sharp edges have harmonics beyond half the sample rate, which fold back between the others."""
    pulses = int(np.argmax(lines.amplitudes > lines.amplitudes.max() / 2))  # the first strong line is their rate
    first, error, count = lines.cycles[pulses], lines.error[pulses], lines.count
    highest = _ALIAS_HEIGHT * lines.amplitudes[pulses] / lines.amplitudes
    is_harmonic = Comb(first, error).holds(lines)
    folded = np.zeros(lines.size, dtype=bool)
    if np.count_nonzero(is_harmonic) < _FEWEST_HARMONICS:
        return folded
    for folds in range(1, 1 + int(min(highest.max() * first / count + 1, _MOST_LINES))):
        for unfolded in (folds * count - lines.cycles, folds * count + lines.cycles):
            number = np.round(unfolded / first)
            allowed = _ERRORS * np.hypot(lines.error, number * error) + _HARMLESS
            folded |= (np.abs(unfolded - number * first) <= allowed) & (number <= highest)
    return folded & ~is_harmonic
