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
    """The verdict on whether a cell was linear and steady, with the evidence for it.

    The levels of noise, distortion and variation have one value for each tone. Each is an rms value near that tone, as
    a fraction of the response at the tone, and is NaN where it is unknown.

    Attributes
    ----------
    nonlinear
        Whether the cell distorts the excitation, or None if the record cannot tell.
    time_varying
        Whether the impedance changes during the record, or None if the record cannot tell.
    periods
        The number of whole periods of the excitation in the longest stretch.
    frequency
        The frequencies of the levels in hertz, which are the tones if the excitation has any.
    noise
        The level of the noise.
    even_distortion, odd_distortion
        The levels of the distortion of even and of odd order.
    variation
        The level of the response that is due to the cell's change with time.
    spectrum
        The Fourier spectrum of the response, without its drift. It maps each class of frequency ("excited", "even",
        "odd" and "between") to the frequencies in hertz and the amplitudes there, in volts or amperes.
    potentiostatic
        Whether the voltage was controlled, so that the response is the current.
    caveats
        Sentences that say what the record cannot tell, and why.
    doubts
        Those of the caveats that put an impedance in question, and not only the verdict.

    Examples
    --------
    >>> import eisbench as eb
    >>> diagnosis = eb.diagnose(eb.sample_file("record"))
    >>> diagnosis.nonlinear, diagnosis.time_varying, diagnosis.verdict
    (False, True, 'LTV')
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
        """The verdict "LTI", "NLTI", "LTV" or "NLTV", or None if the record cannot tell.

        L and NL stand for linear and nonlinear, and TI and TV for time-invariant and time-varying.
        """
        return _VERDICTS.get((self.nonlinear, self.time_varying))

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with a row for each tone, and the levels beside it as fractions of its response."""
        import pandas as pd

        names = ("noise", "even_distortion", "odd_distortion", "variation")
        return pd.DataFrame({"frequency_hz": self.frequency, **{name: getattr(self, name) for name in names}})

    def _headline(self) -> str:
        return f"{self.verdict}, {VERDICTS_IN_WORDS[self.verdict]}" if self.verdict else "no verdict"

    @property
    def warnings(self) -> tuple[str, ...]:
        """The caveats that put the verdict or a result in doubt."""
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
