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
    """An abrupt change of the impedance, as listed in `Impedance.changes`.

    Attributes
    ----------
    kind
        "step" for a change to another level, or "peak" for one that comes back.
    time
        The middle of the change, in seconds.
    duration
        The seconds that a step takes from 10 to 90 % of its height, or the width of a peak at half its height.
    size
        The change at `frequency`, as a fraction of the modulus before it.
    frequency
        The frequency in hertz at which the change is largest.
    difference
        The complex change at `frequency`, in ohms.
    band
        The lowest and the highest frequency in hertz at which the relative change is at least half of `size`.

    Examples
    --------
    >>> import eisbench as eb
    >>> course = eb.estimate(eb.sample_file("record"), "adaptive", stop=20)
    >>> [(change.kind, change.time) for change in course.changes]  # this cell warms up smoothly
    []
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
    """An impedance spectrum, or a time course of spectra, with its error bars.

    Every method returns one. To make one from your own data, give just the frequencies and the values. Each parameter
    is also an attribute.

    Parameters
    ----------
    frequency
        The frequencies in hertz.
    value
        The complex impedance in ohms, by frequency, or by `[time, frequency]` if there is a `time`. NaN marks a point
        that the method declined to estimate.
    std
        The error bar in ohms, which is the root of the mean of |error|². It has the shape of `value`, or is given as
        one number for all points. By default it is NaN, for unknown.
    time
        The times of a time course in seconds, or None for a single spectrum.
    method
        The name of the method that gave the result.
    noise_std, distortion_std
        The parts of `std` that are due to noise and to distortion, if the method tells them apart.
    raw
        The estimate before it was corrected for the instrument's timing, if it was.
    harmonics
        The higher harmonics by their order h. Each is Z_hh, in Ω/A^(h-1).
    levels
        Other quantities on the same points, by name, such as the coherence.
    span
        The start and the end, in seconds, of the samples that a single spectrum was found from.
    potentiostatic
        Whether the voltage was controlled.
    settings
        The settings that the method used.
    notes, warnings
        Sentences that say how the result was found, and what may be wrong with it.
    slow
        The slow voltage, the slow current and the charge passed at each time, under the names "slow_voltage_v",
        "slow_current_a" and "charge_c".
    changes
        The abrupt changes that were found, or None if the method does not look for any.
    built_to_pass
        Whether the method ties the frequencies together, so that passing a Kramers-Kronig test is no evidence.
    labels
        What a file says beside a sweep, such as its temperature.

    Examples
    --------
    >>> import eisbench as eb
    >>> spectrum = eb.Impedance([1, 10, 100], [9 - 1j, 6 - 3j, 2 - 1j])
    >>> spectrum.cut(band=(5, None)).value
    array([6.-3.j, 2.-1.j])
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
        """The radius in ohms of the circle about each value that should contain the truth 95 times in 100."""
        return DISC_95 * self.std

    @property
    def is_numbered(self) -> bool:
        """Whether `time` holds the numbers of separate spectra, counted from 1, instead of seconds."""
        return self.time is not None and self.method == SWEEPS

    def at(self, time: float) -> "Impedance":
        """Take the spectrum that is nearest to a time out of a time course.

        Parameters
        ----------
        time
            The time in seconds, or the number of a spectrum in a numbered series. Nothing is interpolated.

        Returns
        -------
        Impedance
            The values and error bars at that time, with the warnings of the whole course. A result that is a single
            spectrum already is returned as it is.
        """
        if self.time is None:
            return self
        if np.ndim(time):
            raise TypeError("`at` takes one time. For a span of time, use `cut(time=(start, stop))`.")
        row = int(np.abs(self.time - time).argmin())
        kept: dict[str, Any] = {name: getattr(self, name) for name in ("method", "built_to_pass", "warnings")}
        return Impedance(self.frequency, self.value[row], self.std[row], span=(self.time[row], self.time[row]), **kept)

    def cut(self, band: Span | None = None, time: Span | None = None) -> "Impedance":
        """Keep only the points within a band of frequencies, a span of time, or both.

        Parameters
        ----------
        band
            The lowest and the highest frequency in hertz. An end that is None is open. By default all frequencies are
            kept.
        time
            The first and the last time in seconds, for a time course. An end that is None is open. By default all times
            are kept.

        Returns
        -------
        Impedance
            A new result with those points. Its harmonics, levels and changes are cut likewise.

        Raises
        ------
        EstimationError
            If no point lies there, or if `time` is given for a single spectrum.
        """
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
        """Return a copy with these notes and warnings added, each only once."""
        notes, warnings = (
            tuple(dict.fromkeys(texts)) for texts in ([*self.notes, *notes], [*self.warnings, *warnings])
        )
        return replace(self, notes=notes, warnings=warnings)

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with a row for each time and frequency, as in the file impedance.csv.

        Its first columns are `time_s`, `frequency_hz`, `z_real_ohm`, `z_imag_ohm` and `z_std_ohm`.
        """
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
        elif self.span and self.span[0] == self.span[1]:  # it was taken from a time course
            points += f" in sweep {self.span[0]:g}" if self.method == SWEEPS else f" at {self.span[0]:.6g} s"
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
