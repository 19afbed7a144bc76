"""Operando EIS: Z(w, t) = sum over p of Z_p(w) b_p(t), with b_p the Legendre polynomials.

The distortions on the other harmonics and the drift are expanded in the same way, and all is solved by
regression on the spectrum, in a band about each tone (`bands`). The result is the best linear time-varying
approximation. By default the expansion is regularised (`evidence`); nothing ties the tones' values together,
so Kramers-Kronig consistency is not imposed.
"""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation
from estimators.fourier.skirts import polynomials
from estimators.periodic.distortion import detection_variance
from estimators.periodic.noise import rough_variance
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance, widening
from estimators.time_varying.operando.bands import Band, Drift, Orders, make_band
from estimators.time_varying.operando.evidence import Posterior, solve
from estimators.time_varying.series import grid, over_stretches
from instruments.excitation.tones import second_harmonic_is_alone

_FIRST_ORDER, _MAX_ORDER, _MAX_TONES = 48, 192, 2000


def operando(
    excitation: Excitation,
    *,
    order: int | None = None,
    drift_order: int | None = None,
    drift: Drift = "basis",
    second_harmonic: bool | None = None,
) -> Impedance:
    """Giving `order` selects the paper's plain least squares, whose error bars leave out the truncation.

    `levels` holds the noise and the even and odd distortion beside each tone, relative to its response.
    Z_22(w, t) is tracked too if the current is controlled and most second harmonics are free of other products.
    """
    if drift not in ("basis", "difference") or not (0 <= (order or 0) <= _MAX_ORDER and 0 <= (drift_order or 0) <= 400):
        raise EstimationError(
            f"Give an order up to {_MAX_ORDER}, a drift order up to 400, and drift by basis or difference."
        )
    with threadpool_limits(1):  # the matrices are too small for threads to pay
        return over_stretches(excitation, 3, lambda one: _track(one, order, drift_order, drift, second_harmonic))


