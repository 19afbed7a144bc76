"""Operando EIS: follows each tone of a multisine over time, from the skirts about it.

The result is the best linear time-varying approximation. Nothing ties the tones' values together, in either form, so
Kramers-Kronig consistency is not imposed.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from estimators.errors import EstimationError
from estimators.excitation.description import Excitation
from estimators.floats import TINY_AMPLITUDE
from estimators.fourier.skirts import polynomials
from estimators.periodic.distortion import detection_variance
from estimators.periodic.noise import rough_variance
from estimators.periodic.whole_periods import Periodic
from estimators.result import Impedance
from estimators.time_varying.operando.plain import (
    Band,
    Drift,
    Envelopes,
    Orders,
    Solution,
    envelopes,
    least_squares,
    make_band,
)
from estimators.time_varying.operando.regularised import MAX_ORDER, fit_regularised, fit_to_the_record
from estimators.time_varying.series import grid, halvings_to, over_stretches
from instruments.excitation.tones import second_harmonic_is_alone

_MAX_DRIFT_ORDER = 400  # a little above the most that the regularised form takes by itself
_MAX_TONES = 2000  # each costs a regression, so more would take minutes
_FEWEST_PERIODS = 3  # with fewer, the bins between the harmonics cannot show both a change and the noise
_TIMES_PER_ORDER = 2  # at least, of the orders that the cell uses, so that the course between the times is known
_MOSTLY_ALONE = 0.8  # of the second harmonics must be free of other products for Z_22 to be tracked unasked
_NEAREST_LINES = 2  # of each parity, one on either side, which show the distortion beside a tone

# The orders of the plain form, which follow from that of the impedance
_PERIODS_PER_DISTORTION_ORDER = 4  # so that the skirts of neighbouring lines stay apart
_DRIFT_FACTOR = 3  # the drift is far stronger than the change of a tone, and needs more orders for the same error
_DRIFT_EXTRA = 6  # orders more, which it needs even if the impedance is steady
_DRIFT_BEYOND_PERIODS = 2  # orders; a higher one would begin to mimic the lowest tone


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
    are_in_range = 0 <= (order or 0) <= MAX_ORDER and 0 <= (drift_order or 0) <= _MAX_DRIFT_ORDER
    if drift not in ("basis", "difference") or not are_in_range:
        raise EstimationError(
            f"Give an order up to {MAX_ORDER}, a drift order up to {_MAX_DRIFT_ORDER}, "
            "and drift by basis or difference."
        )
    with threadpool_limits(1):  # the matrices are too small for threads to pay
        return over_stretches(
            excitation, _FEWEST_PERIODS, lambda one: _track(one, order, drift_order, drift, second_harmonic)
        )


def _track(
    periodic: Periodic, order: int | None, drift_order: int | None, drift: Drift, second: bool | None
) -> Impedance:
    if periodic.tones.size > _MAX_TONES:
        raise EstimationError(
            f"The excitation has {periodic.tones.size} tones, and operando takes {_MAX_TONES}. Use stft."
        )
    power = np.abs(periodic.spectra[1, :: periodic.periods]) ** 2 + TINY_AMPLITUDE**2
    if order is None:
        orders, bands, solutions = fit_to_the_record(periodic, power, drift_order, drift)
    else:
        orders = _plain_orders(periodic.periods, order, drift_order, drift)
        bands, solutions = _fit_plain(periodic, periodic.tones, orders, power)

    in_use = np.array([one.kept[: orders.impedance + 1].sum() for one in solutions])
    step = periodic.periods / (_TIMES_PER_ORDER * in_use.max())
    times = grid(periodic.periods, halvings_to(periodic.periods, step))
    # The polynomials run from -1 to 1 between half a sample before the first and half a sample after the last.
    places = 2 * (times + 1 / 2 / periodic.size) / periodic.periods - 1
    basis = polynomials(places, max(orders.impedance, orders.distortion))
    tones = envelopes(solutions, basis)
    ratio = periodic.ratio + tones.residual / tones.drive
    settings = {"order": orders.impedance, "drift_order": orders.drift, "drift": drift, "regularised": order is None}
    result = periodic.result(
        ratio,
        _noise_variance(periodic, bands, solutions, tones, ratio),
        detection_variance(periodic, times),
        time=periodic.start + times * periodic.period,
        levels={name: level / np.abs(ratio * tones.drive) for name, level in _levels(bands, solutions, basis).items()},
        settings={**settings, "effective_orders": in_use.round(1).tolist()},
    )

    alone = _alone_second_harmonics(periodic, second)
    if not alone.any():
        return result
    fit = fit_regularised if order is None else _fit_plain
    _, doubled = fit(periodic, 2 * periodic.tones[alone], orders, power)
    return replace(result, harmonics={2: _second_harmonic(result, alone, envelopes(doubled, basis), tones)})


def _plain_orders(periods: int, order: int, drift_order: int | None, drift: Drift) -> Orders:
    if order >= periods:
        raise EstimationError(f"With {periods} periods, the order must be lower than that. Lower it, or leave it out.")
    if drift_order is None:
        drift_order = min(_DRIFT_FACTOR * order + _DRIFT_EXTRA, periods + _DRIFT_BEYOND_PERIODS)
    return Orders(order, min(order, periods // _PERIODS_PER_DISTORTION_ORDER), drift_order, drift)


def _fit_plain(
    periodic: Periodic, lines: np.ndarray, orders: Orders, power: np.ndarray
) -> tuple[list[Band], list[Solution]]:
    bands = [make_band(periodic, int(line), orders) for line in lines]
    return bands, least_squares(bands, power)


def _noise_variance(
    periodic: Periodic, bands: Sequence[Band], solutions: Sequence[Solution], tones: Envelopes, ratio: np.ndarray
) -> np.ndarray:
    """The variance of the ratio, by [time, tone].

    Noise on the drive enters it times the ratio of the moment, but the residual holds that noise times the mean ratio.
    So the drive's share of the variance is scaled up wherever the ratio is above its mean.
    """
    of_drive = np.array([rough_variance(band.drive) / one.noise for band, one in zip(bands, solutions)])
    share = np.minimum(of_drive * np.abs(periodic.ratio) ** 2, 1)
    swell = np.maximum(np.abs(ratio / periodic.ratio) ** 2 - 1, 0)
    return tones.variance * (1 + share * swell) / np.abs(tones.drive) ** 2


def _levels(bands: Sequence[Band], solutions: Sequence[Solution], basis: np.ndarray) -> dict[str, np.ndarray]:
    """The rms of what lies beside each tone, by [time, tone] or by tone."""

    def distortion(band: Band, solution: Solution, parity: int) -> np.ndarray:
        terms = [term for term in band.terms if term.kind == "distortion" and term.line % 2 == parity]
        nearest = terms[:_NEAREST_LINES]  # a band lists its terms from the centre outwards
        if not nearest:
            return np.full(len(basis), np.nan)
        lines = [basis[:, : term.count] @ solution.residual[term.columns] for term in nearest]
        return np.sqrt(np.mean(np.abs(lines) ** 2, axis=0))

    even = np.column_stack([distortion(band, one, parity=0) for band, one in zip(bands, solutions)])
    odd = np.column_stack([distortion(band, one, parity=1) for band, one in zip(bands, solutions)])
    return {"even_distortion": even, "odd_distortion": odd, "noise": np.sqrt([one.noise for one in solutions])}


def _alone_second_harmonics(periodic: Periodic, is_wanted: bool | None) -> np.ndarray:
    """For each tone, whether its Z_22 is to be tracked."""
    alone = second_harmonic_is_alone(periodic.tones, periodic.size) & (not periodic.potentiostatic)
    if is_wanted and not alone.any():
        raise EstimationError('Z_22 over time needs current control, and tones from grid = "second-harmonic".')
    if is_wanted is None:
        is_wanted = bool(alone.mean() > _MOSTLY_ALONE)
    return alone & is_wanted


def _second_harmonic(result: Impedance, alone: np.ndarray, doubled: Envelopes, tones: Envelopes) -> Impedance:
    """Z_22(w, t) = V_2(t) / I_1(t)^2 with peak phasors, which are twice the envelopes of the lines."""
    divisor = 2 * tones.drive[:, alone] ** 2
    value, std = np.full(result.value.shape, np.nan, dtype=complex), np.full(result.value.shape, np.nan)
    value[:, alone], std[:, alone] = doubled.residual / divisor, np.sqrt(doubled.variance) / np.abs(divisor)
    return Impedance(result.frequency, value, std, result.time)
