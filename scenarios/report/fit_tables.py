"""What a test and a fit have found, as sentences and rows of text for the terminal and the report alike."""

import itertools
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from estimators import CircuitFit, KramersKronig
from scenarios.report.tables import Rows, percent
from scenarios.scoring import ParameterScore
from scenarios.spectra.examination import Examination
from scenarios.spectra.fit_files import circuit_table
from scenarios.spectra.sources import describe

if TYPE_CHECKING:
    from scenarios.outcome import Run

_STRONG = 0.95  # a correlation that is worth a word
_TIED = 1 - 1e-9  # that of parameters which a constraint has made one
_BEYOND_Z_HIT = 2  # times what its formula and the noise explain, since both are rough figures
_MOST_PAIRS = 4
_MOST_ROWS, _MOST_COLUMNS = 12, 8  # of the table of spectra in a terminal
_MOST_FAILED = 30


def kramers_kronig_text(test: KramersKronig) -> str:
    return f"Kramers-Kronig test {'passed' if test.passed else 'FAILED'}. {test.reason}"


def fit_text(fit: CircuitFit) -> str:
    text = f"{fit.circuit}, weighted by {fit.weighting}, leaves a mean residual of {percent(fit.mean_residual)}"
    if second := fit.second:
        missed = np.abs(second.value - fit.second_harmonic(second.frequency))
        share = np.sqrt(np.nanmean(missed**2)) / np.nanmax(np.abs(second.value))
        text += f", and misses Z_22 by {percent(share)} of its largest value"
    return f"{text}."


def fit_rows(fit: CircuitFit, scores: Mapping[str, ParameterScore]) -> Rows:
    """The parameters, and then what is derived from them."""
    rows = [["Parameter", "Unit", *(["Value", "Std"] if fit.time is None else ["First", "Last", "Median std"])]]
    rows[0] += ["Error", "In bounds"] * bool(scores)
    for name, (values, std, unit) in quantities_of(fit).items():
        shown = [values] if fit.time is None else values[[0, -1]]
        rows.append([name, unit, *(f"{value:.5g}" for value in shown), f"{np.median(std):.2g}"])
        if scores:
            rows[-1] += [percent(scores[name].error), percent(scores[name].coverage)] if name in scores else ["-", "-"]
    return rows


def distortion_note(run: "Run") -> str:
    """Why the bounds of a run's fit may miss the true values through no fault of theirs."""
    if not (run.fit_scores and any(score.truth == "best-linear" for score in run.scores.values())):
        return ""
    return (
        "The true values are those for a vanishing amplitude. A nonlinear element has another resistance at the "
        "amplitude that was applied, and the fit's bounds do not hold that difference."
    )


def quantities_of(fit: CircuitFit) -> dict[str, tuple[np.ndarray, np.ndarray, str]]:
    """Value, standard error and unit by name."""
    parameters = {name: (fit.values[name], fit.std[name], unit) for name, unit in fit.units.items()}
    return parameters | {name: (one.value, one.std, one.unit) for name, one in fit.derived.items()}


def findings(examination: Examination, table: pd.DataFrame) -> Iterator[str | Rows]:
    """For a terminal, in the order in which they are read. `table` is that of parameters.csv."""
    yield test_text(examination, table)
    yield z_hit_text(table)
    if examination.comparison:
        yield circuit_rows(examination)
        yield examination.comparison.verdict
    yield from of_the_fit(examination, table, _MOST_ROWS)


def of_the_fit(examination: Examination, table: pd.DataFrame, most_rows: int) -> Iterator[str | Rows]:
    if not (fit := examination.examined[0].fit):
        return
    if len(examination.examined) == 1:
        yield fit_text(fit)
    else:
        yield f"{fit.circuit} leaves a mean residual of {percent(table['mean_residual'].mean())}."
    if len(table) == 1:
        yield fit_rows(fit, {})
        yield _quality_text(fit)
        yield _correlation_text(fit)
    elif examination.keys == ["time_s"]:
        yield fit_rows(fit, {})
    else:
        yield _spectrum_rows(examination, table, most_rows)
        yield f"parameters.csv has all {len(table)} spectra, with standard errors and derived values."


def failed_in(table: pd.DataFrame) -> np.ndarray:
    """By row of parameters.csv. A spectrum that is too short for the test has not failed it."""
    return table["kk_passed"].eq(False).to_numpy() if "kk_passed" in table else np.zeros(len(table), dtype=bool)