class _Fit:
    """The solved bands about some lines, and what they say over time."""

    def __init__(self, periodic: Periodic, lines: np.ndarray, orders: Orders) -> None:
        self.bands = [make_band(periodic, int(line), orders) for line in lines]
        power = np.abs(periodic.spectra[1, :: periodic.periods]) ** 2 + 1e-200
        self.posteriors = solve(
            self.bands, {line: power[line] for line in (*periodic.tones, *lines)}, orders.regularised
        )
        self._response = np.sqrt(power[lines])
        self._basis = polynomials(
            2 * (grid(periodic.periods) + 0.5 / periodic.size) / periodic.periods - 1,
            max(orders.impedance, orders.distortion),
        )
        own = self._basis[:, : orders.impedance + 1]
        self.residual, self.drive = (
            own @ np.column_stack([getattr(one, name)[: own.shape[1]] for one in self.posteriors])
            for name in ("residual", "drive")
        )
        free = np.array([max(one.misfit.size - one.kept.sum(), 20) for one in self.posteriors])
        self.variance = np.column_stack(
            [np.sum((own @ one.covariance) * own.conj(), axis=1).real for one in self.posteriors]
        )
        self.variance *= widening(free)
        self.kept = np.array([one.kept[: own.shape[1]] for one in self.posteriors])

    @property
    def unresolved(self) -> np.ndarray:
        """For each line, whether even the highest orders carry signal that matters."""
        count = self.kept.shape[1]
        top = slice(count - max(count // 8, 2), count)
        size = np.array([np.linalg.norm(one.residual[top]) for one in self.posteriors]) / self._response
        return (self.kept[:, top].mean(axis=1) > 0.75) & (size > 1e-4)

    def distortion(self, parity: int) -> np.ndarray:
        """The power [time, line] of the even or odd distortion in each band."""
        return np.column_stack([self._distortion(band, one, parity) for band, one in zip(self.bands, self.posteriors)])

    def _distortion(self, band: Band, posterior: Posterior, parity: int) -> np.ndarray:
        terms = [term for term in band.terms if term.kind == "distortion" and term.line % 2 == parity][:2]
        if not terms:
            return np.full(len(self._basis), np.nan)
        envelopes = np.array([self._basis[:, : term.count] @ posterior.residual[term.columns] for term in terms])
        return np.mean(np.abs(envelopes) ** 2, axis=0)


def _track(
    periodic: Periodic, order: int | None, drift_order: int | None, drift: Drift, second: bool | None
) -> Impedance:
    if periodic.tones.size > _MAX_TONES:
        raise EstimationError(
            f"The excitation has {periodic.tones.size} tones, and operando takes {_MAX_TONES}. Use stft."
        )
    # Beyond this order, the skirts of neighbouring harmonics overlap throughout the record.
    most = min(int(1.5 * periodic.periods) + 2, _MAX_ORDER)
    if order is not None and order >= periodic.periods:
        raise EstimationError(
            f"With {periodic.periods} periods, the order must be lower than that. Lower it, or leave it out."
        )
    highest = min(most, _FIRST_ORDER) if order is None else order
    while True:
        usual_drift = 2 * highest + 8 if order is None else min(3 * highest + 6, periodic.periods + 2)
        distortion_order = min(highest, max(highest // 3, 4)) if order is None else min(order, periodic.periods // 4)
        orders = Orders(
            highest, distortion_order, usual_drift if drift_order is None else drift_order, drift, order is None
        )
        fit = _Fit(periodic, periodic.tones, orders)
        if order is not None or highest == most or not fit.unresolved.any():
            break
        highest = min(2 * highest, most)

    ratio, drive_power = periodic.ratio + fit.residual / fit.drive, np.abs(fit.drive) ** 2
    even, odd = fit.distortion(0), fit.distortion(1)
    noise = np.array([one.noise for one in fit.posteriors])
    response = np.abs(ratio * fit.drive)
    # The drive's noise counts by the ratio of the moment, and the residual holds it by the mean ratio.
    drive_noise = np.array([rough_variance(band.drive) for band in fit.bands]) / noise
    swell = np.maximum(np.abs(ratio / periodic.ratio) ** 2 - 1, 0) * np.minimum(
        drive_noise * np.abs(periodic.ratio) ** 2, 1
    )
    levels = {"even_distortion": np.sqrt(even), "odd_distortion": np.sqrt(odd), "noise": np.sqrt(noise)}
    settings = {"order": highest, "drift_order": orders.drift, "drift": drift, "regularised": orders.regularised}
    settings["effective_orders"] = fit.kept.sum(axis=1).round(1).tolist()
    time = periodic.start + grid(periodic.periods) * periodic.period
    result = periodic.result(
        ratio,
        fit.variance * (1 + swell) / drive_power,
        detection_variance(periodic, grid(periodic.periods)),
        time=time,
        levels={name: level / response for name, level in levels.items()},
        settings=settings,
    )
    alone = second_harmonic_is_alone(periodic.tones, periodic.size)
    if second and (periodic.potentiostatic or not alone.any()):
        raise EstimationError('Z_22 over time needs current control, and tones from grid = "second-harmonic".')
    if second or (second is None and alone.mean() > 0.8 and not periodic.potentiostatic):
        result = replace(result, harmonics={2: _second_harmonic(periodic, alone, orders, fit.drive, time)})
    return result


def _second_harmonic(
    periodic: Periodic, alone: np.ndarray, orders: Orders, drive: np.ndarray, time: np.ndarray
) -> Impedance:
    """Z_22(w, t) = V_2(t) / I_1(t)^2 with peak phasors, which are twice the envelopes of the lines."""
    fit, divisor = _Fit(periodic, 2 * periodic.tones[alone], orders), 2 * drive[:, alone] ** 2
    value, std = np.full(drive.shape, np.nan, dtype=complex), np.full(drive.shape, np.nan)
    value[:, alone], std[:, alone] = fit.residual / divisor, np.sqrt(fit.variance) / np.abs(divisor)
    return Impedance(periodic.frequency, value, std, time)
