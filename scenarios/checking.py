"""Holds runs to their scenario's limits and to a stored baseline."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from instruments import Record
from scenarios.baseline import Baseline, Figures
from scenarios.errors import ScenarioError
from scenarios.files.loading import Source, cases_of, load_scenario
from scenarios.methods import Methods
from scenarios.outcome import Run
from scenarios.progress import reporting
from scenarios.running import run
from scenarios.scoring import bounds_held, worst_coverages


@dataclass(frozen=True)
class Finding:
    """The outcome of one limit, or of one comparison with a baseline, as `check` lists them.

    Attributes
    ----------
    scenario
        The name of the scenario, followed by that of the case if it has cases.
    name
        What was checked, such as "fft max_error".
    passed
        Whether the check was met.
    message
        What was found and what was required, in words.

    Examples
    --------
    >>> import eisbench as eb
    >>> finding = eb.check("multisine", seeds=1)[0]
    >>> finding.scenario, finding.name, finding.passed
    ('multisine', 'fft max_error', True)
    """

    scenario: str
    name: str
    passed: bool
    message: str

    def __str__(self) -> str:
        return f"{self.scenario}: {self.name}: {self.message}"


def check(
    *scenarios: Source,
    methods: Methods = (),
    baseline: str | Path | None = None,
    update: bool = False,
    seeds: int = 3,
    progress: bool = False,
) -> list[Finding]:
    """Run scenarios with several seeds, and judge their mean scores against limits and a stored baseline.

    The limits are those under `[checks]` in each scenario. A check that fails raises no error, so look at `passed` in
    the findings.

    Parameters
    ----------
    *scenarios
        The scenarios, each in any form that `load_scenario` takes. All their cases are run.
    methods
        Further estimators to score beside each scenario's own, as for `run`.
    baseline
        A JSON file of earlier scores. A score that has become significantly worse then fails. By default only the
        limits are checked.
    update
        If true, the scores are stored in `baseline` instead of being compared with it.
    seeds
        The number of runs of each scenario, each with different noise. A baseline needs at least two.
    progress
        Whether to show a progress bar, in a terminal or a notebook.

    Returns
    -------
    list of Finding
        One for each limit and each comparison.

    Examples
    --------
    >>> import eisbench as eb
    >>> all(finding.passed for finding in eb.check("multisine", seeds=1))
    True
    """
    if seeds < (2 if baseline else 1) or (update and not baseline):
        raise ScenarioError("Give at least one seed; a baseline needs two, and --update needs --baseline FILE.")
    stored, findings = Baseline.read(Path(baseline), may_be_new=update) if baseline else None, list[Finding]()
    loaded = [load_scenario(source) for source in scenarios]
    cases = [(f"{one.name}/{case.name}" if one.cases else one.name, case) for one in loaded for case in cases_of(one)]
    with reporting(progress, "Checking") as report:
        for done, (name, case) in enumerate(cases):
            report(done / len(cases), name)
            runs = [_without_samples(run(case, seed=case.seed + n, methods=methods)) for n in range(seeds)]
            found = judge(runs, name)
            if stored and update:
                stored.scores[name] = _figures(runs)
            elif stored:
                found += [Finding(name, *one) for one in stored.regressions(name, _figures(runs))]
            elif not found:
                raise ScenarioError(f"{name} has nothing to check: add limits under [checks], or give a baseline.")
            findings += found
    if stored and baseline and update:
        stored.write(Path(baseline))
    return findings


def judge(runs: Sequence[Run], name: str | None = None) -> list[Finding]:
    """The findings on runs of one scenario, by the limits under its [checks]."""
    return [Finding(name or runs[0].scenario.name, *finding) for finding in _limits(runs)]


def _limits(runs: Sequence[Run]) -> Iterator[tuple[str, bool, str]]:
    checks, failures = (runs[0].scenario.checks, {name: cause for one in runs for name, cause in one.failures.items()})
    for method, cause in failures.items():
        yield f"{method} runs", False, cause
    if any(one.tripped for one in runs):
        yield "safety limits", False, "a limit ended the run"
    for method in checks.methods:
        if method not in (*runs[0].results, *failures):
            yield f"{method} runs", False, "it has limits under [checks], but is not among the methods"
    for method, figures in _figures(runs).items():
        limits = checks.methods.get(method, checks).stated()
        yield from _worst_coverage_limits(runs, method, limits)
        for key, limit in limits.items():
            bound, _, figure = key.partition("_")
            if figure in figures:
                value = _mean(figures[figure])
                passed = value <= limit if bound == "max" else value >= limit
                yield f"{method} {key}", passed, f"{figure} {value:.3%}; the limit is {limit:.3%}"
    if checks.verdict:
        verdicts = {str(one.diagnosis and one.diagnosis.verdict) for one in runs}
        yield ("verdict", verdicts == {checks.verdict}, f"{', '.join(sorted(verdicts))}; expected {checks.verdict}")
    if checks.kramers_kronig is not None:
        outcomes = {one.kramers_kronig and one.kramers_kronig.passed for one in runs}
        expected = "pass" if checks.kramers_kronig else "fail"
        yield "kramers_kronig", outcomes == {checks.kramers_kronig}, f"the test is expected to {expected}"
    if checks.max_fit_residual:
        value = _mean([one.fit.mean_residual if one.fit else None for one in runs])
        yield (
            "max_fit_residual",
            value <= checks.max_fit_residual,
            f"{value:.3%}; the limit is {checks.max_fit_residual:.3%}",
        )


def _worst_coverage_limits(
    runs: Sequence[Run], method: str, limits: Mapping[str, Any]
) -> Iterator[tuple[str, bool, str]]:
    """These are judged on the points of all seeds together, and not by a mean of each seed's worst."""
    keys = ("min_worst_tone_coverage", "min_worst_instant_coverage")
    if not any(key in limits for key in keys):
        return
    held = [bounds_held(one.results[method], one.truth) for one in runs if one.truth and method in one.scores]
    for key, value in zip(keys, worst_coverages(held)):
        if key not in limits:
            continue
        if math.isnan(value):
            yield f"{method} {key}", False, "one run gives too few points to rate: check it with more --seeds"
        else:
            message = f"{key.removeprefix('min_')} {value:.3%}; the limit is {limits[key]:.3%}"
            yield f"{method} {key}", value >= limits[key], message


def _figures(runs: Sequence[Run]) -> Figures:
    figures: Figures = {}
    for method, score in (item for one in runs for item in one.scores.items()):
        for name, value in (
            ("error", score.error),
            ("coverage", score.coverage),
            ("declined", score.declined / max(score.points, 1)),
        ):
            figures.setdefault(method, {}).setdefault(name, []).append(value if math.isfinite(value) else None)
    return figures


def write_junit(findings: Sequence[Finding], path: Path) -> None:
    failures = str(sum(not finding.passed for finding in findings))
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", name="eisbench", tests=str(len(findings)), failures=failures, errors="0"
    )
    for finding in findings:
        case = ElementTree.SubElement(suite, "testcase", classname=finding.scenario, name=finding.name)
        if not finding.passed:
            ElementTree.SubElement(case, "failure", message=finding.message)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _without_samples(outcome: Run) -> Run:
    outcome.record = Record(np.empty(0), np.empty(0), np.empty(0), events=outcome.record.events)
    return outcome


def _mean(values: Sequence[float | None]) -> float:
    return float(np.mean(np.array(values, dtype=float)))
