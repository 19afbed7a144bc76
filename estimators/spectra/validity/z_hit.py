"""Z-HIT, which rebuilds the modulus from the phase. A drift changes the modulus more than the phase, and so shows.

With x = ln w, it is ln|Z| = constant + (2/pi) * integral of phase dx - (pi/6) * d(phase)/dx, after Ehm et al. (2000).
That is the start of a series, so it errs by itself where the phase turns sharply.
"""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from estimators.inputs import SpectrumLike, also_as_arrays, as_spectrum
from estimators.result import Impedance, by_time
from estimators.spectra.points import one_thread, usable_points
from estimators.spectra.validity.causal import CausalFit
from estimators.spectra.validity.kramers_kronig import KramersKronig, kramers_kronig
from estimators.spectra.validity.screening import FEWEST_POINTS
from instruments.display.result import Result

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart

_KNOTS_PER_DECADE = 2.5  # of the spline through the phase; more would follow the noise, which the slope magnifies
_POINTS_PER_KNOT = 2  # at the least, so that the spline still smooths
_DEGREE = 3  # of the spline
_NOISE_GAIN = 2.5  # the largest residual that noise gives, over its rms: that of the modulus, and of the phase's slope
_TRUSTED = (1.0, 1000.0)  # hertz, where the constant is found: too fast for drift, and too slow for the cables
_FEWEST_TRUSTED = 5  # points there; with fewer, all points serve
_NEGATIVE = 0.1  # of the modulus and of the points, by which a real part must be negative to count as such


