"""A designed experiment, with its predicted errors."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from instruments import Waveform
from instruments.display.result import Result, counted
from scenarios.files.schema import Scenario
from scenarios.scoring import rms

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart


@dataclass(frozen=True, repr=False)
class Design(Result):
    """A multisine experiment that was designed for an accuracy goal, as `design` returns it.

    Errors are fractions of the modulus, and are measured against the small-signal impedance.

    Attributes
    ----------
    scenario
        The scenario with every choice filled in, ready for `run`.
    waveform
        One period of the multisine.
    offset
        The level of the excited step, to which the multisine is added, in amperes or volts.
    duration
        The length of the excitation in seconds.
    errors
        The predicted error at each tone.
    budget
        The error at each tone that each source causes, by names such as "noise" and "nonlinearity". Their squares add
        up to those of the `errors`.
    distortion
        The predicted rms of the distortion, as a fraction of that of the response.
    single_sine_time
        The seconds that a sweep of single sines, with the same tones and the same peak, would take to be as accurate.
    met
        Whether the goal is met.
    advice
        Says in words which limit binds, and what would help if the goal is missed.

    Examples
    --------
    >>> import eisbench as eb
    >>> plan = eb.design("design-rest")  # doctest: +SKIP
    >>> print(plan.duration, plan.error, plan.advice)  # doctest: +SKIP
    """

    scenario: Scenario
    waveform: Waveform
    offset: float
    duration: float
    errors: np.ndarray
    budget: dict[str, np.ndarray]
    distortion: float
    single_sine_time: float
    met: bool
    advice: str

    @property
    def error(self) -> float:
        """The rms of the predicted errors over all tones, as a fraction."""
        return rms(self.errors)

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with a row for each tone, as in errors.csv: its amplitude, predicted error and budget."""
        import pandas as pd

        tones = {"frequency_hz": self.waveform.frequencies, "amplitude": self.waveform.amplitudes}
        return pd.DataFrame({**tones, "predicted_error": self.errors, **self.budget})

    def _headline(self) -> str:
        goal = "meets the goal" if self.met else "MISSES the goal"
        return f"{counted(self.errors.size, 'tone')} for {self.duration:.5g} s; an error of {self.error:.3%} {goal}"

    @property
    def warnings(self) -> list[str]:
        """The advice, if the goal is not met."""
        return [] if self.met else [self.advice]

    def _chart(self) -> "Chart":
        from scenarios.plots import budget_chart

        return budget_chart(self)
