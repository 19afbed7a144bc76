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
_NOTABLE_FACTOR = 2  # a bar that grows by this factor is worth a warning
_NOTABLE_SIZE = 1e-3  # unless the error is below this share of the value, which few users would mind
_LARGE = 0.01  # a relative error that is worth a warning as soon as it passes the method's own bar
_HOPELESS = 0.5  # a point of a series with this relative error says nothing, and is declined
_NEAR_ZERO = 0.7  # a point is declined if the bound of its admittance reaches this share of the way to zero


@dataclass(frozen=True)
class Audit:
    """`rate` is the cycles a second of what the result missed, or 0 if it missed nothing worth a warning."""

    result: Impedance
    rate: float


def audit(result: Impedance, excitation: Excitation) -> Audit:
    """The result with error bars that hold what the record shows, and with remarks on where they grew.

    The variance of a point becomes the sum of the method's own, of the noise beyond its mean level at that time, of the
    error that the residual shows, and of a spur that the tone has taken up. A stationary result is held to the whole
    course of the cell, since that is what it will be taken for.
    """
    value, std = np.atleast_2d(result.value), np.atleast_2d(result.std)
    size = np.abs(value)
    noise = std if result.noise_std is None else np.atleast_2d(result.noise_std)
    found = _against_the_stretches(result, excitation)

    own = np.sqrt(std**2 + (found.loudness - 1) * np.nan_to_num(noise) ** 2)
    missed = np.sqrt(found.missed) * size
    widened = np.where(missed > 0, np.hypot(np.nan_to_num(own), missed), own)
    has_grown = (missed > _NOTABLE_SIZE * size) & ~(widened < _NOTABLE_FACTOR * own)  # also where `own` is unknown
    is_large = (missed > _LARGE * size) & (missed > own)
    found.is_notable = has_grown | is_large

    widened = np.hypot(widened, found.odd * size)
    if excitation.kind in ("periodic", "tones") and np.all(np.diff(result.frequency) > 0):
        widened, scatter = _against_the_other_tones(result, widened, found)
        noise = noise * np.sqrt(scatter)

    is_hopeless = found.is_notable & (missed > _HOPELESS * size)
    if result.potentiostatic:
        # The admittance was estimated. If that may be far smaller than it seems, the impedance may be far larger.
        reach = DISC_95 * np.nan_to_num(widened / size)
        widened = widened / (1 - np.minimum(reach, _NEAR_ZERO))
        is_hopeless |= reach > _NEAR_ZERO
    if result.time is not None and not np.all(is_hopeless | np.isnan(value)):
        found.is_declined = is_hopeless

    if not np.array_equal(widened, std, equal_nan=True):
        result = replace(
            result,
            value=np.where(found.is_declined, np.nan, value).reshape(result.value.shape),
            std=np.where(found.is_declined, np.nan, widened).reshape(result.value.shape),
            noise_std=np.hypot(noise * np.sqrt(found.loudness), found.odd * size).reshape(result.value.shape),
        )
    notes, warnings = audit_remarks(result, excitation, found)
    return Audit(result.remarked(notes, warnings), found.rate if found.is_notable.any() else 0.0)


def _against_the_other_tones(result: Impedance, std: np.ndarray, found: Findings) -> tuple[np.ndarray, np.ndarray]:
    """`std` widened where tones disagree, and the factor on the variance where all of them scatter.

    What is found is also entered in `found`.
    """
    value = np.atleast_2d(result.value)
    size = np.abs(value)
    compared = disagreement(result.frequency, value, std)
    std = np.hypot(std * np.sqrt(compared.scatter), compared.odd * size)
    off_the_network = odd_against_a_network(replace(result, std=std.reshape(result.std.shape)))
    std = np.hypot(std, off_the_network * size)
    found.odd = np.hypot(np.hypot(found.odd, compared.odd), off_the_network)
    found.scatters = (compared.scatter > 1) & (std > _NOTABLE_SIZE * size)
    return std, compared.scatter


def _against_the_stretches(result: Impedance, excitation: Excitation) -> Findings:
    """What the residual of each stretch shows. A point that several stretches gave takes the worst of them."""
    found = Findings(np.atleast_2d(result.value).shape)
    for stretch in excitation.stretches:
        checked = check_stretch(result, stretch)
        if checked is None:
            continue
        points = np.ix_(checked.rows, checked.columns)
        found.missed[points] = np.fmax(found.missed[points], checked.missed)
        found.odd[checked.columns] = np.maximum(found.odd[checked.columns], checked.circling)
        found.rate = max(found.rate, checked.rate)
        if result.method in _POOL_THEIR_NOISE:
            found.loudness[points] = checked.loudness
        if checked.burst is not None and not excitation.is_sweep:
            found.bursts.append(checked.burst)
    return found
