"""The distribution of relaxation times of a spectrum or a series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from estimators.inputs import SpectrumLike, also_as_arrays, as_spectrum, warnings_of_reading
from estimators.result import NORMAL_95, Impedance, by_time
from estimators.spectra.points import Points, list_numbers, one_thread, usable_points
from estimators.spectra.relaxation.inversion import Inverted, grid_for, invert, least_misfit
from estimators.spectra.relaxation.peaks import Peak, find_peaks, tracked
from estimators.spectra.relaxation.pooling import pool as pool_over_time
from estimators.spectra.smooth_errors import smooth_shapes
from estimators.spectra.validity.screening import FEWEST_POINTS, screen
from estimators.spectra.validity.verdict import bulk_of
from instruments.display.result import Result, counted

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart

_SERIES = ("resistance", "inductance", "elastance")
_MISFIT = 2.0  # times the noise, beyond which the model is said not to fit
_SMALL_MISFIT = 3e-3  # rms, below which nothing is said
_LARGE_MISFIT = 0.05  # rms, which is named even if the scatter is as large: what is not causal passes for scatter
_OF_THE_GRID = 0.007  # rms, which a line that is sharper than the grid may leave through no fault of the data
_SLOWEST_FLANK = 0.5  # the slope of ln gamma beyond the fast end of the grid, for what R may hold of it
_WIDER_BARS = 0.5  # the scatter's variance over that of the error bars, below which they hold something smooth
_MOST_BULGE = 0.1  # of the lower neighbour, from which a midpoint is taken from the straight line
_IN_BAND = 1.5  # the factor by which a peak may lie outside the band, and be listed


@dataclass(frozen=True, eq=False, repr=False)
class RelaxationTimes(Result):
    """A distribution of relaxation times (DRT), as `relaxation_times` returns it.

    At time constants beyond 1/(2πf) of the highest and the lowest frequency, the distribution is extrapolated.

    Attributes
    ----------
    tau
        The time constants in seconds.
    gamma
        The distribution in ohms for each unit of ln τ, by `tau`, or by `[time, tau]` for a series.
    low, high
        The lower and the upper edge of the 95 % band of `gamma`, in its unit and shape.
    time
        The times of a series in seconds, or the numbers of its spectra. It is None for one spectrum.
    peaks
        The peaks. Each has a `tau` in seconds and a `resistance` in ohms, with `tau_std` and `resistance_std`. In a
        series each also has its `time`, and the peaks of one process share a `number`.
    series, series_std
        The elements in series with the relaxations, and their standard errors: the "resistance" in ohms, the
        "inductance" in henries and the "elastance" in 1/F. The last is 1/C, and so is 0 where there is no capacitor.
    frequency
        The frequencies within the band, in hertz.
    residuals
        The data minus the model, as complex fractions of the modulus, by frequency or by `[time, frequency]`.
    notes, warnings
        Sentences that say how the distribution was found, and what is doubtful in it.
    spectrum
        The spectrum or series that it was found from.

    Examples
    --------
    >>> import eisbench as eb
    >>> distribution = eb.relaxation_times(eb.sample_file("spectrum"))
    >>> [round(float(peak.resistance), 3) for peak in distribution.peaks]
    [0.006, 0.011]
    """

    tau: np.ndarray
    gamma: np.ndarray
    low: np.ndarray
    high: np.ndarray
    time: np.ndarray | None
    peaks: Sequence[Peak]
    series: Mapping[str, np.ndarray]
    series_std: Mapping[str, np.ndarray]
    frequency: np.ndarray
    residuals: np.ndarray
    notes: Sequence[str] = field(default=())
    warnings: Sequence[str] = field(default=())
    spectrum: Impedance | None = field(default=None, kw_only=True)

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with a row for each time constant of each spectrum, as in drt.csv."""
        import pandas as pd

        parts = {"gamma_ohm": self.gamma, "gamma_low_ohm": self.low, "gamma_high_ohm": self.high}
        return pd.DataFrame(
            {
                **by_time(self.time, self.spectrum, self.tau.size),
                "tau_s": np.resize(self.tau, self.gamma.size),
                **{name: part.ravel() for name, part in parts.items()},
            }
        )

    def _headline(self) -> str:
        peaks = counted(len({peak.number for peak in self.peaks}), "peak")
        if self.time is not None:
            return f"{peaks} across {counted(self.time.size, 'spectrum', 'spectra')}"
        return peaks + (f", at {', '.join(f'{peak.tau:.2g}' for peak in self.peaks)} s" if self.peaks else "")

    def _preview(self) -> "pd.DataFrame":
        import pandas as pd

        rows = [(peak.number, peak.tau, peak.tau_std, peak.resistance, peak.resistance_std) for peak in self.peaks]
        table = pd.DataFrame(rows, columns=["peak", "tau_s", "tau_s_std", "resistance_ohm", "resistance_ohm_std"])
        times = None if self.time is None else np.array([peak.time for peak in self.peaks])
        return pd.DataFrame(by_time(times, self.spectrum) | table.to_dict("series"))

    def _chart(self) -> "Chart":
        from estimators.plots.distributions import Spread, distribution_chart
        from estimators.plots.trends import Along

        return distribution_chart(Spread([self]), None if self.time is None else Along.of(self.time, self.spectrum))