@dataclass(frozen=True, eq=False, repr=False)
class ZHit(Result):
    """The modulus of a spectrum as rebuilt from its phase, as `z_hit` returns it.

    Residuals that lie within `own_error` and `noise` together say nothing about the cell. The results are NaN for a
    spectrum with a negative resistance, where the formula fails.

    Attributes
    ----------
    frequency
        The frequencies within the band, in hertz.
    modulus
        The rebuilt modulus in ohms, by frequency, or by `[time, frequency]` for a series.
    residuals
        The rebuilt modulus divided by the measured one, minus 1, in the same shape.
    own_error
        The error of the formula itself: the residuals that a valid spectrum of this shape would have.
    noise
        For each spectrum, about the most that its scatter adds to a residual.
    time
        The times of a series in seconds, or the numbers of its spectra. It is None for one spectrum.
    spectrum
        The spectrum or series that was checked.

    Examples
    --------
    >>> import eisbench as eb
    >>> rebuilt = eb.z_hit(eb.sample_file("spectrum"))
    >>> bool(rebuilt.max_residual < rebuilt.limit + rebuilt.noise)  # no sign of drift
    True
    """

    frequency: np.ndarray
    modulus: np.ndarray
    residuals: np.ndarray
    own_error: np.ndarray
    noise: np.ndarray
    time: np.ndarray | None = field(default=None, kw_only=True)
    spectrum: Impedance | None = field(default=None, kw_only=True)

    @property
    def max_residual(self) -> float:
        """The largest magnitude of any residual, as a fraction of the modulus."""
        return float(np.fmax.reduce(np.abs(self.residuals), axis=None))

    @property
    def limit(self) -> float:
        """The largest error of the formula itself, as a fraction of the modulus."""
        return float(np.fmax.reduce(np.abs(self.own_error), axis=None))

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with a row for each point: the rebuilt `modulus_ohm`, the `residual` and the `own_error`."""
        import pandas as pd

        parts = {"modulus_ohm": self.modulus, "residual": self.residuals, "own_error": self.own_error}
        return pd.DataFrame(
            {
                **by_time(self.time, self.spectrum, self.frequency.size),
                "frequency_hz": np.resize(self.frequency, self.modulus.size),
                **{name: part.ravel() for name, part in parts.items()},
            }
        )

    def _headline(self) -> str:
        if np.isnan(self.limit):
            return "it does not apply to a negative resistance"
        return f"the modulus is rebuilt to within {self.max_residual:.2%}, and the formula errs by {self.limit:.2%}"

    def _chart(self) -> "Chart":
        from estimators.plots.fits import residuals_chart

        return residuals_chart(None, None, self)


@also_as_arrays(2)
def z_hit(spectrum: SpectrumLike, *, band: tuple[float, float] | None = None) -> ZHit:
    """Check a spectrum for drift by rebuilding its modulus from its phase (Z-HIT).

    A drift changes the modulus more than the phase, and so shows as a difference between the rebuilt and the measured
    modulus. Each spectrum of a series is checked by itself.

    Parameters
    ----------
    spectrum
        A spectrum or a series, in any form that `fit_circuit` takes.
    band
        The lowest and the highest frequency to use, in hertz. By default all are used.

    Returns
    -------
    ZHit
        The rebuilt modulus, its residuals, and how large those could be without any drift.

    Examples
    --------
    >>> import eisbench as eb
    >>> round(eb.z_hit(eb.sample_file("spectrum")).max_residual, 2)
    0.01
    """
    spectrum = as_spectrum(spectrum)
    return z_hit_after(kramers_kronig(spectrum, band=band), spectrum, band)


def z_hit_after(test: KramersKronig, spectrum: Impedance, band: tuple[float, float] | None) -> ZHit:
    """The outliers that its `test` has found do not enter the phase."""
    points = usable_points(spectrum, band, "modulus", FEWEST_POINTS)
    modulus, own_error = np.full((2, *points.value.shape), np.nan)
    noise = np.full(len(points.value), np.nan)
    with one_thread():
        for row, (used, verdict) in enumerate(zip(points.used, test.verdicts)):
            frequency, value = points.frequency[used], points.value[row, used]
            if np.mean(value.real < -_NEGATIVE * np.abs(value)) > _NEGATIVE:
                continue
            sound = ~np.isin(frequency, verdict.outliers)
            fit = CausalFit(frequency[sound], value[sound], 1 / np.abs(value[sound]))
            drift = fit.drift()
            causal, noise[row] = fit.model_at(frequency, drift.sizes), _NOISE_GAIN * np.sqrt(drift.left.mean())
            modulus[row, used], of_causal = _moduli(frequency, np.array([value, causal]), sound)
            own_error[row, used] = of_causal / np.abs(causal) - 1
    parts = (modulus, modulus / np.abs(points.value) - 1, own_error, noise)
    return ZHit(points.frequency, *(part[points.rows_of_result] for part in parts), time=points.time, spectrum=spectrum)


def _moduli(frequency: np.ndarray, values: np.ndarray, sound: np.ndarray) -> np.ndarray:
    """[spectrum, frequency], from the points that are `sound`: no outliers."""
    from scipy.interpolate import BSpline

    x = np.log(frequency)
    pieces = int(min(_KNOTS_PER_DECADE * np.ptp(x) / np.log(10), (sound.sum() - _DEGREE) / _POINTS_PER_KNOT))
    knots = np.pad(np.quantile(np.unique(x), np.linspace(0, 1, max(pieces, 1) + 1)), _DEGREE, mode="edge")
    design = BSpline.design_matrix(x[sound], knots, _DEGREE).toarray()
    measured_phase = np.unwrap(np.angle(values[:, sound])).T
    phase = BSpline(knots, np.linalg.lstsq(design, measured_phase, rcond=None)[0], _DEGREE)
    logs = (2 / np.pi * phase.antiderivative()(x) - np.pi / 6 * phase(x, 1)).T
    trusted = sound & (frequency >= _TRUSTED[0]) & (frequency <= _TRUSTED[1])
    if trusted.sum() < _FEWEST_TRUSTED:
        trusted = sound
    constant = np.mean((np.log(np.abs(values)) - logs)[:, trusted], axis=1, keepdims=True)
    return np.exp(logs + constant)
