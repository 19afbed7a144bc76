"""Operando EIS with nothing set by hand: generous orders, which the priors of `evidence` then shrink to the record."""

from collections.abc import Sequence

import numpy as np

from estimators.periodic.whole_periods import Periodic
from estimators.time_varying.operando.evidence import solve_with_priors
from estimators.time_varying.operando.plain import Band, Drift, Orders, Solution, make_band

MAX_ORDER = 192

_FIRST_ORDER = 48  # enough for a smooth charge; it is doubled while the highest orders still carry signal
_ORDERS_PER_PERIOD = 1.5  # beyond this, the skirts of neighbouring harmonics overlap throughout the record
_DISTORTION_SHARE, _LEAST_DISTORTION = 3, 4  # distortion is weaker, and gets a third of the orders
_DRIFT_FACTOR, _DRIFT_EXTRA = 2, 8  # the drift is far stronger, and gets twice as many and a few more
_LEAKAGE_ORDER = 6
_DECAY_RATES = 2.0 ** np.arange(-4, 2)  # in harmonics, of the transient with which a record may start
_TOP_SHARE = 8  # the highest eighth of the orders shows whether more are needed
_IN_USE, _MATTERS = 0.75, 1e-4  # the data's share in those orders, and their size beside the tone


def fit_to_the_record(
    periodic: Periodic, power: np.ndarray, drift_order: int | None, drift: Drift
) -> tuple[Orders, list[Band], list[Solution]]:
    """About the tones. `power` is that of the response on each harmonic."""
    most = min(int(_ORDERS_PER_PERIOD * periodic.periods) + 2, MAX_ORDER)
    highest = min(most, _FIRST_ORDER)
    while True:
        orders = Orders(
            impedance=highest,
            distortion=min(highest, max(highest // _DISTORTION_SHARE, _LEAST_DISTORTION)),
            drift=_DRIFT_FACTOR * highest + _DRIFT_EXTRA if drift_order is None else drift_order,
            drift_by=drift,
            tone_outside=highest,
            leakage=_LEAKAGE_ORDER,
        )
        bands, solutions = fit_regularised(periodic, periodic.tones, orders, power)
        if highest == most or not _needs_more_orders(solutions, power[periodic.tones]):
            return orders, bands, solutions
        highest = min(2 * highest, most)


def fit_regularised(
    periodic: Periodic, lines: np.ndarray, orders: Orders, power: np.ndarray
) -> tuple[list[Band], list[Solution]]:
    bands = [_with_transient(make_band(periodic, int(line), orders), periodic.periods) for line in lines]
    return bands, solve_with_priors(bands, power)


def _with_transient(band: Band, periods: int) -> Band:
    """Decays from the first sample, which polynomials follow badly. Far from zero frequency they pass for leakage."""
    if not band.is_near_drift:
        return band
    decays = periods / (periods * _DECAY_RATES + 1j * band.bins[:, None])
    return band.with_term("transient", 0, np.hstack([decays.real, decays.imag]))


def _needs_more_orders(solutions: Sequence[Solution], power: np.ndarray) -> bool:
    count = len(solutions[0].covariance)
    top = slice(count - max(count // _TOP_SHARE, 2), count)
    return any(
        one.kept[top].mean() > _IN_USE and np.linalg.norm(one.residual[top]) > _MATTERS * np.sqrt(own)
        for one, own in zip(solutions, power)
    )
