"""Volterra kernels by harmonic probing, and the best linear approximation that follows from them.

Under a drive sum(a_k exp(j w_k t)), the response's term in a_1 ... a_n is n! Z_n(w_1, ..., w_n).
"""

from collections.abc import Callable

import numpy as np

from virtualcell.errors import CellError
from virtualcell.truth.expansion import Expansion


def kernel(expansion: Expansion, *angular: np.ndarray) -> np.ndarray:
    """The symmetric kernel of order 1, 2 or 3 at angular frequencies that broadcast together."""
    if not 1 <= len(angular) <= 3:
        raise CellError("Volterra kernels go from first to third order: give one to three frequencies.")
    first = [expansion.solve(w, expansion.drive) for w in angular]

    def second(a: int, b: int) -> np.ndarray:
        return expansion.solve(angular[a] + angular[b], expansion.product(first[a], first[b]))

    if len(angular) == 1:
        return first[0][..., expansion.response]
    if len(angular) == 2:
        return second(0, 1)[..., expansion.response] / 2
    source = expansion.product(*first)
    for alone, *pair in ((0, 1, 2), (1, 0, 2), (2, 0, 1)):
        source = source + expansion.product(first[alone], second(*pair))
    return expansion.solve(angular[0] + angular[1] + angular[2], source)[..., expansion.response] / 6


def harmonics(expansion: Expansion, solve: Callable[[int, np.ndarray], np.ndarray], order: int) -> np.ndarray:
    """Z_hh = V_h / I^h for h = `order`, where `solve(h, source)` answers a source at h times the frequency."""
    if order not in (1, 2, 3):
        raise CellError(f"The order of a harmonic must be 1, 2 or 3, not {order}.")
    response = first = solve(1, expansion.drive)
    if order > 1:
        response = solve(2, expansion.product(first, first) / 2)
    if order > 2:
        response = solve(3, expansion.product(first, response) + expansion.product(first, first, first) / 6)
    return response[..., expansion.response] / 2 ** (order - 1)


def best_linear_shift(expansion: Expansion, angular: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """What a random-phase multisine adds to the first kernel, to third order.

    With DFT lines I = amplitude / 2: 3 Z_3(k, k, -k) |I_k|^2 + 6 sum over l other than k of Z_3(k, l, -l) |I_l|^2.
    """
    weights = ((6 - 3 * np.eye(angular.size)) * (amplitudes / 2) ** 2)[..., None]
    first = expansion.solve(angular, expansion.drive)
    own, other, mirrored = first[:, None], first[None], first[None].conj()
    rectified = expansion.solve(0 * angular, expansion.product(first, first.conj()))
    source = expansion.product(own, other, mirrored) + expansion.product(own, rectified[None])
    source += expansion.product(mirrored, _mixed(expansion, angular, first, 1))
    source += expansion.product(other, _mixed(expansion, angular, first, -1))
    # Every term of the sum ends at the tone's own frequency, so the last solve is shared.
    return expansion.solve(angular, np.sum(weights * source, axis=1))[..., expansion.response] / 6


def _mixed(expansion: Expansion, angular: np.ndarray, first: np.ndarray, sign: int) -> np.ndarray:
    """The second-order response at w_k + sign w_l, by [k, l, variable]. Half of it follows from the other half."""

    def signed(response: np.ndarray) -> np.ndarray:
        return response if sign > 0 else response.conj()

    own, other = np.triu_indices(angular.size)
    half = expansion.solve(angular[own] + sign * angular[other], expansion.product(first[own], signed(first[other])))
    mixed = np.empty((angular.size, *first.shape), dtype=complex)
    mixed[other, own], mixed[own, other] = signed(half), half
    return mixed
