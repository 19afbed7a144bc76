"""What every estimator returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from estimators.errors import EstimationError

if TYPE_CHECKING:
    import pandas as pd

DISC_95 = float(np.sqrt(np.log(20)))
"""The radius, in standard deviations, of the disc that holds 95 % of circular errors."""

ONE_SIDED = (1.96 / DISC_95) ** 2
"""The factor on the variance of an error that goes to and fro along one line, for the disc to hold it as often."""

SLOW_COLUMNS = ("slow_voltage_v", "slow_current_a", "charge_c")
BUILT_TO_PASS_COLUMN = "built_to_pass_kk"


@dataclass(frozen=True, kw_only=True)
class Change:
    """An abrupt change of the impedance: a "step" to another level, or a "peak" that comes back.

    `time` is its middle in seconds. `duration` is from 10 to 90 % of a step, or a peak's width at half height.
    The change is largest at `frequency`, where it is `difference` in ohms, and `size` as a share of the modulus before.
    `band` holds the lowest and the highest frequency at which that share is half as large or more.
    """

    kind: Literal["step", "peak"]
    time: float
    duration: float
    size: float
    frequency: float
    difference: complex
    band: tuple[float, float]


@dataclass(frozen=True, eq=False)
class Impedance:
    """`value` in ohms by frequency, or by [time, frequency] if there is a `time`. NaN marks a declined point.

    `std` is the root of E|error|^2, or NaN if unknown; `noise_std` and `distortion_std` are parts of it.
    `raw` is the estimate before the instrument's timing was corrected, `harmonics[h]` is Z_hh in ohm/A^(h-1),
    `levels` holds other quantities on the same points, and `span` the seconds that a stationary result covers.

    `slow` holds the slow voltage, the slow current and the charge passed at each time, under their columns' names.
    `changes` are the abrupt ones, or None if the method does not look for any. `built_to_pass` says that the method
    ties the frequencies together, so that a Kramers-Kronig test of the result is no evidence. `labels` are what a file
    says beside a sweep, such as its temperature.
    """

    frequency: np.ndarray
    value: np.ndarray
    std: np.ndarray
    time: np.ndarray | None = None
    method: str = field(default="", kw_only=True)
    noise_std: np.ndarray | None = field(default=None, kw_only=True)
    distortion_std: np.ndarray | None = field(default=None, kw_only=True)
    raw: "Impedance | None" = field(default=None, kw_only=True)
    harmonics: Mapping[int, "Impedance"] = field(default_factory=dict, kw_only=True)
    levels: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    span: tuple[float, float] | None = field(default=None, kw_only=True)
    potentiostatic: bool = field(default=False, kw_only=True)
    settings: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    notes: Sequence[str] = field(default=(), kw_only=True)
    warnings: Sequence[str] = field(default=(), kw_only=True)
    slow: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    changes: Sequence[Change] | None = field(default=None, kw_only=True)
    built_to_pass: bool = field(default=False, kw_only=True)
    labels: Mapping[str, float | str] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        for name, kind in {"frequency": float, "value": complex, "std": float, "time": float}.items():
            if getattr(self, name) is not None:
                array: np.ndarray = np.array(getattr(self, name), dtype=kind, ndmin=1)
                array.flags.writeable = False
                object.__setattr__(self, name, array)
        shape = self.frequency.shape if self.time is None else (self.time.size, self.frequency.size)
        if not self.value.shape == np.shape(self.std) == shape:
            raise EstimationError(
                f"An impedance's value and std must have the shape {shape}, by time and frequency, "
                f"not {self.value.shape} and {np.shape(self.std)}."
            )

    @property
    def bound(self) -> np.ndarray:
        """The radius of the 95 % disc about each value."""
        return DISC_95 * self.std

    def at(self, time: float) -> "Impedance":
        """The spectrum nearest to a time."""
        if self.time is None:
            return self
        row = int(np.abs(self.time - time).argmin())
        return Impedance(
            self.frequency, self.value[row], self.std[row], method=self.method, built_to_pass=self.built_to_pass
        )

    def remarked(self, notes: Sequence[str] = (), warnings: Sequence[str] = ()) -> "Impedance":
        """With more notes and warnings."""
        notes, warnings = (
            tuple(dict.fromkeys(texts)) for texts in ([*self.notes, *notes], [*self.warnings, *warnings])
        )
        return replace(self, notes=notes, warnings=warnings)

    def to_pandas(self) -> "pd.DataFrame":
        """A row for each time and frequency, with the columns of impedance.csv."""
        import pandas as pd

        time = np.full(1, np.nan) if self.time is None else self.time
        value = np.where(np.isnan(self.value), complex(np.nan, np.nan), self.value).ravel()
        return pd.DataFrame(
            {
                "time_s": np.repeat(time, self.frequency.size),
                "frequency_hz": np.tile(self.frequency, time.size),
                "z_real_ohm": value.real,
                "z_imag_ohm": value.imag,
                "z_std_ohm": self.std.ravel(),
                **{name: np.repeat(values, self.frequency.size) for name, values in self.slow.items()},
                **({BUILT_TO_PASS_COLUMN: 1} if self.built_to_pass else {}),
            }
        )


def from_ratio(
    frequency: np.ndarray,
    ratio: np.ndarray,
    variance: np.ndarray,
    potentiostatic: bool,
    distortion: np.ndarray | None = None,
    **fields: Any,
) -> Impedance:
    """From response over drive, which is an admittance under voltage control, and its variances."""
    with np.errstate(divide="ignore", invalid="ignore"):
        value = 1 / ratio if potentiostatic else ratio
    scale = np.where(np.isfinite(value), np.abs(value) ** 2 if potentiostatic else 1.0, np.nan)
    if distortion is not None:
        distortion = np.broadcast_to(distortion, ratio.shape)
        fields |= {"noise_std": scale * np.sqrt(variance), "distortion_std": scale * np.sqrt(distortion)}
        variance = variance + np.nan_to_num(distortion)
    value = np.where(np.isfinite(value), value, np.nan)
    return Impedance(frequency, value, scale * np.sqrt(variance), potentiostatic=potentiostatic, **fields)


def widening(count: Any) -> Any:
    """What a variance estimated from `count` complex residuals is multiplied by, for its 95 % disc to hold."""
    count = np.maximum(count, 0.5)
    return count * np.expm1(np.log(20) / count) / np.log(20)


def list_frequencies(frequency: np.ndarray) -> str:
    if frequency.size == 1:
        return f"{frequency[0]:.3g} Hz"
    return f"{frequency.size} frequencies from {frequency.min():.3g} to {frequency.max():.3g} Hz"
