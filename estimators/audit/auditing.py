"""Holds a result against its record, and widens its error bars to what the record shows."""

from dataclasses import dataclass, replace

import numpy as np

from estimators.audit.neighbours import disagreement
from estimators.audit.odd_tone import odd_against_a_network
from estimators.audit.remarks import Findings, audit_remarks
from estimators.audit.stretch_check import check_stretch
from estimators.excitation.description import Excitation
from estimators.result import DISC_95, Impedance

_POOL_THEIR_NOISE = ("operando", "dmfa", "local-polynomial")  # these take it to be the same throughout a stretch
_NOTABLE_FACTOR, _NOTABLE_SIZE = 2, 1e-3  # a bar is worth a warning if it grows that much, to that share of the value
_LARGE = 0.01  # an error that is worth one as soon as it passes the method's own bar
_HOPELESS = 0.5  # a relative error, at which a point of a series is declined
_NEAR_ZERO = 0.7  # of an admittance; if its bound reaches that far towards zero, the point is declined


@dataclass(frozen=True)
class Audit:
    """`rate` is the cycles a second of what the result missed, or 0 if it missed nothing worth a warning."""

    result: Impedance
    rate: float


def audit(result: Impedance, excitation: Excitation) -> Audit:
    """A stationary result is held to the whole course of the cell, since that is what it will be taken for."""
    value, std = np.atleast_2d(result.value), np.atleast_2d(result.std)
    size, noise = np.abs(value), std if result.noise_std is None else np.atleast_2d(result.noise_std)
    found = _against_the_stretches(result, excitation)

    own = np.sqrt(std**2 + (found.loudness - 1) * np.nan_to_num(noise) ** 2)
    missed = np.sqrt(found.missed) * size
    widened = np.where(missed > 0, np.hypot(np.nan_to_num(own), missed), own)
    has_grown = (missed > _NOTABLE_SIZE * size) & ~(widened < _NOTABLE_FACTOR * own)
    found.is_notable = has_grown | ((missed > _LARGE * size) & (missed > own))

    widened = np.hypot(widened, found.odd * size)
    if excitation.kind in ("periodic", "tones") and np.all(np.diff(result.frequency) > 0):
        compared = disagreement(result.frequency, value, widened)
        widened = np.hypot(widened * np.sqrt(compared.scatter), compared.odd * size)
        found.odd, noise = np.hypot(found.odd, compared.odd), noise * np.sqrt(compared.scatter)
        odd = odd_against_a_network(replace(result, std=widened.reshape(result.std.shape)))
        widened, found.odd = np.hypot(widened, odd * size), np.hypot(found.odd, odd)
        found.scatters = (compared.scatter > 1) & (widened > _NOTABLE_SIZE * size)

    is_hopeless = found.is_notable & (missed > _HOPELESS * size)
    if result.potentiostatic:
        # The admittance was estimated. If that may be far smaller than it seems, the impedance may be far larger.
        reach = DISC_95 * np.nan_to_num(widened / size)
        widened, is_hopeless = widened / (1 - np.minimum(reach, _NEAR_ZERO)), is_hopeless | (reach > _NEAR_ZERO)
    if result.time is not None and not np.all(is_hopeless | np.isnan(value)):
        found.is_declined = is_hopeless

    if not np.array_equal(widened, std, equal_nan=True):
        result = replace(
            result,
            value=np.where(found.is_declined, np.nan, value).reshape(result.value.shape),
            std=np.where(found.is_declined, np.nan, widened).reshape(result.value.shape),
            noise_std=np.hypot(noise * np.sqrt(found.loudness), found.odd * size).reshape(result.value.shape),
        )
    return Audit(
        result.remarked(*audit_remarks(result, excitation, found)), found.rate if found.is_notable.any() else 0.0
    )


def _against_the_stretches(result: Impedance, excitation: Excitation) -> Findings:
    found = Findings(np.atleast_2d(result.value).shape)
    for checked in filter(None, (check_stretch(result, stretch) for stretch in excitation.stretches)):
        points = np.ix_(checked.rows, checked.columns)
        found.missed[points] = np.fmax(found.missed[points], checked.missed)
        found.odd[checked.columns] = np.maximum(found.odd[checked.columns], checked.circling)
        found.rate = max(found.rate, checked.rate)
        if result.method in _POOL_THEIR_NOISE:
            found.loudness[points] = checked.loudness
        if checked.burst is not None and not excitation.is_sweep:
            found.bursts.append(checked.burst)
    return found
