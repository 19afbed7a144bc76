"""How far the correction could be off, over all passive cells that would give the same readings.

Without a further assumption there is no useful limit: all of the series resistance could be a relaxation that is over
just before the reading, and no record would show it. The assumption made here is that relaxations come in company.
A cell that shows none within a step is taken to hide none. A cell that shows some has not come to rest within the
band, and may hold a few times as much again, at any lags that the readings allow.

Among those cells, the two with the largest and the smallest correction are found by profile likelihood: the
imaginary part of the correction at the top tone is moved until no such cell fits the spectrum any more.
"""

import numpy as np

from estimators.staircase.fitting import Fit, Spectrum, solve
from estimators.staircase.relaxations import LAGS
from estimators.staircase.search import WINDOW, Candidates

# The fast relaxations may add up to so many times those of the chosen model. More covers stranger cells, and widens
# the bars of all that have a fast arc.
_ALLOWANCE = 3.0
# The mere tail of a slow, depressed arc is no sign of another process. But no real arc keeps its shape exactly.
_ALLOWANCE_OF_TAIL = 1.25

# A relaxation counts as fast in full up to the first lag, and not at all from the second. Between them, the top of its
# arc moves from a fifth to a ninth of the sample rate, so that the readings begin to show it come down again.
_FAST_LAG = 0.8
_SLOW_LAG = 1.4
_FASTNESS = np.where(LAGS > 0, np.interp(LAGS, [_FAST_LAG, _SLOW_LAG], [1.0, 0.0]), 0.0)

_STIFFNESS = 10.0  # the weight of a condition, in units of the top tone's own; more would strain the solver
_HALVINGS = 7  # of the logarithm of the shift, which finds it to about 5 %


def hidden_reach(spectrum: Spectrum, candidates: Candidates, chosen: Fit) -> np.ndarray:
    """At each frequency, how far the correction of such a cell may lie from that of the `chosen` fit."""
    centres = [fit.model.centre for fit in candidates.fits]
    allowances = np.interp(centres, [_FAST_LAG, _SLOW_LAG], [_ALLOWANCE, _ALLOWANCE_OF_TAIL])
    allowed = float(candidates.probabilities @ allowances) * float(_FASTNESS @ np.abs(chosen.sizes))
    if not allowed:
        return np.zeros(spectrum.ratio.size)
    cells = _PossibleCells(spectrum, candidates, chosen, allowed)
    shifts = [spectrum.terms.correction(cells.farthest(sign) - chosen.sizes) for sign in (1, -1)]
    return np.abs(shifts).max(axis=0)


class _PossibleCells:
    """The cells that fit a spectrum, and whose fast relaxations add up to no more than is `allowed`."""

    def __init__(self, spectrum: Spectrum, candidates: Candidates, chosen: Fit, allowed: float) -> None:
        self._chosen, self._shapes = chosen, spectrum.shapes(candidates.general.model)
        self._least_shift = float(spectrum.std[spectrum.top])
        self._most_shift = float(np.abs(spectrum.ratio[spectrum.top])) + allowed
        self._weight = _STIFFNESS / self._least_shift
        self._correction_of = spectrum.terms.missing[spectrum.top].imag

        # One more unknown, the part of the allowance that is left unused, turns its limit into an equation.
        design, target = spectrum.equations(self._shapes)
        design = np.column_stack([design, np.zeros(len(design))])
        self._design = np.vstack([design, self._weight * np.append(np.abs(self._shapes.of(_FASTNESS)), 1.0)])
        self._target = np.append(target, self._weight * allowed)
        self._most_misfit = solve(self._design, self._target)[1] + WINDOW * candidates.unit

    def farthest(self, sign: int) -> np.ndarray:
        """The sizes of the cell whose correction lies farthest to one side of the chosen one."""
        sizes, near, far = self._chosen.sizes, self._least_shift, self._most_shift
        for _ in range(_HALVINGS):
            shift = float(np.sqrt(near * far))
            trial, misfit = self._shifted(sign * shift)
            if misfit <= self._most_misfit:
                sizes, near = trial, shift
            else:
                far = shift
        return sizes

    def _shifted(self, shift: float) -> tuple[np.ndarray, float]:
        """The sizes and the misfit of the best cell whose correction differs by so much from the chosen one."""
        condition = self._weight * np.append(self._shapes.of(self._correction_of), 0.0)
        wanted = self._weight * (self._correction_of @ self._chosen.sizes + shift)
        amounts, misfit = solve(np.vstack([self._design, condition]), np.append(self._target, wanted))
        return self._shapes.sizes(amounts[:-1]), misfit
