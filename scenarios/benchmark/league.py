"""Scores methods on the cases of the suite, in parallel."""

import hashlib
import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from estimators import EstimationError, Impedance, analyze, estimate, find_excitation
from estimators.errors import WrongResultError
from estimators.registry import BUILT_IN, Estimator, fingerprint, name_of
from instruments import Record
from scenarios.benchmark import suite
from scenarios.benchmark.exchange import read_results
from scenarios.benchmark.marking import mark
from scenarios.benchmark.suite import Case, Paper
from scenarios.errors import ScenarioError
from scenarios.methods import Methods, failure_text
from scenarios.progress import counting
from scenarios.workers import share_out

DEFAULT_CHOICE = "analyze"
COLUMNS = ["case", "method", "error", "coverage", "declined", "seconds", "family", "status", "note", "suite"]
SCORED, DOES_NOT_APPLY, FAILED, NO_RESULT = "scored", "does not apply", "failed", "no result"

Row = dict[str, Any]


@dataclass(frozen=True)
class _Job:
    """The `methods` that are still to run on a case, and the `results` that came from elsewhere, each by name."""

    case: Case
    methods: Mapping[str, str | Estimator]
    results: Mapping[str, Impedance | None]


def bench(
    methods: Methods = (),
    *,
    results: Sequence[str | Path] = (),
    cases: Sequence[str] = (),
    quick: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    folder: str | Path | None = None,
    progress: bool | Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """Score the built-in methods, and any of your own, on the standard suite of simulated records.

    This starts worker processes, so in a script call it under `if __name__ == "__main__":`.

    Parameters
    ----------
    methods
        Your own estimators, in any form that `estimate` takes.
    results
        Folders of results that were computed elsewhere, with a file named after each case. The name of a folder becomes
        that of its method.
    cases
        The names of some cases, or of families of cases. By default all are used.
    quick
        Whether to use only one case of each family.
    workers, scheduler, folder, progress
        As for `sweep`.

    Returns
    -------
    pandas.DataFrame
        The league table, with a row for each case and method. It gives the rms relative `error`, the `coverage` and the
        share of points `declined` as fractions, the processor time in `seconds`, and a `status` with a `note`.

    Examples
    --------
    >>> import eisbench as eb
    >>> table = eb.bench(quick=True, progress=True)  # doctest: +SKIP
    >>> table.pivot(index="case", columns="method", values="error")  # doctest: +SKIP
    """
    chosen, entrants = suite.cases(cases, quick=quick), _entrants(methods)
    given = {Path(place).resolve().name: read_results(Path(place), chosen) for place in results}
    if len({*entrants, *given}) < len(entrants) + len(results):
        raise ScenarioError("A folder of results gives its name to its method, and that name is taken: rename it.")
    store = _Store(Path(folder, "runs") if folder else None, entrants)
    rows = {(case.name, name): row for case in chosen for name in entrants if (row := store.load(case, name))}
    jobs = {}
    for number, case in enumerate(chosen):
        waiting = {name: method for name, method in entrants.items() if (case.name, name) not in rows}
        if waiting or given:
            jobs[number] = _Job(case, waiting, {name: by_case.get(case.name) for name, by_case in given.items()})

    with counting(progress, "The standard suite", "cases") as count:
        for done, (number, found) in enumerate(share_out(_work, jobs, workers, scheduler), len(chosen) - len(jobs) + 1):
            job = jobs[number]
            if isinstance(found, BaseException):
                found = [_row(job.case, name, FAILED, repr(found)) for name in (*job.methods, *job.results)]
            for row in found:
                rows[row["case"], row["method"]] = row
                if row["method"] in entrants and row["status"] != FAILED:
                    store.save(job.case, row)
            count(done, len(chosen))
    return pd.DataFrame([rows[case.name, name] for case in chosen for name in (*entrants, *given)], columns=COLUMNS)


def _entrants(methods: Methods) -> dict[str, str | Estimator]:
    entrants: dict[str, str | Estimator] = {name: name for name in (DEFAULT_CHOICE, *BUILT_IN)}
    for method in methods:
        if method not in entrants.values():
            name = name_of(method)
            while name in entrants:
                name = f"own-{name}"
            entrants[name] = method
    return entrants


def _work(job: _Job) -> list[Row]:
    paper = suite.set_paper(job.case)
    # The built-in methods share the excitation that is found in a record, and each is charged the time for that.
    began = time.process_time()
    with suppress(EstimationError):
        find_excitation(paper.record)
    finding = time.process_time() - began
    rows = [_run(paper, name, method, finding) for name, method in job.methods.items()]
    for name, result in job.results.items():
        rows.append(_marked(paper, name, result, math.nan) if result else _row(job.case, name, NO_RESULT))
    return rows


def _run(paper: Paper, name: str, method: str | Estimator, finding: float) -> Row:
    is_ours = method in (DEFAULT_CHOICE, *BUILT_IN)
    began = time.process_time() - finding * is_ours
    try:
        result = _estimated(paper.record, method)
    except EstimationError as error:
        return _row(paper.case, name, FAILED if isinstance(error, WrongResultError) else DOES_NOT_APPLY, str(error))
    except Exception as error:  # one method, perhaps the user's own, must not lose the others
        return _row(paper.case, name, FAILED, failure_text(error))
    row = _marked(paper, name, result, time.process_time() - began)
    return row | {"note": f"It chose {result.method}."} if method == DEFAULT_CHOICE else row


def _estimated(record: Record, method: str | Estimator) -> Impedance:
    return analyze(record).impedance if method == DEFAULT_CHOICE else estimate(record, method)


def _marked(paper: Paper, name: str, result: Impedance, seconds: float) -> Row:
    marks = mark(result, paper) if result.value.size else None
    if marks is None or marks.declined == 1:
        return _row(paper.case, name, DOES_NOT_APPLY, "It gave none of the points that are scored.")
    return _row(paper.case, name, SCORED) | asdict(marks) | {"seconds": seconds}


def _row(case: Case, method: str, status: str, note: str = "") -> Row:
    figures = dict.fromkeys(("error", "coverage", "declined", "seconds"), math.nan)
    labels = {"family": case.family, "status": status, "note": note, "suite": suite.VERSION}
    return {"case": case.name, "method": method, **figures, **labels}


class _Store:
    """Finished rows. A file's name changes with the method's code, so that a resumed run mixes nothing."""

    def __init__(self, folder: Path | None, entrants: Mapping[str, str | Estimator]) -> None:
        self._folder = folder
        self._identities = {
            name: [
                name,
                suite.VERSION,
                version("eisbench"),
                fingerprint("fft" if method == DEFAULT_CHOICE else method),  # which stands for all our estimators
            ]
            for name, method in entrants.items()
        }

    def load(self, case: Case, method: str) -> Row | None:
        path = self._path(case, method)
        return json.loads(path.read_text("utf-8")) if path and path.exists() else None

    def save(self, case: Case, row: Row) -> None:
        if path := self._path(case, row["method"]):
            path.parent.mkdir(parents=True, exist_ok=True)
            (draft := path.with_suffix(".part")).write_text(json.dumps(row), "utf-8")
            draft.replace(path)

    def _path(self, case: Case, method: str) -> Path | None:
        digest = hashlib.sha256(json.dumps(self._identities[method]).encode()).hexdigest()[:20]
        return self._folder / f"{case.name}-{digest}.json" if self._folder else None
