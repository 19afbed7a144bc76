"""Repeats a scenario over seeds and a grid of settings, in parallel."""

import hashlib
import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from estimators.registry import fingerprint
from instruments.display.result import Result, counted
from scenarios.errors import ScenarioError
from scenarios.files.loading import Source, cases_of, load_scenario
from scenarios.files.schema import Scenario
from scenarios.files.unused import require_effect
from scenarios.methods import Methods
from scenarios.preflight import prepare
from scenarios.progress import counting
from scenarios.running import run
from scenarios.scoring import bias_and_variance, bounds_held, relative_errors, rms, stack_errors, worst_coverages
from scenarios.workers import share_out

if TYPE_CHECKING:
    from instruments.display.charts import Chart

MAX_RUNS = 100_000
_FIGURES = ("truth", "error", "middle_error", "max_error", "coverage", "points", "declined", "raw_error")
_WORST = ("worst_tone_coverage", "worst_instant_coverage")
_STORED_FORM = 2  # of the files that a sweep resumes from; runs stored in another are done again


@dataclass(frozen=True, repr=False)
class Sweep(Result):
    """The scores of a scenario over many seeds and settings, as `sweep` returns them.

    `table` and `summary` are the same however the work was shared out. Run times are not, and so are kept apart.

    Attributes
    ----------
    table
        A row for each setting, seed and method, with figures of its `Score`, the verdict and any `failure`.
    summary
        A row for each setting and method, over all seeds. It gives the rms relative `error`, its parts `bias` and
        `spread`, and the coverages, all as fractions.
    timings
        The `seconds` that the method took, for each row of `table`.
    keys
        The names of the settings that were varied, which are also columns of the tables.

    Examples
    --------
    >>> import eisbench as eb
    >>> found = eb.sweep(eb.load_scenario("multisine", {"sweep.seeds": 20}))  # doctest: +SKIP
    >>> found.summary[["method", "error", "bias", "spread"]]  # doctest: +SKIP
    """

    table: pd.DataFrame
    summary: pd.DataFrame
    timings: pd.DataFrame
    keys: tuple[str, ...]

    def to_pandas(self) -> pd.DataFrame:
        """Return a copy of `summary`."""
        return self.summary.copy()

    def _headline(self) -> str:
        over = f" over {', '.join(self.keys)}" if self.keys else ""
        return f"{counted(len(self.table.drop_duplicates([*self.keys, 'seed'])), 'run')}{over}"

    @property
    def warnings(self) -> list[str]:
        """A line for each run that failed."""
        return sweep_failures(self)

    def _chart(self) -> "Chart":
        from scenarios.plots import sweep_chart

        return sweep_chart(self)


@dataclass(frozen=True)
class _Job:
    settings: Mapping[str, Any]
    scenario: Scenario
    methods: Methods

    def file_name(self, fingerprints: list[str]) -> str:
        """It changes with anything that would change the result, so that a resumed sweep mixes nothing."""
        given = {key: value for key, value in self.scenario.given().items() if key != "sweep"}
        instrument = self.scenario.instrument
        names = (instrument.profile, instrument.calibration, self.scenario.cell and self.scenario.cell.spectrum)
        courses = [step.file for step in self.scenario.steps]
        files = [Path(name).stat().st_mtime for name in (*names, *courses) if name and Path(name).is_file()]
        identity = [given, files, fingerprints, version("eisbench"), _STORED_FORM]
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:20] + ".npz"


@dataclass(frozen=True)
class _Outcome:
    rows: list[dict[str, Any]]
    errors: dict[str, np.ndarray]
    held: dict[str, np.ndarray]

    @classmethod
    def failed(cls, error: BaseException) -> "_Outcome":
        return cls([{"method": "", "failure": f"{type(error).__name__}: {error}"}], {}, {})


def sweep(
    scenario: Source,
    *,
    methods: Methods = (),
    workers: int | None = None,
    scheduler: str | None = None,
    folder: str | Path | None = None,
    progress: bool | Callable[[int, int], None] | None = None,
) -> Sweep:
    """Repeat a scenario over many seeds and a grid of settings, in parallel.

    The scenario's `[sweep]` section gives the number of seeds and the grid. This starts worker processes, so in a
    script call it under `if __name__ == "__main__":`.

    Parameters
    ----------
    scenario
        A scenario in any form that `load_scenario` takes.
    methods
        Further estimators to score beside the scenario's own, as for `run`.
    workers
        The number of processes. By default there is one for each core, and with 1 all is done in your own process.
    scheduler
        The address of a Dask scheduler, to be used instead of local processes.
    folder
        Where to keep finished runs, so that an interrupted call resumes from them. By default nothing is kept.
    progress
        True shows a progress bar, in a terminal or a notebook. A function is instead called with the number done and
        the total. By default nothing is shown.

    Returns
    -------
    Sweep
        The scores of every run, and their summary.

    Examples
    --------
    >>> import eisbench as eb
    >>> scenario = eb.load_scenario("multisine", {"sweep": {"seeds": 5, "grid": {"excitation.rms": [0.2, 0.8]}}})
    >>> eb.sweep(scenario, progress=True).summary  # doctest: +SKIP
    """
    jobs = _jobs(load_scenario(scenario), methods)
    fingerprints = [fingerprint(method) for method in methods]
    paths = [Path(folder, "runs", job.file_name(fingerprints)) if folder else None for job in jobs]
    outcomes = {n: _load(path) for n, path in enumerate(paths) if path and path.exists()}
    waiting = {n: job for n, job in enumerate(jobs) if n not in outcomes}
    with counting(progress, "Sweep", "runs") as count:
        for n, found in share_out(_work, waiting, workers, scheduler):
            outcomes[n] = outcome = _Outcome.failed(found) if isinstance(found, BaseException) else found
            if (path := paths[n]) and not any(row["failure"] for row in outcome.rows):
                _store(outcome, path)
            count(len(outcomes), len(jobs))
    return _tabulate(jobs, [outcomes[n] for n in range(len(jobs))])


