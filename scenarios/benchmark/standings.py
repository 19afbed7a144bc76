"""What a league table says: who wins each case, and whether anything is worse than in an earlier table."""

from pathlib import Path

import pandas as pd

from scenarios.benchmark.league import COLUMNS, DEFAULT_CHOICE, SCORED
from scenarios.errors import ScenarioError

MOST_DECLINED = 0.25
"""Of a case's points, for a method to win it. Else declining all but the easy points would."""

# What is let pass against a baseline. The samples are always the same, so only rounding and small mends need room.
_ERROR_SHARE, _COVERAGE_POINTS, _DECLINED_POINTS = 0.1, 0.05, 0.02


def winners(league: pd.DataFrame) -> pd.DataFrame:
    """The row with the least error in each case. The default choice is another method's result, and cannot win."""
    running = league[(league.status == SCORED) & (league.declined <= MOST_DECLINED) & (league.method != DEFAULT_CHOICE)]
    return running.loc[running.groupby("case", sort=False).error.idxmin()]


def read_baseline(path: Path) -> pd.DataFrame:
    try:
        return pd.read_csv(path)[COLUMNS]
    except (KeyError, ValueError):
        raise ScenarioError(f"{path} is no league.csv of an earlier run: give --baseline that file.") from None


def regressions(league: pd.DataFrame, baseline: pd.DataFrame) -> list[str]:
    both = league.merge(baseline, on=["suite", "case", "method"], suffixes=("", "_before"))
    if both.empty:
        raise ScenarioError("The baseline has none of these cases and methods: give it a league.csv of the same suite.")
    found = []
    for row in both[both.status_before == SCORED].itertuples():
        worse = {
            "error": row.error > (1 + _ERROR_SHARE) * row.error_before,
            "coverage": row.coverage_before >= 0 and not row.coverage >= row.coverage_before - _COVERAGE_POINTS,
            "declined": row.declined > row.declined_before + _DECLINED_POINTS,
        }
        if row.status != SCORED:
            found.append(f"{row.case}: {row.method} was scored in the baseline, and now {row.status}. {row.note}")
            continue
        for name in (name for name, is_worse in worse.items() if is_worse):
            now, before = getattr(row, name), getattr(row, f"{name}_before")
            found.append(f"{row.case}: {row.method}: {name} {now:.3%}; the baseline is {before:.3%}")
    return found