@dataclass(frozen=True)
class _Data:
    """[spectrum, frequency], NaN where a point is left out. `shared` is the share of a variance that is smooth."""

    value: np.ndarray
    std: np.ndarray
    shared: np.ndarray


@also_as_arrays(2)
def relaxation_times(
    spectrum: SpectrumLike, *, band: tuple[float, float] | None = None, pool: bool = True
) -> RelaxationTimes:
    """Compute the distribution of relaxation times (DRT) of a spectrum, or of each spectrum of a series.

    This finds the gamma for which Z = R + jωL + 1/(jωC) + ∫ gamma / (1 + jωτ) d(ln τ). There is nothing to tune. The
    noise is taken from the error bars, or else from the spectrum's own scatter, and outliers are left out.

    Parameters
    ----------
    spectrum
        A spectrum or a series, in any form that `fit_circuit` takes.
    band
        The lowest and the highest frequency to use, in hertz. By default all are used.
    pool
        Whether the spectra of a series first pool what they have in common, which lowers their noise.

    Returns
    -------
    RelaxationTimes
        The distribution with its 95 % band, and its peaks.

    Examples
    --------
    >>> import eisbench as eb
    >>> distribution = eb.relaxation_times(eb.sample_file("spectrum"))
    >>> [f"{peak.tau:.0e} s" for peak in distribution.peaks]
    ['7e-04 s', '3e-02 s']
    """
    given, spectrum = spectrum, as_spectrum(spectrum)
    points = usable_points(spectrum, band, "auto", FEWEST_POINTS)
    tau, notes = grid_for(points.frequency), []
    with one_thread():
        data = _screened(points)
        value, std, unpooled = data.value, data.std, np.empty((0, points.frequency.size))
        if pool and points.time is not None and (pooled := pool_over_time(points.time, value, std)):
            value, std, unpooled = pooled.value, pooled.std, pooled.unpooled
            notes.append(
                f"The {len(value)} spectra were pooled: their course in time has {pooled.shapes} independent shapes, "
                f"which lowers the noise to {np.median((std / data.std)[np.isfinite(value)]):.0%}."
            )
        rows = [_invert(points.frequency, tau, *row, unpooled) for row in zip(value, std, data.shared)]

    gamma, series = np.array([one.gamma for one in rows]), np.array([one.series for one in rows])
    errors = np.sqrt(np.maximum([np.diag(one.covariance) for one in rows], 0))
    relative_std, series_std = errors[:, : tau.size], errors[:, tau.size :]
    # The resistance may also hold relaxations that are faster than the grid.
    series_std[:, 0] = np.hypot(series_std[:, 0], gamma[:, 0] / _SLOWEST_FLANK)
    model = np.full(value.shape, np.nan, dtype=complex)
    model[np.isfinite(value)] = np.concatenate([one.model for one in rows])
    peaks = [
        find_peaks(tau, one.gamma, one.covariance[: tau.size, : tau.size], _modulus_at(tau, points.frequency, own))
        for one, own in zip(rows, model)
    ]
    gamma, half_width = _with_midpoints(gamma), _with_midpoints(NORMAL_95 * gamma * relative_std)
    row = points.rows_of_result
    return RelaxationTimes(
        tau=np.geomspace(tau[0], tau[-1], gamma.shape[1]),
        gamma=gamma[row],
        low=np.maximum(gamma - half_width, 0)[row],
        high=(gamma + half_width)[row],
        time=points.time,
        peaks=tracked(peaks, points.time),
        series=dict(zip(_SERIES, series[row].T)),
        series_std=dict(zip(_SERIES, series_std[row].T)),
        frequency=points.frequency,
        residuals=points.relative(model)[row],
        notes=notes,
        warnings=[*warnings_of_reading(given, spectrum), *_of_outliers(points, data), *_of_misfit(points, data, model)],
        spectrum=spectrum,
    )