def sweep_failures(found: Sweep) -> list[str]:
    return [
        ", ".join(f"{key} {row[key]}" for key in (*found.keys, "seed")) + f": {row.method} {row.failure}"
        for _, row in found.table[found.table.failure != ""].iterrows()
    ]


def _jobs(scenario: Scenario, methods: Methods) -> list[_Job]:
    grid, seeds = scenario.sweep.grid, scenario.sweep.seeds
    if seeds * np.prod([float(len(values)) for values in grid.values()]) * max(len(scenario.cases), 1) > MAX_RUNS:
        raise ScenarioError(f"A sweep may have {MAX_RUNS:,} runs: use fewer seeds or a coarser grid.")
    if not grid:
        prepare(cases_of(scenario)[0], methods)  # else every run would fail in the same way
    require_effect(scenario.changed({key: values[0] for key, values in grid.items()}), grid)
    jobs = []
    for case, values in itertools.product(cases_of(scenario), itertools.product(*grid.values())):
        changed = case.changed(changes := dict(zip(grid, values)))
        settings = {key: json.dumps(x) if isinstance(x, list | dict) else x for key, x in changes.items()}
        settings = {"case": case.name, **settings} if scenario.cases else settings
        jobs += [_Job(settings, changed.model_copy(update={"seed": changed.seed + n}), methods) for n in range(seeds)]
    return jobs


def _work(job: _Job) -> _Outcome:
    done = run(job.scenario, methods=job.methods)
    errors = {name: relative_errors(result, done.truth) for name, result in done.results.items() if done.truth}
    held = {name: bounds_held(result, done.truth) for name, result in done.results.items() if done.truth}
    verdict = done.diagnosis and done.diagnosis.verdict
    rows = [
        {
            "method": name,
            **{key: getattr(score, key) for key in (*_FIGURES, *_WORST)},
            "verdict": verdict,
            "failure": "",
            "seconds": done.timings[name],
        }
        for name, score in done.scores.items()
    ]
    failures = [{"method": name, "failure": cause} for name, cause in done.failures.items()]
    return _Outcome([*rows, *failures], errors, held)


def _store(outcome: _Outcome, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    arrays: dict[str, Any] = {f"errors-{name}": errors for name, errors in outcome.errors.items()}
    arrays |= {f"held-{name}": held for name, held in outcome.held.items()}
    with (draft := path.with_suffix(".part")).open("wb") as file:
        np.savez(file, rows=json.dumps(outcome.rows), **arrays)
    draft.replace(path)


def _load(path: Path) -> _Outcome:
    with np.load(path) as stored:
        errors, held = (
            {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}
            for prefix in ("errors-", "held-")
        )
        return _Outcome(json.loads(str(stored["rows"])), errors, held)


def _tabulate(jobs: Sequence[_Job], outcomes: Sequence[_Outcome]) -> Sweep:
    keys = tuple(jobs[0].settings)
    rows = [
        {**job.settings, "seed": job.scenario.seed, **row}
        for job, outcome in zip(jobs, outcomes)
        for row in outcome.rows
    ]
    table = pd.DataFrame(rows, columns=[*keys, "seed", "method", *_FIGURES, "verdict", "failure", *_WORST, "seconds"])
    summary = []
    for settings, group in itertools.groupby(zip(jobs, outcomes), key=lambda pair: pair[0].settings):
        seeds = [outcome for _, outcome in group]
        for method in dict.fromkeys(name for outcome in seeds for name in outcome.errors):
            coverage = [
                row["coverage"] for one in seeds for row in one.rows if row["method"] == method and not row["failure"]
            ]
            errors = stack_errors([one.errors[method] for one in seeds if method in one.errors])
            bias, variance = bias_and_variance(errors)
            figures = {
                "error": rms(errors),
                "bias": np.sqrt(max(np.nanmean(bias), 0)),
                "spread": rms(np.sqrt(variance)),
            }
            worst = worst_coverages([one.held[method] for one in seeds if method in one.held])
            figures |= {"coverage": np.mean(coverage), **dict(zip(_WORST, worst))}
            summary.append({**settings, "method": method, "seeds": len(errors), **figures})
    columns = [*keys, "method", "seeds", "error", "bias", "spread", "coverage", *_WORST]
    return Sweep(
        table.drop(columns="seconds"),
        pd.DataFrame(summary, columns=columns),
        table[[*keys, "seed", "method", "seconds"]],
        keys,
    )
