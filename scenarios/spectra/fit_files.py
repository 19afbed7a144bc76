"""The files of a test and a fit: parameters.csv, fitted.csv, circuits.csv and fit.json."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from estimators import CircuitFit, KramersKronig
from estimators.spectra.fitting.comparison import merit_table
from estimators.spectra.fitting.result import QUALITY
from scenarios.scoring import ParameterScore, rms
from scenarios.spectra.examination import Examination, Examined
from scenarios.writing import write_json, write_table

WRITTEN = ("parameters.csv", "fitted.csv", "circuits.csv", "fit.json")
KEYS = ["file", "sweep", "time_s"]


def write_examination(
    examination: Examination, table: pd.DataFrame, folder: Path, scores: Mapping[str, ParameterScore]
) -> None:
    """`table` is its `parameter_table`."""
    write_table(table, folder / "parameters.csv")
    if examination.examined[0].fit:
        write_table(pd.concat(map(_fitted, examination.examined)), folder / "fitted.csv")
    if examination.comparison:
        write_table(circuit_table(examination), folder / "circuits.csv")
    write_json(_summary(examination, table, scores), folder / "fit.json")


def parameter_table(examination: Examination) -> pd.DataFrame:
    """A row for each spectrum: which it is, the parameters, the slow state, what is derived, verdicts and labels."""
    keys = examination.keys
    table = pd.concat([_rows(one, keys) for one in examination.examined], ignore_index=True)
    return table[[*keys, *(name for name in table if name not in keys)]]


def circuit_table(examination: Examination) -> pd.DataFrame:
    """The figures of several spectra are their means."""
    assert examination.comparison
    return merit_table(list(zip(*(one.fits for one in examination.examined))), examination.comparison.handicap)


def _rows(one: Examined, keys: Sequence[str]) -> pd.DataFrame:
    source, fit, test = one.source, one.fit, one.test
    result = fit or test
    assert result
    known = source.rows.iloc[places := source.places(result.time)]
    columns: dict[str, Any] = {key: known[key].to_numpy() for key in keys if key in known}
    if fit:
        columns |= {name: values.to_numpy() for name, values in fit.to_pandas().items() if name not in KEYS}
        columns["circuit"] = fit.circuit
        columns |= {"area_cm2": fit.area} if fit.area else {}
    if test and one.rebuilt:
        columns |= _at(places, source.places(test.time), _z_hit_columns(one))
    if test:
        columns |= _at(places, source.places(test.time), _test_columns(test))
    for name in known.columns.difference([*KEYS, *(fit.slow if fit else ())], sort=False):
        columns[f"label_{name}" if name in columns else name] = known[name].to_numpy()
    return pd.DataFrame(columns, index=range(len(places)))


def _at(places: np.ndarray, own_places: np.ndarray, columns: Mapping[str, Any]) -> dict[str, Any]:
    """A test may have left out other spectra than a fit has."""
    if np.array_equal(places, own_places):
        return dict(columns)
    return {name: pd.Series(values, own_places).reindex(places).to_numpy() for name, values in columns.items()}


def _test_columns(test: KramersKronig) -> dict[str, Any]:
    return {
        "kk_passed": [verdict.passed for verdict in test.verdicts],
        "kk_rms": [rms(row) for row in np.atleast_2d(test.residuals)],
        "kk_reason": [verdict.reason for verdict in test.verdicts],
    }


def _z_hit_columns(one: Examined) -> dict[str, Any]:
    assert one.rebuilt
    parts = {"zhit_largest": one.rebuilt.residuals, "zhit_limit": one.rebuilt.own_error}
    largest = {name: np.fmax.reduce(np.abs(np.atleast_2d(part)), axis=1) for name, part in parts.items()}
    return largest | {"zhit_noise": np.atleast_1d(one.rebuilt.noise)}


def _fitted(one: Examined) -> pd.DataFrame:
    """On the points that were used."""
    fit, tables = one.fit, []
    assert fit
    known = one.source.rows.iloc[one.source.places(fit.time)].reindex(columns=KEYS)
    orders = [(1, fit.frequency, fit.impedance(fit.frequency), fit.residuals)]
    if second := fit.second:
        orders.append((2, second.frequency, fit.second_harmonic(second.frequency), second.value))
    for order, frequency, model, data in orders:
        rows, columns = np.nonzero(np.isfinite(np.atleast_2d(data)))
        value = np.atleast_2d(model)[rows, columns]
        tables.append(
            known.iloc[rows].assign(frequency_hz=frequency[columns], order=order, real=value.real, imag=value.imag)
        )
    return pd.concat(tables)


def _summary(examination: Examination, table: pd.DataFrame, scores: Mapping[str, ParameterScore]) -> dict[str, Any]:
    """One spectrum has numbers, and several have lists in the order of parameters.csv."""
    examined, keys = examination.examined, examination.keys
    content: dict[str, Any] = {key: table[key].to_numpy() for key in keys} or {"time_s": None}
    content["parameters"] = {}
    if fits := [one.fit for one in examined if one.fit]:
        content |= _of_fits(fits)
        for name, score in scores.items():
            content["parameters"][name] |= asdict(score)
    content["kramers_kronig"] = _of_tests([one.test for one in examined if one.test])
    if rebuilt := [one.rebuilt for one in examined if one.rebuilt]:
        content["z_hit"] = {
            "max_residual": max(one.max_residual for one in rebuilt),
            "limit": max(one.limit for one in rebuilt),
            "modulus_ohm": _joined([one.modulus for one in rebuilt], 1),
        }
    if examination.comparison:
        content["verdict"] = examination.comparison.verdict
        content["circuits"] = [
            row | {"parameters": _parameters([one.fits[place] for one in examined])}
            for place, row in enumerate(circuit_table(examination).to_dict("records"))
        ]
    return content | {"warnings": examination.warnings, "failures": examination.failures}


def _of_fits(fits: Sequence[CircuitFit]) -> dict[str, Any]:
    derived = {
        name: {part: _joined([getattr(fit.derived[name], part) for fit in fits]) for part in ("value", "std")}
        | {"unit": one.unit}
        for name, one in fits[0].derived.items()
        if all(name in fit.derived for fit in fits)
    }
    return {
        "circuit": fits[0].circuit,
        "parameters": _parameters(fits),
        "weighting": fits[0].weighting,
        "residuals": _residuals(fits),
        "derived": derived,
        **{name: _joined([fit.quality[name] for fit in fits]) for name in QUALITY},
        "correlation": _joined([fit.correlation.round(6) for fit in fits], 2),
        "area_cm2": fits[0].area,
    }


def _parameters(fits: Sequence[CircuitFit]) -> dict[str, Any]:
    return {
        name: {
            "value": _joined([fit.values[name] for fit in fits]),
            "std": _joined([fit.std[name] for fit in fits]),
            "unit": unit,
        }
        for name, unit in fits[0].units.items()
    }


def _of_tests(tests: Sequence[KramersKronig]) -> dict[str, Any] | None:
    if not tests:
        return None
    middle, verdicts = tests[len(tests) // 2], [verdict for test in tests for verdict in test.verdicts]
    failed = sum(not verdict.passed for verdict in verdicts)
    return {
        "passed": not failed,
        "reason": middle.reason if len(tests) == 1 else f"{failed} of the {len(verdicts)} spectra fail.",
        **{name: getattr(middle, name) for name in ("order", "mu", "admittance")},
        "independent": all(test.independent for test in tests),
        "residuals": _residuals(tests),
        "verdicts": verdicts,
    }


def _residuals(results: Sequence[CircuitFit] | Sequence[KramersKronig]) -> dict[str, Any]:
    sizes = np.abs(np.concatenate([one.residuals.ravel() for one in results]))
    frequency = [np.broadcast_to(one.frequency, one.residuals.shape) for one in results]
    return {
        "mean": np.nanmean(sizes),
        "rms": rms(sizes),
        "max": np.nanmax(sizes),
        "frequency_hz": results[0].frequency if len(results) == 1 else _joined(frequency, 1),
        "real": _joined([one.residuals.real for one in results], 1),
        "imag": _joined([np.where(np.isnan(one.residuals), np.nan, one.residuals.imag) for one in results], 1),
    }


def _joined(parts: Sequence[np.ndarray], dimensions: int = 0) -> Any:
    """Of one result, as it is. Of several, a list with an entry of so many dimensions for each spectrum."""
    if len(parts) == 1:
        return parts[0]
    return [row for part in parts for row in (part if np.ndim(part) > dimensions else [part])]
