"""Operando EIS with nothing set by hand: generous orders, which the priors of `evidence` then shrink to the record."""

from collections.abc import Sequence

import numpy as np

from estimators.periodic.whole_periods import Periodic
from estimators.time_varying.operando.evidence import solve_with_priors
from estimators.time_varying.operando.plain import Band, Drift, Orders, Solution, make_band

MAX_ORDER = 192
"""The work grows as the cube of the order, and a cell that needs more is better served by dmfa."""

_FIRST_ORDER = 48  # enough for a smooth charge; it is doubled while the highest orders still carry signal
_ORDERS_PER_PERIOD = 1.5  # beyond this, the skirts of neighbouring harmonics overlap throughout the record
_EXTRA_ORDERS = 2  # beyond those, so that a record of very few periods can still bend
_DISTORTION_SHARE = 3  # distortion is weaker, and gets a third of the orders
_LEAST_DISTORTION = 4  # but this many in any case, to follow it through a charge
_DRIFT_FACTOR = 2  # the drift is far stronger, and gets twice as many
_DRIFT_EXTRA = 8  # and this many more, which a short record needs
_LEAKAGE_ORDER = 6  # twice that of the plain form, since the priors remove what is not needed
_DECAY_RATES = 2.0 ** np.arange(-4, 2)  # in harmonics, of the transient with which a record may start

# Whether more orders are needed
_TOP_SHARE = 8  # the highest eighth of the orders is looked at
_FEWEST_TOP = 2  # orders, an even and an odd one, since a symmetric change has only one kind
_IN_USE = 0.75  # the data's share in those orders, above which they hold more than noise
_MATTERS = 1e-4  # their size beside the tone, below which more orders would gain nothing of use


def fit_to_the_record(
    periodic: Periodic, power: np.ndarray, drift_order: int | None, drift: Drift
) -> tuple[Orders, list[Band], list[Solution]]:
    """Fits the bands about the tones, with as many orders as they need. `power` is the response's by harmonic."""
    most = min(int(_ORDERS_PER_PERIOD * periodic.periods) + _EXTRA_ORDERS, MAX_ORDER)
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
    """Whether the highest orders of any tone carry a signal that matters. `power` is that of each tone."""
    count = len(solutions[0].covariance)
    top = slice(count - max(count // _TOP_SHARE, _FEWEST_TOP), count)
    return any(
        one.kept[top].mean() > _IN_USE and np.linalg.norm(one.residual[top]) > _MATTERS * np.sqrt(own)
        for one, own in zip(solutions, power)
    )
