"""What a record says of its cell."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

Verdict = Literal["LTI", "NLTI", "LTV", "NLTV"]
_VERDICTS: dict[tuple[bool | None, bool | None], Verdict] = {
    (False, False): "LTI",
    (True, False): "NLTI",
    (False, True): "LTV",
    (True, True): "NLTV",
}


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """`nonlinear` and `time_varying` are None where the record cannot tell, and `caveats` say why.

    `doubts` are the caveats that put a result in question, and not only the verdict.

    The levels are rms values near each tone's `frequency`, relative to its response, or NaN where unknown.
    `spectrum` maps each class of DFT bin to its frequencies and the response's amplitudes there, without drift.
    """

    nonlinear: bool | None
    time_varying: bool | None
    periods: int
    frequency: np.ndarray
    noise: np.ndarray
    even_distortion: np.ndarray
    odd_distortion: np.ndarray
    variation: np.ndarray
    spectrum: dict[str, tuple[np.ndarray, np.ndarray]]
    potentiostatic: bool
    caveats: tuple[str, ...]
    doubts: tuple[str, ...] = ()

    @property
    def verdict(self) -> Verdict | None:
        return _VERDICTS.get((self.nonlinear, self.time_varying))


def classified(
    amplitude: np.ndarray, duration: float, excited: np.ndarray, even: np.ndarray, odd: np.ndarray
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """A `Diagnosis.spectrum`, from the amplitude in each bin and the bins of the tones and of the idle harmonics."""
    classes = {"excited": excited, "even": even, "odd": odd}
    classes = {name: bins[bins < amplitude.size] for name, bins in classes.items()}
    is_between = np.ones(amplitude.size, dtype=bool)
    is_between[np.concatenate([[0], *classes.values()])] = False
    classes["between"] = np.flatnonzero(is_between)
    return {name: (bins / duration, amplitude[bins]) for name, bins in classes.items()}