def _with_midpoints(values: np.ndarray) -> np.ndarray:
    """Along the last axis, from a cubic through four points, since straight lines would clip each peak.

    Between b and c of the points a, b, c, d, the cubic lies (b + c - a - d) / 16 above the straight line. About a sharp
    line it would swing, and gives way to straight lines. Both keep the area.
    """
    left, right = values[..., :-1], values[..., 1:]
    bulge = np.zeros(left.shape)
    bulge[..., 1:-1] = (left[..., 1:-1] + right[..., 1:-1] - left[..., :-2] - right[..., 2:]) / 16
    is_gentle = np.abs(bulge) < _MOST_BULGE * np.minimum(left, right)
    middles = (left + right) / 2 + np.where(is_gentle, bulge, 0)
    return np.insert(values, np.arange(1, values.shape[-1]), middles, axis=-1)


def _modulus_at(tau: np.ndarray, frequency: np.ndarray, model: np.ndarray) -> np.ndarray:
    """NaN outside the band."""
    known = np.isfinite(model)
    angular = 2 * np.pi * frequency[known]
    is_in_band = (tau * angular[-1] * _IN_BAND > 1) & (tau * angular[0] < _IN_BAND)
    return np.where(is_in_band, np.interp(-np.log(tau), np.log(angular), np.abs(model[known])), np.nan)


def _screened(points: Points) -> _Data:
    """Without the outliers, and with the larger of the error bars and the scatter."""
    value = np.full(points.value.shape, np.nan, dtype=complex)
    std, shared = np.zeros(value.shape), np.zeros(value.shape)
    has_bars = points.weighting == "variance"
    for row, used in enumerate(points.used):
        found = screen(
            points.frequency[used], points.value[row, used], 1 / points.weight[row, used] if has_bars else None
        )
        scatter = found.fit.noise_variance
        value[row, used] = np.where(found.kept, points.value[row, used], np.nan)
        std[row, used] = np.sqrt(max(scatter, 1.0) if has_bars else scatter) / found.weight
        shared[row] = 1 - scatter if has_bars and scatter < _WIDER_BARS else 0
    return _Data(value, std, shared if points.shared is None else points.shared)


def _invert(
    frequency: np.ndarray, tau: np.ndarray, value: np.ndarray, std: np.ndarray, shared: np.ndarray, unpooled: np.ndarray
) -> Inverted:
    """With the covariance of all errors: those that are smooth do not average out, as the inversion takes them to."""
    used = np.isfinite(value)
    frequency, value, std = frequency[used], value[used], std[used]
    found = invert(frequency, value, 1 / std, tau)
    # What the model misses beyond the noise is smooth too.
    smooth = np.sqrt(shared[used] + max(found.noise**2 - _MISFIT, 0)) * std * np.exp(1j * np.angle(value))
    moves = (found.influence.conj() * smooth) @ smooth_shapes(frequency) / np.sqrt(2)
    moves = np.hstack([moves.real, moves.imag, (found.influence.conj() @ unpooled[:, used].T).real])
    return replace(found, covariance=found.covariance + moves @ moves.T)


def _of_outliers(points: Points, data: _Data) -> list[str]:
    outliers = points.used & ~np.isfinite(data.value)
    if not outliers.any():
        return []
    listed = ", ".join(f"{one:.4g}" for one in points.frequency[outliers.any(axis=0)])
    return [f"Left out the outliers at {listed} Hz{_where(points, np.flatnonzero(outliers.any(axis=1)).tolist())}."]


def _of_misfit(points: Points, data: _Data, model: np.ndarray) -> list[str]:
    """Of the spectrum that is missed most, if any is missed by more than its noise and the grid explain."""
    missed = {}
    for row, used in enumerate(np.isfinite(data.value)):
        frequency, value, std = points.frequency[used], data.value[row, used], data.std[row, used]
        allowed = np.clip(_MISFIT * _rms(std / value), _SMALL_MISFIT, _LARGE_MISFIT)
        residuals = model[row, used] / value - 1
        if allowed < _rms(residuals) < _OF_THE_GRID:
            residuals = least_misfit(frequency, value, 1 / std)
        if _rms(residuals) > allowed:
            missed[row] = (_rms(residuals), *bulk_of(frequency, residuals))
    if not missed:
        return []
    size, low, high = max(missed.values())
    return [
        f"Positive relaxations miss the data by {size:.1%} rms{_where(points, list(missed))}, "
        f"mostly from {low:.3g} to {high:.3g} Hz, so the peaks near there are doubtful. An inductive loop, "
        "a negative resistance, a lossy cable or a drift does that: narrow the band."
    ]


def _where(points: Points, rows: list[int]) -> str:
    return "" if points.time is None else f" in {len(rows)} of the spectra ({list_numbers(points.time, rows)})"


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
