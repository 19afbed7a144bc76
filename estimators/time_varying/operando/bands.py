"""The regression about one line: V(k) = sum over lines k' and orders p of theta_p(k') B_p(k - k')."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial import legendre

from estimators.fourier.skirts import skirts
from estimators.periodic.whole_periods import Periodic

Drift = Literal["basis", "difference"]
Kind = Literal["tone", "distortion", "drift", "transient", "leakage"]


@dataclass(frozen=True)
class Orders:
    """The highest Legendre order for each kind of line. `regularised` is false for the paper's plain form."""

    impedance: int
    distortion: int
    drift: int
    drift_by: Drift
    regularised: bool


@dataclass(frozen=True)
class Term:
    """The columns that belong to one line, or to one kind of background."""

    kind: Kind
    line: int
    columns: slice

    @property
    def count(self) -> int:
        return self.columns.stop - self.columns.start


@dataclass(frozen=True)
class Band:
    """`terms[0]` is the line at the centre. `residual` is response - ratio * drive, which has the noise of both."""

    centre: int
    terms: list[Term]
    design: np.ndarray
    residual: np.ndarray
    drive: np.ndarray


def make_band(periodic: Periodic, centre: int, orders: Orders) -> Band:
    periods, size, count = periodic.periods, periodic.size, periodic.drive.size
    half = min(int(2.5 * periods), max(3 * orders.impedance, 60), count // 2 - 1)
    offsets = np.arange(-half, half + 1)
    has_drift = orders.drift_by == "basis" and centre * periods <= 3.2 * half
    if not has_drift:
        offsets = offsets[centre * periods + offsets >= max(0.4 * periods, 1)]
    bins = centre * periods + offsets

    blocks: list[tuple[Kind, int, np.ndarray]] = []
    reach = int(half / periods + 0.6)
    for shift in sorted(range(-reach, reach + 1), key=abs):
        line = min((centre + shift) % size, -(centre + shift) % size)  # beyond 0 or the Nyquist line, a mirror
        if line and (has_drift or centre + shift > 0):
            excited = shift == 0 or line in periodic.tones
            order = orders.impedance if excited else orders.distortion
            order = order if abs(shift) * periods <= half or (excited and orders.regularised) else min(order, 2)
            blocks.append(("tone" if excited else "distortion", line, skirts(offsets - shift * periods, order)))
    leakage = legendre.legvander(offsets / half, 6 if orders.regularised else 3)
    if has_drift:
        blocks.append(("drift", 0, skirts(bins, orders.drift)))
    else:
        # Differencing multiplies the spectrum by 1 - exp(-jw Ts), and leaves of the drift a smooth remainder.
        # Dividing that remainder by the factor is the same fit, with the noise kept white.
        leakage = leakage * (np.sin(np.pi * centre / size) / np.sin(np.pi * bins / count))[:, None]
    if orders.regularised and centre * periods <= 3.2 * half:
        rates = periods * 2.0 ** np.arange(-4, 2)
        decays = periods / (rates + 1j * bins[:, None])
        blocks.append(("transient", 0, np.hstack([decays.real, decays.imag])))
    blocks.append(("leakage", 0, leakage))

    edges = np.cumsum([0, *(block.shape[1] for *_, block in blocks)])
    terms = [Term(kind, line, slice(a, b)) for (kind, line, _), a, b in zip(blocks, edges, edges[1:])]
    wrapped = bins % count
    spectra = periodic.spectra[:, np.minimum(wrapped, count - wrapped)]
    drive, response = np.where(wrapped > count // 2, spectra.conj(), spectra) * np.exp(-1j * np.pi * offsets / count)
    residual = response - periodic.ratio_at(np.array(centre)) * drive
    return Band(centre, terms, np.hstack([block for *_, block in blocks]), residual, drive)
