"""What every estimator returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from estimators.errors import EstimationError
from instruments.display.result import Result, counted

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart

DISC_95 = float(np.sqrt(np.log(20)))
"""The radius, in standard deviations, of the disc that holds 95 % of circular errors."""

NORMAL_95 = 1.96
"""The standard deviations on either side that hold 95 % of the errors of a real number."""

ONE_SIDED = (NORMAL_95 / DISC_95) ** 2
"""The factor on the variance of an error that goes to and fro along one line, for the disc to hold it as often."""

SLOW_COLUMNS = ("slow_voltage_v", "slow_current_a", "charge_c")
BUILT_TO_PASS_COLUMN = "built_to_pass_kk"
SWEEPS = "sweeps"
"""The `method` of a series that was joined from separate spectra, and whose times are their numbers."""
BAND_SLACK = 1.003  # so that a band's ends may be rounded to three digits

Span = tuple[float | None, float | None]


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


@dataclass(frozen=True, eq=False, repr=False)
class Impedance(Result):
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
    std: np.ndarray = field(default_factory=lambda: np.array(np.nan))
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
        if np.ndim(self.std) == 0:  # one for all, or none
            std = np.full(np.shape(self.value), np.nan if self.std is None else self.std)
            object.__setattr__(self, "std", std)
        for name, kind in {"frequency": float, "value": complex, "std": float, "time": float}.items():
            if name == "time" and self.time is None:
                continue
            if kind is float and np.iscomplexobj(getattr(self, name)):
                raise EstimationError(f"An impedance's {name} cannot be complex. Its arguments are frequency, value.")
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

    @property
    def is_numbered(self) -> bool:
        """Whether its times are the numbers of separate spectra, from 1, and not seconds."""
        return self.time is not None and self.method == SWEEPS

    def at(self, time: float) -> "Impedance":
        """The spectrum nearest to a time."""
        if self.time is None:
            return self
        row = int(np.abs(self.time - time).argmin())
        return Impedance(
            self.frequency, self.value[row], self.std[row], method=self.method, built_to_pass=self.built_to_pass
        )

    def cut(self, band: Span | None = None, time: Span | None = None) -> "Impedance":
        """The part within a `band` in hertz and a span of `time` in seconds. An end that is None is open."""
        if time is not None and self.time is None:
            raise EstimationError("This spectrum does not vary in time, so it can be cut only by band.")
        part = self._within(band, time)
        if not part.value.size:
            times = "" if self.time is None else f", from {self.time.min():.6g} to {self.time.max():.6g} s"
            raise EstimationError(f"No point lies there. The result has {list_frequencies(self.frequency)}{times}.")
        return part

    def _within(self, band: Span | None, time: Span | None) -> "Impedance":
        (low, high), (start, stop) = _ends(band, "band"), _ends(time, "time")
        columns = (self.frequency >= low / BAND_SLACK) & (self.frequency <= high * BAND_SLACK)
        rows = slice(None) if self.time is None else (self.time >= start) & (self.time <= stop)

        def points(values: Any) -> Any:
            return None if values is None else np.broadcast_to(values, self.value.shape)[rows][..., columns]

        changes = self.changes and [change for change in self.changes if start <= change.time <= stop]
        return replace(
            self,
            frequency=self.frequency[columns],
            time=None if self.time is None else self.time[rows],
            **{name: points(getattr(self, name)) for name in ("value", "std", "noise_std", "distortion_std")},
            raw=self.raw and self.raw._within(band, time),
            harmonics={order: part._within(band, time) for order, part in self.harmonics.items()},
            levels={name: points(level) for name, level in self.levels.items()},
            slow={name: values[rows] for name, values in self.slow.items()},
            changes=changes,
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

    def _headline(self) -> str:
        points = list_frequencies(self.frequency)
        if self.is_numbered:
            return f"{counted(len(self.value), 'sweep')} of {points}"
        if self.time is not None and self.time.size:
            points += f" at {counted(self.time.size, 'time')} from {self.time[0]:.6g} to {self.time[-1]:.6g} s"
        return f"{points}, by {self.method}" if self.method else points

    def _preview(self) -> "pd.DataFrame":
        return self.to_pandas().dropna(axis="columns", how="all")

    def _chart(self) -> "Chart":
        from estimators.plots.spectra import impedance_chart

        return impedance_chart(self)


def _ends(span: Span | None, name: str) -> tuple[float, float]:
    if span is not None and np.array(span).shape != (2,):
        raise EstimationError(f"Give the {name} as its two ends, as in {name}=(1, 100).")
    first, last = (None, None) if span is None else span
    low, high = sorted([-np.inf if first is None else first, np.inf if last is None else last])
    return low, high


def by_time(time: np.ndarray | None, spectrum: Impedance | None, repeats: int = 1) -> dict[str, np.ndarray]:
    """The first column of the table of a result that was found from a spectrum, if that is a series."""
    if time is None:
        return {}
    if spectrum and spectrum.is_numbered:
        return {"sweep": np.repeat(time, repeats).astype(int)}
    return {"time_s": np.repeat(time, repeats)}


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
    if not frequency.size:
        return "no frequencies"
    if frequency.size == 1:
        return f"{frequency[0]:.3g} Hz"
    return f"{frequency.size} frequencies from {frequency.min():.3g} to {frequency.max():.3g} Hz"
