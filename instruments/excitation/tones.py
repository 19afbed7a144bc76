"""Which harmonics of a period to excite."""

from typing import Literal

import numpy as np

from instruments.errors import ProgramError

Grid = Literal["full", "odd", "odd-with-gaps", "second-harmonic"]


def choose_tones(lowest: int, highest: int, count: int | None, grid: Grid, seed: int = 0) -> np.ndarray:
    """`count` harmonics, as near to logarithmic spacing as whole numbers allow; all of the grid for None."""
    allowed = np.arange(lowest, highest + 1)
    if grid != "full":
        allowed = allowed[allowed % 2 == 1]
    if grid == "odd-with-gaps" and allowed.size > 3:
        allowed = np.delete(allowed, _detection_lines(allowed.size, seed))
    if count is None and grid == "second-harmonic":
        raise ProgramError("The second-harmonic grid needs a number of tones.")
    if allowed.size < (count or 1):
        raise ProgramError(
            f"The band holds {allowed.size} lines of the {grid} grid, too few for {count or 1} tones. "
            "Ask for fewer tones, a wider band or a longer period."
        )
    if count is None:
        return allowed
    tones = [int(allowed[0])]
    for remaining in range(count - 1, 0, -1):
        target = tones[-1] * (allowed[-1] / tones[-1]) ** (1 / remaining)
        free = allowed[: allowed.size - remaining + 1]
        free = free[free > tones[-1]]
        for tone in free[np.argsort(np.abs(np.log(free / target)), kind="stable")]:
            if grid != "second-harmonic" or second_harmonic_is_alone(np.array([*tones, tone])).all():
                tones.append(int(tone))
                break
        else:
            raise ProgramError(
                f"Only {len(tones)} tones fit with their second harmonics apart. "
                "Ask for fewer tones or a longer period."
            )
    return np.array(tones)


def second_harmonic_is_alone(tones: np.ndarray, period: int | None = None) -> np.ndarray:
    """Whether twice each tone is no tone, and no sum or difference of two. Sums alias if `period` is given."""
    first, second = (tones[index] for index in np.triu_indices(tones.size, 1))
    sums = first + second
    visible = np.ones(tones.size, dtype=bool)
    if period is not None:
        visible = 4 * tones < period
        sums = np.concatenate([sums, period - sums, period - 2 * tones])
    return visible & ~np.isin(2 * tones, np.concatenate([tones, sums, np.abs(first - second)]))


def _detection_lines(count: int, seed: int) -> np.ndarray:
    """One line at random in every four, sparing the two lowest and the highest."""
    starts = np.arange(2, count - 1, 4)
    return np.minimum(starts + np.random.default_rng(seed).integers(3, size=starts.size), count - 2)
