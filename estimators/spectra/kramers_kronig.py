"""The linear Kramers-Kronig test: how well R + jwL + 1/(jwC) + sum of R_m / (1 + jw tau_m) can follow the data.

Every such sum obeys the relations, whatever the signs of its terms, so what it leaves is noise or a violation.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lstsq
from scipy.special import chdtrc
from threadpoolctl import threadpool_limits

from estimators.errors import EstimationError
from estimators.result import Impedance
from estimators.spectra.points import Points, usable_points

_BUILT_TO_PASS = (
    " But this spectrum was built to pass: the adaptive method makes it from relaxations, so the test is no "
    "independent evidence. Test a result of operando or dmfa instead."
)


@dataclass(frozen=True, eq=False)
class KramersKronig:
    """`residuals` are relative to the modulus, by frequency or by [time, frequency]. `mu` is 1 less the ratio
    of the negative resistances to the positive ones. `independent` is false if the spectrum was built to pass."""

    passed: bool
    reason: str
    order: int
    mu: float
    admittance: bool
    frequency: np.ndarray
    residuals: np.ndarray
    independent: bool = True

    @property
    def rms_residual(self) -> float:
        return float(np.sqrt(np.nanmean(np.abs(self.residuals) ** 2)))

    @property
    def max_residual(self) -> float:
        return float(np.nanmax(np.abs([self.residuals.real, self.residuals.imag])))


def kramers_kronig(
    spectrum: Impedance, *, band: tuple[float, float] | None = None, order: int | None = None, mu: float | None = None
) -> KramersKronig:
    """Test a spectrum, or each of a series with one order.

    By default the order, the range of time constants, and impedance or admittance are chosen by Akaike's
    criterion. Giving `mu` takes the first order at which mu falls to that value instead, as lin-KK does.
    """
    points = usable_points(spectrum, band, "auto", 5)
    middle, count = len(points.value) // 2, int(points.used.sum(axis=1).min())
    if order is not None and not 1 <= order <= min(2 * count - 4, 500):
        raise EstimationError(f"With {count} points, the order may be 1 to {min(2 * count - 4, 500)}.")
    with threadpool_limits(1):
        if order or mu is not None:
            tried = (_Model(points, n, 0.0, False) for n in ([order] if order else range(1, min(count, 200) + 1)))
            for model in tried:
                if order or model.fit(middle)[1] <= (mu or 0):
                    break
        else:
            most = min(int(0.8 * count), round(7 * np.log10(points.frequency[-1] / points.frequency[0])) + 6, 80)
            orders = np.unique(np.linspace(2, max(most, 2), 14).round().astype(int))
            models = [
                _Model(points, n, reach, flip) for flip in (False, True) for reach in (0.0, 0.4, 0.8) for n in orders
            ]
            model = min(models, key=lambda model: model.criterion(middle))
        residuals, mus = map(np.array, zip(*map(model.fit, range(len(points.value)))))
    passed, reason = _judge(points, residuals, model.order + 3)
    residuals = residuals[0] if points.time is None else residuals
    if spectrum.built_to_pass:
        reason += _BUILT_TO_PASS
    found = (int(model.order), float(mus[middle]), model.admittance, points.frequency, residuals)
    return KramersKronig(passed, reason, *found, independent=not spectrum.built_to_pass)


class _Model:
    """`reach` is how many decades the time constants pass each end of the band."""

    def __init__(self, points: Points, order: int, reach: float, admittance: bool) -> None:
        self._points, self.order, self._reach, self.admittance = points, order, reach, admittance

    def fit(self, row: int) -> tuple[np.ndarray, float]:
        """The relative residuals of a spectrum, and mu."""
        points, s = self._points, 2j * np.pi * self._points.frequency[:, None]
        slowest, fastest = 1 / np.abs(s[[0, -1], 0]) * 10.0 ** np.array([self._reach, -self._reach])
        terms = np.hstack([s**0, s, 1 / s, 1 / (1 + s * np.geomspace(slowest, fastest, self.order))])
        value = points.value[row] ** (-1 if self.admittance else 1)
        weight = points.weight[row] * np.abs(points.value[row] / value)
        design, target = terms * weight[:, None], value * weight
        scale = np.linalg.norm(design, axis=0)
        stacked = np.vstack([design.real, design.imag]) / scale
        sizes = (
            lstsq(stacked, np.append(target.real, target.imag), 1e-13, check_finite=False, lapack_driver="gelsy")[0]
            / scale
        )
        model = (terms @ sizes) ** (-1 if self.admittance else 1)
        residuals = np.where(points.used[row], (points.value[row] - model) / np.abs(points.value[row]), np.nan)
        return residuals, 1 + sizes[3:].clip(max=0).sum() / (sizes[3:].clip(min=0).sum() + 1e-300)

    def criterion(self, row: int) -> float:
        weighted = self.fit(row)[0] * np.abs(self._points.value[row]) * self._points.weight[row]
        count, unknowns = 2 * self._points.used[row].sum(), self.order + 3
        return count * np.log(np.nansum(np.abs(weighted) ** 2) + 1e-300) + 2 * unknowns * count / max(
            count - unknowns - 1, 0.1
        )


def _judge(points: Points, residuals: np.ndarray, unknowns: int) -> tuple[bool, str]:
    rms = np.sqrt(np.nanmean(np.abs(residuals) ** 2))
    size = f"The residuals, {rms:.3%} rms,"
    if points.weighting == "variance":
        squares = 2 * np.nansum(np.abs(residuals * points.value * points.weight) ** 2)
        free = max(2 * points.used.sum() - unknowns * len(residuals), 1)
        if rms > 5e-4 and squares > 2 * free and chdtrc(free, squares) < 1e-4:
            return False, f"{size} are {np.sqrt(squares / free):.3g} times what the error bars allow."
        caveat = " Noise this large would hide a violation." * bool(rms > 0.03)
        return True, f"{size} are within the error bars, or under 0.05 %.{caveat}"
    # Without error bars, noise is known by being rough, and a violation by being smooth.
    filled = np.nan_to_num(residuals)
    likeness = np.sum(filled[:, 1:] * filled[:, :-1].conj()).real / (np.sum(np.abs(filled) ** 2) + 1e-300)
    if rms > 3e-3 and likeness > 0.3:
        return False, f"{size} follow a trend across frequency."
    if rms > 0.03:
        return False, f"{size} are too large to trust the spectrum."
    return True, f"{size} are {'small' if rms <= 3e-3 else 'without a trend'}."
