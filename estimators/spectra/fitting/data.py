"""The points that a circuit is fitted to: those of Z, any of Z_22, and their weights."""

from dataclasses import replace

import numpy as np

from estimators.errors import EstimationError
from estimators.result import Impedance
from estimators.spectra.fitting.settings import Settings
from estimators.spectra.points import Points, usable_points, with_second_harmonic
from virtualcell.model.circuit import Circuit


def points_for(circuit: Circuit, spectrum: Impedance, settings: Settings) -> Points:
    """With an area, they are those of one square centimetre."""
    least = (len(circuit.parameters) - len(settings.fixed)) // 2 + 1  # Each point has two numbers.
    if (second := _second_harmonic(circuit, spectrum)) is None:
        points = usable_points(spectrum, settings.band, settings.weighting, least)
    else:
        has_bars = all(np.all(one.std[np.isfinite(one.value)] > 0) for one in (spectrum, second))
        weighting = "modulus" if settings.weighting == "auto" and not has_bars else settings.weighting
        points = usable_points(spectrum, settings.band, weighting, least)
        # Z_22 falls into its noise at high frequencies, where its own modulus would be a wild weight.
        weighting = "max" if points.weighting == "modulus" else points.weighting
        points = with_second_harmonic(
            points, usable_points(second, settings.second_band or settings.band, weighting, 1)
        )
    per_area = (settings.area or 1.0) ** points.order
    return replace(points, value=points.value * per_area, weight=points.weight / per_area)


def _second_harmonic(circuit: Circuit, spectrum: Impedance) -> Impedance | None:
    if not (nonlinear := next((part for part in circuit.parts if part.is_nonlinear), None)):
        return None
    if (second := spectrum.harmonics.get(2)) is None:
        linear = "use an R" if nonlinear.kind == "BV" else "drop its n"
        raise EstimationError(
            f"{nonlinear.electrode or nonlinear.name} is not linear, and a spectrum alone cannot show that: "
            f"{linear}, or give Z_22 with --harmonics."
        )
    if second.potentiostatic:
        raise EstimationError("These harmonics are of the current, under voltage control. A fit needs Z_22.")
    return second


def as_admittance(points: Points) -> Points:
    """Error bars and moduli carry over; the other weightings apply to 1/Z itself."""
    first, modulus = points.order == 1, np.abs(points.value)
    if points.weighting == "none":
        weight = points.used.astype(float)
    elif points.weighting == "max":  # The largest admittance is where the impedance is least.
        weight = points.used * np.min(modulus, axis=1, keepdims=True, where=points.used & first, initial=np.inf)
    else:  # An error of Z moves 1/Z by that error over |Z|².
        weight = points.weight * modulus**2
    return replace(
        points, value=np.where(first, 1 / points.value, points.value), weight=np.where(first, weight, points.weight)
    )


def second_of(points: Points, area: float) -> Impedance | None:
    """The Z_22 among the points, of the whole electrode again."""
    if not (second := points.order == 2).any():
        return None
    value = np.where(points.used, points.value / area**2, np.nan)[:, second]
    std = np.full(value.shape, np.nan)
    if points.weighting == "variance":
        np.divide(area**-2, points.weight[:, second], out=std, where=points.used[:, second])
    row = points.rows_of_result
    return Impedance(points.frequency[second], value[row], std[row], points.time)