def correlation_rows(fit: CircuitFit) -> Rows:
    free = [(n, name) for n, name in enumerate(fit.values) if np.isfinite(fit.correlation[n, n])]
    rows = [[name, *(f"{fit.correlation[n, other]:.3f}" for other, _ in free)] for n, name in free]
    return [["Correlation", *(name for _, name in free)], *rows]


def test_text(examination: Examination, table: pd.DataFrame) -> str:
    tests = [one.test for one in examination.examined if one.test]
    if not tests:
        return "There are too few points for the Kramers-Kronig test."
    if len(table) == 1 or examination.keys == ["time_s"]:
        return kramers_kronig_text(tests[0]) if tests[0].passed else "Kramers-Kronig test FAILED."
    failed, count = table[failed_in(table)].to_dict("records"), table["kk_passed"].count()
    caveat = "" if all(test.independent for test in tests) else " Spectra of the adaptive method are built to pass it."
    if not failed:
        return f"Kramers-Kronig test passed, by each of {count} spectra.{caveat}"
    names = "; ".join(describe(row, examination.names) for row in failed[:_MOST_FAILED])
    more = " and more" if len(failed) > _MOST_FAILED else ""
    return f"Kramers-Kronig test FAILED for {len(failed)} of {count} spectra: {names}{more}.{caveat}"


def z_hit_text(table: pd.DataFrame) -> str:
    if "zhit_largest" not in table:
        return ""
    worst = table.loc[(table["zhit_largest"] - table["zhit_limit"] - table["zhit_noise"]).idxmax()]
    is_beyond = worst["zhit_largest"] > _BEYOND_Z_HIT * (worst["zhit_limit"] + worst["zhit_noise"])
    beyond = " The difference is far larger than both, as it is after a drift or at an outlier." if is_beyond else ""
    return (
        f"Z-HIT rebuilds the modulus from the phase to within {percent(worst['zhit_largest'])}"
        f"{' in the worst spectrum' if len(table) > 1 else ''}. "
        f"On a valid spectrum of this shape it errs by up to {percent(worst['zhit_limit'])}, "
        f"and this noise adds up to about {percent(worst['zhit_noise'])}.{beyond}"
    )


def circuit_rows(examination: Examination) -> Rows:
    rows = [
        [
            one["circuit"],
            str(one["unknowns"]),
            percent(one["mean_residual"]),
            f"{one['chi_squared']:.4g}",
            *(f"{one[name]:.1f}" for name in ("aic", "bic", "handicap")),
        ]
        for one in circuit_table(examination).to_dict("records")
    ]
    return [["Circuit", "Unknowns", "Residual", "Chi-squared", "AIC", "BIC", "Handicap"], *rows]


def _quality_text(fit: CircuitFit) -> str:
    quality = fit.quality
    return (
        f"Chi-squared {quality['chi_squared']:.4g} (reduced {quality['reduced_chi_squared']:.3g}), "
        f"AIC {quality['aic']:.1f}, BIC {quality['bic']:.1f}."
    )


def _correlation_text(fit: CircuitFit) -> str:
    names = list(fit.values)
    pairs = [(fit.correlation[a, b], names[a], names[b]) for a, b in itertools.combinations(range(len(names)), 2)]
    strong = sorted((pair for pair in pairs if _STRONG < abs(pair[0]) < _TIED), key=lambda pair: -abs(pair[0]))
    listed = ", ".join(f"{first} with {second} ({value:+.3f})" for value, first, second in strong[:_MOST_PAIRS])
    return f"Strongly correlated: {listed}{' and more' if strong[_MOST_PAIRS:] else ''}." if strong else ""


def _spectrum_rows(examination: Examination, table: pd.DataFrame, most: int) -> Rows:
    fit, keys = examination.examined[0].fit, examination.names
    assert fit
    names = list(fit.values)[: _MOST_COLUMNS if most <= _MOST_ROWS else None]
    failed = np.flatnonzero(failed_in(table))[:most]
    shown = table.iloc[np.union1d(np.linspace(0, len(table) - 1, most).round(), failed).astype(int)].to_dict("records")
    verdicts = {True: "passed", False: "FAILED"}
    rows = [
        [
            describe(row, keys),
            *(f"{row[name]:.5g}" for name in names),
            percent(row["mean_residual"]),
            verdicts.get(row.get("kk_passed", ""), "-"),
        ]
        for row in shown
    ]
    titles = [f"{name} ({fit.units[name]})" if fit.units[name] not in ("", "1") else name for name in names]
    return [["Spectrum", *titles, "Residual", "Test"], *rows]
