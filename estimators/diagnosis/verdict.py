"""Is the cell linear, and is it time-invariant? One multisine record of several periods tells.

Distortion falls on the idle harmonics alone. Time variation puts skirts around the tones, on the bins between
the harmonics. Drift is smooth across a tone, and so is told from a skirt. Each is tested against the noise.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import chdtrc, fdtrc

from estimators.excitation.finding import longest_periodic
from estimators.fourier.skirts import skirts
from estimators.periodic.distortion import IdleLines
from estimators.periodic.noise import nearest, noise_variance, rough_variance
from estimators.periodic.steady import steady
from estimators.periodic.whole_periods import Periodic
from instruments.record import Record

Verdict = Literal["LTI", "NLTI", "LTV", "NLTV"]
_CHANCE = 1e-6
_FLOOR = 1e-5  # of a tone's response; what is smaller is of no account, however clean the record
_MOST_TONES = 300


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """`nonlinear` and `time_varying` are None where the record cannot tell, and `caveats` say why.

    The levels are rms values near each tone's `frequency`, relative to its response, or NaN where unknown.
    `spectrum` maps each class of DFT bin to its frequencies and the response's amplitudes there, without drift.
    """

    nonlinear: bool | None
    time_varying: bool | None
    periods: int
    frequency: np.ndarray
    noise: np.ndarray
    even_distortion: np.ndarray
    odd_distortion: np.ndarray
    variation: np.ndarray
    spectrum: dict[str, tuple[np.ndarray, np.ndarray]]
    potentiostatic: bool
    caveats: tuple[str, ...]

    @property
    def verdict(self) -> Verdict | None:
        if self.nonlinear is None or self.time_varying is None:
            return None
        verdicts: tuple[Verdict, ...] = ("LTI", "NLTI", "LTV", "NLTV")
        return verdicts[self.nonlinear + 2 * self.time_varying]


def diagnose(record: Record, *, period: float | None = None) -> Diagnosis:
    """The verdict on the longest periodic stretch of a record. A transient in its first period is left out."""
    whole = longest_periodic(record, period)
    periodic = steady(whole, skip=int(whole.periods > 3))[0] if whole.periods > 1 else whole
    tones, caveats = periodic.tones, []
    response = np.abs(periodic.lines[1]) + 1e-300
    even, odd, variation = np.full((3, tones.size), np.nan)
    nonlinear = varying = None
    if periodic.periods == 1:
        caveats.append(
            "With one period, distortion, time variation and noise cannot be told apart. Measure four or more."
        )
    else:
        varying, variation = _variation(periodic)
        even, odd = (
            np.sqrt(IdleLines.of(periodic, periodic.idle[periodic.idle % 2 == parity]).power(tones))
            for parity in (0, 1)
        )
        nonlinear = _is_distorted(periodic)
        if not np.any(periodic.idle < tones[-1]) and tones.size > 1:
            nonlinear, even, odd = nonlinear or None, even * np.nan, odd * np.nan
            caveats.append(
                "With no detection lines in the band, distortion cannot be ruled out. Use an odd multisine with gaps."
            )
        elif not np.all(tones % 2):
            caveats.append("Some tones are even, so even and odd distortion cannot be told apart.")
        elif not np.any(periodic.detection < tones[-1]) and tones.size > 1:
            odd = odd * np.nan
            nonlinear = nonlinear or None
            caveats.append(
                "With no odd detection lines in the band, odd distortion cannot be ruled out. "
                "Leave gaps among the tones."
            )
    noise, even, odd = (level / response for level in (np.sqrt(_noise(periodic, bool(varying))), even, odd))
    spectrum = _classified(periodic)
    return Diagnosis(
        nonlinear,
        varying,
        whole.periods,
        periodic.frequency,
        noise,
        even,
        odd,
        variation,
        spectrum,
        whole.potentiostatic,
        tuple(caveats),
    )


def _noise(periodic: Periodic, varying: bool) -> np.ndarray:
    if not varying or periodic.periods < 6:
        return noise_variance(periodic, periodic.tones)
    bins = nearest(
        np.arange(periodic.spectra.shape[1]), periodic.tones * periodic.periods, min(4 * periodic.periods, 200)
    )
    return rough_variance(periodic.spectra[1][bins] - periodic.ratio[:, None] * periodic.spectra[0][bins])


def _variation(periodic: Periodic) -> tuple[bool, np.ndarray]:
    """Fit the first Legendre skirts beside a smooth background at each tone, and combine the F tests."""
    periods, spectra = periodic.periods, periodic.spectra
    half, order = max(periods - 1, 8) if periods < 40 else 39, int(np.clip(periods // 3, 1, 6))
    chances, sizes = np.ones(periodic.tones.size), np.full(periodic.tones.size, np.nan)
    # Bands that overlap are not independent tests, so only some of the tones vote.
    votes, reached = np.zeros(periodic.tones.size, dtype=bool), 0
    patterns = []
    for n in range(0, periodic.tones.size, -(-periodic.tones.size // _MOST_TONES)):
        centre = periodic.tones[n] * periods
        bins = np.arange(max(centre - half, 1), min(centre + half + 1, spectra.shape[1]))
        bins = bins[bins % periods > 0]
        if (free := bins.size - 3 - order) < 1:
            continue
        turn = np.exp(-1j * np.pi * (bins - centre) / periodic.drive.size)
        residual = (spectra[1, bins] - periodic.ratio[n] * spectra[0, bins]) * turn / periodic.lines[1, n]
        design = np.hstack([np.vander((bins - centre) / half, 3), skirts(bins - centre, order)[:, 1:]])
        basis, triangle = np.linalg.qr(design)
        explained = basis.T @ residual
        pattern = np.zeros(2 * half + 1, dtype=complex)
        pattern[bins - centre + half] = residual - basis[:, :3] @ explained[:3]
        noise = np.sum(np.abs(residual - basis @ explained) ** 2) / free + _FLOOR**2
        chances[n] = fdtrc(2 * order, 2 * free, np.mean(np.abs(explained[3:]) ** 2) / noise)
        inverse = np.linalg.pinv(triangle[3:, 3:])
        sizes[n] = np.sqrt(max(np.sum(np.abs(inverse @ explained[3:]) ** 2) - noise * np.sum(inverse**2), 0))
        if bins[0] > reached:
            votes[n], reached = True, bins[-1]
            patterns.append(pattern)
    voters = np.flatnonzero(votes)
    if votes.sum() > 3:
        votes[0] = False  # drift is least smooth there
    # No one tone decides, if there are others.
    evidence = -2 * np.log(np.maximum(chances[votes], min(1e-4, 1e-9 ** (2 / max(votes.sum(), 1)))))
    smooth = bool(votes.any() and chdtrc(2 * votes.sum(), evidence.sum()) < _CHANCE)
    if not smooth and _are_alike(np.array(patterns)):
        return True, np.interp(periodic.tones, periodic.tones[voters], np.linalg.norm(patterns, axis=1))
    return smooth, sizes


def _are_alike(patterns: np.ndarray) -> bool:
    """Whether neighbouring tones have the same sidebands, as they do if the cell swings to and fro."""
    if len(patterns) < 6:
        return False
    power = np.sum(np.abs(patterns) ** 2, axis=1) + patterns.shape[1] * _FLOOR**2
    likeness = np.sum(patterns[1:] * patterns[:-1].conj(), axis=1).real / np.sqrt(power[1:] * power[:-1])
    spread = max(likeness.std(ddof=1), 1 / np.sqrt(patterns.shape[1]))
    return bool(likeness.mean() > 6 * spread / np.sqrt(likeness.size))


def _is_distorted(periodic: Periodic) -> bool:
    """Whether the even or the odd idle lines of any octave stand above the bins beside them."""
    lines = IdleLines.of(periodic, periodic.idle)
    floor = (_FLOOR * np.interp(lines.harmonics, periodic.tones, np.abs(periodic.lines[1]))) ** 2
    power, control = np.abs(lines.values) ** 2, lines.control + floor + 3 * periodic.rounding_at(lines.harmonics)
    octave = np.log2(np.maximum(lines.harmonics, 16) / 16).astype(int)
    for group in np.unique(octave):
        noise = control[octave == group]
        # One spur, such as the mains, must not decide among many lines.
        ceiling = np.median(noise) * max(30, 3000 / noise.size) if noise.size > 4 else np.inf
        for parity in (0, 1):
            found = power[(octave == group) & (lines.harmonics % 2 == parity)]
            excess = np.minimum(found, ceiling).mean() / np.minimum(noise, ceiling).mean() if found.size else 0
            if excess > 1.3 and fdtrc(2 * found.size, 2 * noise.size, excess) < _CHANCE:
                return True
    return False


def _classified(periodic: Periodic) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    periods, amplitude = periodic.periods, 2 * np.abs(periodic.spectra[1])
    classes = {
        "excited": periodic.tones * periods,
        "even": periodic.idle[periodic.idle % 2 == 0] * periods,
        "odd": periodic.idle[periodic.idle % 2 == 1] * periods,
        "between": np.flatnonzero(np.arange(amplitude.size) % periods),
    }
    return {name: (bins / (periods * periodic.period), amplitude[bins]) for name, bins in classes.items()}
