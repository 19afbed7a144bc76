"""Proposes circuits for a spectrum: a search over structures, in which each is fitted from its neighbour's values.

Arcs and a tail are added for as long as the Bayesian information criterion falls. Then the best structures have all
their neighbours tried, until no new one leads.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from estimators.result import Impedance
from estimators.spectra.fitting.data import points_for
from estimators.spectra.fitting.descent import FROM_NEARBY, Effort, descend
from estimators.spectra.fitting.fitter import Fitter
from estimators.spectra.fitting.ranking import UNDECIDED, criterion
from estimators.spectra.fitting.settings import Settings
from estimators.spectra.fitting.structures import (
    Scales,
    Structure,
    bare,
    revived,
    with_a_small_change,
    with_another_arc,
    with_another_tail,
)
from estimators.spectra.points import one_thread, usable_points
from virtualcell.model.circuit import Circuit

_MOST_PROPOSALS = 4
_FEWEST_PROPOSALS = 2  # so that the winner can be seen to win
_FAR_BEHIND = 3.0  # of the number of data, in BIC: twenty times the sum of squares. Only a runner-up may be so poor
_FEWEST_POINTS = 3  # which an arc and a resistor need
_SEARCH_POINTS = 150  # more would only slow the search
_POINTS_PER_UNKNOWN = 0.75  # at the least, which leaves a third of the numbers over to judge a fit by
_MOST_STEPS = 40  # from one structure to its neighbours; five arcs and a tail need about half as many
_TRYING = Effort(12, 1e-5, 1e-3)  # its damping suits a start in which only one element is new
_FOLLOWING_UP = Effort(60, 1e-4, FROM_NEARBY)  # its tolerance is a few hundredths in BIC
_FOLLOWED_UP = 2  # starts of each structure
_HOPEFUL = 0.5  # of the number of data: by how much a criterion may trail after the first steps, and be followed up
_CLOSE = 5e-4  # rms; such a fit is followed up in any case, since data without noise set no level to trail
_IMPROVED = 1.0  # in BIC, by which a structure's fit must have gained for its neighbours to be tried again


@dataclass(frozen=True)
class _Tried:
    structure: Structure
    bic: float
    unknowns: int


def propose(spectrum: Impedance, settings: Settings) -> list[tuple[str, dict[str, float]]]:
    """Circuits, each with its best fit to the middle spectrum. None is a needless extension of another."""
    with one_thread():
        search = _Search(spectrum, settings)
        search.run()
    ranked = sorted(search.tried.values(), key=lambda one: one.bic)
    worthy = [one for n, one in enumerate(ranked) if all(one.unknowns <= other.unknowns for other in ranked[:n])]
    near = [one for one in worthy if one.bic < ranked[0].bic + _FAR_BEHIND * search.count]
    return [
        one.structure.fastest_first().written()
        for one in worthy[: np.clip(len(near), _FEWEST_PROPOSALS, _MOST_PROPOSALS)]
    ]


class _Search:
    def __init__(self, spectrum: Impedance, settings: Settings) -> None:
        usable_points(spectrum, settings.band, settings.weighting, _FEWEST_POINTS)  # It refuses too few points.
        self._settings, self._points = settings, points_for(Circuit("R0"), spectrum, settings)
        self._middle = self._points.middle
        used = self._points.used[self._middle][0]
        self._scales = Scales(2 * np.pi * self._points.frequency[used], self._points.value[self._middle][0, used])
        self.count = 2 * min(int(used.sum()), _SEARCH_POINTS)
        self.tried: dict[str, _Tried] = {}

    def run(self) -> None:
        scales = self._scales
        self._try([bare(scales)])
        self._try(with_another_arc(bare(scales), scales))
        expanded: dict[tuple[str, object], float] = {}
        for _ in range(_MOST_STEPS):
            # Growth comes first, so that the finer choices are made once, on a circuit that fits.
            for steps in (with_another_arc, with_a_small_change, with_another_tail):
                text, leader = self._leader()
                if expanded.get((text, steps), np.inf) > leader.bic + _IMPROVED:
                    expanded[text, steps] = leader.bic
                    self._try(steps(revived(leader.structure, scales), scales))
                    break
            else:
                break
        self._try([replace(self._leader()[1].structure, resistance=None)])

    def _leader(self) -> tuple[str, _Tried]:
        """The simplest of those that the data cannot tell from the best."""
        least = min(one.bic for one in self.tried.values())
        close = [(text, one) for text, one in self.tried.items() if one.bic < least + UNDECIDED]
        return min(close, key=lambda pair: (pair[1].unknowns, pair[1].bic))

    def _try(self, structures: Iterable[Structure]) -> None:
        by_text: dict[str, list[Structure]] = {}
        for structure in structures:
            by_text.setdefault(structure.by_kind().written()[0], []).append(structure.by_kind())
        for text, alike in by_text.items():
            if text and _POINTS_PER_UNKNOWN * len(alike[0].written()[1]) <= self._scales.angular.size:
                self._fit(text, alike)

    def _fit(self, text: str, starts: list[Structure]) -> None:
        fitter = Fitter(Circuit(text), self._settings)
        problem, names = fitter.problems(self._points)[0].rows(self._middle), fitter.circuit.parameters
        problem = problem.thinned(_SEARCH_POINTS)
        values = np.array([[one.written()[1][name] for name in names] for one in starts])
        logs, cost = descend(problem, problem.unknowns.of(values), _TRYING)
        best = min((one.bic for one in self.tried.values()), default=np.inf)
        is_close = cost.min() < _CLOSE**2 * problem.data_squares[0]
        if is_close or criterion(problem, cost.min())[0] < best + _HOPEFUL * self.count:
            logs, cost = descend(problem, logs[np.argsort(cost)[:_FOLLOWED_UP]], _FOLLOWING_UP)
        found = starts[0].with_values(dict(zip(names, np.exp(logs[cost.argmin()]).tolist())))
        # An unusual place for the tail mostly fits just as well, and must earn its place as a parameter would.
        surcharge = int(found.is_unusual)
        bic = float(criterion(problem, cost.min())[0]) + UNDECIDED * surcharge
        if text not in self.tried or bic < self.tried[text].bic:
            self.tried[text] = _Tried(found, bic, len(names) + surcharge)
