"""The warnings of a circuit fit."""

import numpy as np

from estimators.spectra.fitting.problem import Problem
from virtualcell.model.circuit import Circuit
from virtualcell.model.second_harmonic import under_direct_current

_UNDETERMINED = 0.5  # the standard error over the value, or for a bend over its scale where that is larger
_BEND_SCALE = 0.2  # of the scale of its unknown: a bend of zero is well determined if its error is small beside this
_OFTEN = 0.1  # of the spectra of a series, for a warning about a parameter
_POOR = 0.05  # the mean residual from which a circuit is plainly not that of the cell
_POOR_SECOND = 0.15  # the rms residual of Z_22 over its largest value
_ELSEWHERE = 0.5  # in an unknown, by which a second minimum must differ to be another solution
_WITHIN_ERRORS = 5.0  # the same in standard errors, which is generous because they hold only near the minimum
_NOTICED_VOLTAGE = 0.01  # of RT/F; a smaller overpotential changes an asymmetry by less than a fit can tell


def relative_errors(problem: Problem, values: np.ndarray, std: np.ndarray) -> np.ndarray:
    return std / np.maximum(np.abs(values), _BEND_SCALE * problem.unknowns.scales)


def of_parameters(problem: Problem, logs: np.ndarray, relative: np.ndarray) -> list[str]:
    unknowns = problem.unknowns
    at_bound = ((logs <= unknowns.lower) | (logs >= unknowns.upper)) & unknowns.free
    complaints = {
        "The data do not determine {}. Fix or remove them, or widen the band.": relative > _UNDETERMINED,
        "At a bound, where the standard error does not hold: {}.": at_bound & (relative <= _UNDETERMINED),
    }
    return [
        text.format(", ".join(np.array(problem.circuit.parameters)[found]))
        for text, where in complaints.items()
        if (found := where.mean(axis=0) > _OFTEN).any()
    ]


def of_rivals(minima: np.ndarray, relative: np.ndarray) -> list[str]:
    if np.any(np.abs(minima[1:] - minima[0]) > np.maximum(_ELSEWHERE, _WITHIN_ERRORS * relative)):
        return ["Quite other values, such as swapped arcs, fit nearly as well. Give bounds to choose among them."]
    return []


def of_misfit(problem: Problem, model: np.ndarray) -> list[str]:
    data = np.where(problem.weight > 0, problem.value, np.nan)
    missed, modulus = np.abs(data - model), np.abs(data)
    first, warnings = problem.order == 1, []
    if (mean := np.nanmean((missed / modulus)[:, first])) > _POOR:
        warnings.append(
            f"The circuit misses the data by {mean:.0%} on average: try another circuit or a narrower band."
        )
    if not first.all():
        share = np.sqrt(np.nanmean(missed[:, ~first] ** 2)) / np.nanmax(modulus[:, ~first])
        if share > _POOR_SECOND:
            warnings.append(
                f"The circuit misses Z_22 by {share:.0%} of its largest value. If it is noise at high frequencies, "
                "narrow its band."
            )
    return warnings


def of_direct_current(problem: Problem) -> list[str]:
    """A current bends the response of a reaction by itself, which would pass for an asymmetry."""
    biased = under_direct_current(problem.circuit.root)
    at_rest = [
        part.electrode or part.name
        for part in problem.circuit.parts
        if part.bend or (part.kind == "BV" and part.name not in biased)
    ]
    if not at_rest or not np.any(np.abs(problem.conditions.current) > _noticed_current(problem)):
        return []
    return [
        f"A direct current flows, but {', '.join(dict.fromkeys(at_rest))} is taken to be at rest, so its asymmetry is "
        "only an apparent one. A BV that has only capacitors beside it allows for the current."
    ]


def of_unknown_current(circuit: Circuit, *, is_known: bool) -> list[str]:
    if is_known or all(part.kind != "BV" for part in circuit.parts):
        return []
    return ["The cell is taken to be at rest. If a direct current flowed, give it with --current."]


def _noticed_current(problem: Problem) -> float:
    """The least direct current that moves a reaction noticeably from rest."""
    modulus = np.abs(problem.value[(problem.weight > 0) & (problem.order == 1)])
    least_admittance = modulus.min() if problem.is_admittance else 1 / modulus.max()
    return float(_NOTICED_VOLTAGE / problem.conditions.per_volt * least_admittance)
