"""How much of a branch's second harmonic shows at the mouth of a transmission line.

That is the mean of a(w)^2 a(2w) along the line, where a is the current in the branch for a unit current at the mouth.
At x from 0 to 1, the rail carries  through + near exp(-b x) - far exp(-b (1 - x)),  and the wall takes what it loses.
So the mean is one of exponentials, none of which can overflow.
"""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from virtualcell.model.dual import Dual, chained, in_one_step

_RAIL, _WALL = 0, 1
_ZERO = Dual(0.0)
_FLAT = 1e-6  # the span of an exponent below which the exact mean would cancel, and that of the ends is as good
_REFLECTIONS = {"tlo": 1.0, "tls": -1.0}


class _Wave(NamedTuple):
    """size * exp(-left x - right (1 - x))."""

    size: Dual
    left: Dual = _ZERO
    right: Dual = _ZERO


def line_weight(kind: str, branch: int, once: Sequence[Dual], twice: Sequence[Dual]) -> Dual:
    """For the branch of this number, from the impedances of all the branches at w and at 2w."""
    if (kind, branch) == ("tlo", _WALL):
        return in_one_step(_of_a_pores_wall, _shape(kind, *once)[0], _shape(kind, *twice)[0])
    return in_one_step(partial(_weight, kind, branch), *_shape(kind, *once), *_shape(kind, *twice))


def _shape(kind: str, rail: Dual, wall: Dual, third: Dual | None = None) -> tuple[Dual, Dual]:
    """b, and the one other number that sets the currents: a reflection, a second rail's share, or the rungs."""
    if third is None:
        return (rail / wall).sqrt(), Dual(_REFLECTIONS[kind])
    if kind == "tlr":
        return ((rail + third) / wall).sqrt(), third / (rail + third)
    b = (rail / wall).sqrt()
    if kind == "ladder":
        return 2 * third * (b / (2 * third)).asinh(), third
    return b, (third - wall * b) / (third + wall * b)


def _of_a_pores_wall(b: Dual, doubled_b: Dual) -> Dual:
    """The commonest case has a closed form, which halves the time of a fit."""
    c, doubled_c = b.coth(), doubled_b.coth()
    c_squared, ratio = c.squared(), b / doubled_b
    mixed = (c_squared + 1 - 4 * c * doubled_c * ratio) / (1 - 4 * ratio.squared())
    return b.squared() * (c_squared - 1 + mixed) / 2


def _weight(kind: str, branch: int, b: Dual, other: Dual, doubled_b: Dual, doubled_other: Dual) -> Dual:
    once, twice = _current(kind, branch, b, other), _current(kind, branch, doubled_b, doubled_other)
    squared = [
        _Wave(one.size * two.size * (1 if one is two else 2), one.left + two.left, one.right + two.right)
        for one, two in itertools.combinations_with_replacement(once, 2)
    ]
    rungs = other if kind == "ladder" else None
    means = [
        one.size * two.size * _mean(one.left + two.left, one.right + two.right, rungs)
        for one, two in itertools.product(squared, twice)
    ]
    return sum(means[1:], means[0])


def _current(kind: str, branch: int, b: Dual, other: Dual) -> list[_Wave]:
    fade = (-b).exp()
    if kind == "ladder":
        near = 2 * other * (b / (2 * other)).sinh() / (1 - fade.squared())
        return [_Wave(near, left=b), _Wave(near * fade, right=b)]
    if kind == "tlr":
        near = (1 - other + other * fade) / (1 - fade.squared())
        far = near * fade + other
    else:
        near = 1 / (1 - other * fade.squared())
        far = other * near * fade
    if branch == _WALL:
        return [_Wave(b * near, left=b), _Wave(b * far, right=b)]
    if branch == _RAIL:
        return [_Wave(near, left=b), _Wave(-far, right=b), *([_Wave(other)] if kind == "tlr" else [])]
    if kind == "tlr":
        return [_Wave(-near, left=b), _Wave(far, right=b), _Wave(1 - other)]
    return [_Wave(near * fade - far)]  # the load


def _mean(left: Dual, right: Dual, rungs: Dual | None) -> Dual:
    """Of exp(-left x - right (1 - x)), along the line or over a ladder's rungs."""
    at_start, at_end, span = np.exp(-right.value), np.exp(-left.value), left.value - right.value
    is_flat = np.abs(span) < _FLAT
    span = np.where(is_flat, 1.0, span)
    value = np.where(is_flat, (at_start + at_end) / 2, (at_start - at_end) / span)
    slopes = (np.where(is_flat, -value / 2, change / span) for change in (at_end - value, value - at_start))
    mean = chained(value, zip(slopes, (left, right)))
    if rungs is None:
        return mean
    half_step = (left - right) / (2 * rungs)
    return mean * half_step / half_step.sinh()
