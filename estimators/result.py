"""What every estimator returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.errors import EstimationError

if TYPE_CHECKING:
    import pandas as pd

DISC_95 = float(np.sqrt(np.log(20)))
"""The radius, in standard deviations, of the disc that holds 95 % of circular errors."""


@dataclass(frozen=True, eq=False)
class Impedance:
    """`value` in ohms by frequency, or by [time, frequency] if there is a `time`. NaN marks a declined point.

    `std` is the root of E|error|^2, or NaN if unknown; `noise_std` and `distortion_std` are parts of it.
    `raw` is the estimate before the instrument's timing was corrected, `harmonics[h]` is Z_hh in ohm/A^(h-1),
    `levels` holds other quantities on the same points, and `span` the seconds that a stationary result covers.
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
        return Impedance(self.frequency, self.value[row], self.std[row], method=self.method)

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
