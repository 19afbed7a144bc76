"""What a record says of its cell."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from instruments.display.result import Result

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart

Verdict = Literal["LTI", "NLTI", "LTV", "NLTV"]
_VERDICTS: dict[tuple[bool | None, bool | None], Verdict] = {
    (False, False): "LTI",
    (True, False): "NLTI",
    (False, True): "LTV",
    (True, True): "NLTV",
}
VERDICTS_IN_WORDS = {
    "LTI": "linear and time-invariant",
    "NLTI": "nonlinear and time-invariant",
    "LTV": "linear and time-varying",
    "NLTV": "nonlinear and time-varying",
}


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Result):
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

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each tone, with the levels beside it as fractions of its response."""
        import pandas as pd

        names = ("noise", "even_distortion", "odd_distortion", "variation")
        return pd.DataFrame({"frequency_hz": self.frequency, **{name: getattr(self, name) for name in names}})

    def _headline(self) -> str:
        return f"{self.verdict}, {VERDICTS_IN_WORDS[self.verdict]}" if self.verdict else "no verdict"

    def _warnings(self) -> tuple[str, ...]:
        return self.doubts if self.verdict else self.caveats

    def _chart(self) -> "Chart":
        from estimators.plots.diagnosis import diagnosis_chart

        return diagnosis_chart(self)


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
