"""Stored scores, and the test of whether later ones are worse."""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import BaseModel, ValidationError
from scipy.special import stdtrit

from instruments.formats.source import read_text
from scenarios.errors import ScenarioError

Figures = dict[str, dict[str, list[float | None]]]
"""By method and figure, a value for each seed."""


class _Leeway(NamedTuple):
    """The change of a figure that is let pass however steady the seeds are."""

    worse: int  # the sign of a change for the worse
    share: float  # of the stored value
    least: float


_LEEWAYS = {"error": _Leeway(1, 0.03, 1e-9), "coverage": _Leeway(-1, 0.0, 0.02), "declined": _Leeway(1, 0.0, 0.01)}
_FALSE_ALARMS = 1e-3  # for each figure; a CI that compares dozens of them then seldom fails by chance
_MOST_SCATTER = 2  # times the baseline's; beyond that, the new runs' own scatter does not excuse them
_TOO_WIDE = 0.5  # every figure is a fraction, so a test that allows this much can show nothing


class Baseline(BaseModel):
    """The figures of each scenario, by its name."""

    format_version: Literal[1] = 1
    scores: dict[str, Figures] = {}

    @classmethod
    def read(cls, path: Path, *, may_be_new: bool) -> Self:
        if not path.exists():
            if may_be_new:
                return cls()
            raise ScenarioError(f"There is no baseline {path}: store one with --update.")
        try:
            return cls.model_validate_json(read_text(path))
        except ValidationError:
            raise ScenarioError(
                f"{path} is no baseline of this or an earlier eisbench: check the file, or upgrade."
            ) from None

    def write(self, path: Path) -> None:
        path.write_text(json.dumps(self.model_dump(), indent=1) + "\n", encoding="utf-8")

    def regressions(self, scenario: str, now: Figures) -> Iterator[tuple[str, bool, str]]:
        """The name of each comparison, whether it passed, and what was found."""
        before = self.scores.get(scenario, {})
        for method, figures in now.items():
            if not set(_LEEWAYS) <= set(before.get(method, ())):
                yield f"{method} baseline", False, "the baseline has no entry for it: store one with --update"
                continue
            for figure, leeway in _LEEWAYS.items():
                old, new = (np.array(values, dtype=float) for values in (before[method][figure], figures[figure]))
                allowed = _by_chance(old, new) + leeway.share * old.mean() + leeway.least
                message = f"{new.mean():.3%}; the baseline is {old.mean():.3%}, give or take {allowed:.3%}"
                if allowed > _TOO_WIDE:
                    message += ". The seeds scatter too much to show a change: use more"
                yield f"{method} {figure} baseline", bool(leeway.worse * (new.mean() - old.mean()) <= allowed), message


def _by_chance(old: np.ndarray, new: np.ndarray) -> float:
    """The difference of the means over the seeds that a one-sided t test lets pass."""
    free = max(old.size + new.size - 2, 1)
    pooled = (old.size * old.var() + new.size * min(new.var(), _MOST_SCATTER**2 * old.var())) / free
    return stdtrit(free, 1 - _FALSE_ALARMS) * math.sqrt(pooled * (1 / old.size + 1 / new.size))
