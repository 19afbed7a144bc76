"""Several circuits on the same spectra, given or proposed."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from estimators.errors import EstimationError
from estimators.inputs import SpectrumLike, also_as_arrays, as_spectrum
from estimators.result import Impedance
from estimators.spectra.fitting.constraints import names_in
from estimators.spectra.fitting.fit import screened
from estimators.spectra.fitting.fitter import Fitter
from estimators.spectra.fitting.proposals import propose
from estimators.spectra.fitting.ranking import UNDECIDED, handicaps, order_of_merit
from estimators.spectra.fitting.result import QUALITY, CircuitFit
from estimators.spectra.fitting.second_outliers import without_outliers_of_z22
from estimators.spectra.fitting.settings import Settings
from instruments.display.result import Result, counted
from virtualcell.errors import unknown_name
from virtualcell.model.circuit import Circuit

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart

AUTO = "auto"


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Several circuits fitted to the same data and ranked, as `compare_circuits` returns them.

    Circuits are ranked by the Bayesian information criterion (BIC), which weighs the misfit against the number of
    parameters. Among those that the data cannot tell from the best, the simplest comes first.

    Attributes
    ----------
    fits
        A `CircuitFit` for each circuit, in order of merit.
    handicap
        For each of the fits, the amount by which its BIC exceeds the lowest.

    Examples
    --------
    >>> import eisbench as eb
    >>> circuits = ["L0-R0-p(R1,C1)", "L0-R0-p(R1,CPE1)-p(R2-W2,C2)"]
    >>> comparison = eb.compare_circuits(eb.sample_file("spectrum"), circuits)
    >>> comparison.fits[0].circuit, comparison.undecided
    ('L0-R0-p(R1,CPE1)-p(R2-W2,C2)', 1)
    """

    fits: Sequence[CircuitFit]
    handicap: np.ndarray

    @property
    def undecided(self) -> int:
        """The number of leading circuits that the data cannot tell apart. It is 1 if there is a clear winner."""
        return int(np.count_nonzero(self.handicap < UNDECIDED))

    @property
    def verdict(self) -> str:
        """A sentence that names the circuit that the data prefer, or says that they cannot decide."""
        if self.undecided == 1:
            return f"The data prefer {self.fits[0].circuit}."
        return (
            f"The data cannot tell the first {self.undecided} circuits apart, so the simplest comes first. "
            "Choose by what you know of the cell, or widen the band."
        )

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with a row for each circuit, as in circuits.csv. For a series, the figures are means."""
        return merit_table([[fit] for fit in self.fits], self.handicap)

    def _headline(self) -> str:
        rivals = f"; the data cannot tell the first {self.undecided} apart" if self.undecided > 1 else ""
        return f"{self.fits[0].circuit} comes first of {counted(len(self.fits), 'circuit')}{rivals}"

    @property
    def warnings(self) -> Sequence[str]:
        """Those of the best fit, and of the spectrum."""
        return self.fits[0]._warnings()

    def _chart(self) -> "Chart":
        from estimators.plots.fits import comparison_chart

        return comparison_chart(self.fits)


@also_as_arrays(2)
def compare_circuits(
    spectrum: SpectrumLike,
    circuits: Sequence[str] | str = AUTO,
    *,
    exclude: Collection[float] = (),
    robust: bool = False,
    **options: Any,
) -> Comparison:
    """Fit several equivalent circuits to a spectrum or a series, and rank them.

    Parameters
    ----------
    spectrum
        A spectrum or a series, in any form that `fit_circuit` takes.
    circuits
        The circuit strings. "auto", alone or among them, stands for a few circuits that are proposed from the data.
    exclude, robust
        As for `fit_circuit`.
    **options
        The other options of `fit_circuit`. One that names a parameter applies to each circuit of yours that has that
        parameter, and not to the proposed ones.

    Returns
    -------
    Comparison
        The fits in order of merit, and whether the data can tell them apart.

    Examples
    --------
    >>> import eisbench as eb
    >>> circuits = ["L0-R0-p(R1,C1)", "L0-R0-p(R1,CPE1)-p(R2-W2,C2)"]
    >>> eb.compare_circuits(eb.sample_file("spectrum"), circuits).verdict
    'The data prefer L0-R0-p(R1,CPE1)-p(R2-W2,C2).'
    """
    spectrum = as_spectrum(spectrum)
    settings = Settings(**options)
    spectrum = screened(spectrum, exclude, robust, settings.band)
    fitters = fitters_for([circuits] if isinstance(circuits, str) else circuits, settings, spectrum)
    if robust:
        spectrum, left_out = without_outliers_of_z22(spectrum, fitters)
        spectrum = spectrum.remarked(warnings=left_out)
    return ranked([[fitter.fit(spectrum)] for fitter in fitters])[0]


def merit_table(fits: Sequence[Sequence[CircuitFit]], handicap: np.ndarray) -> "pd.DataFrame":
    """From [circuit, spectrum or series]. The figures of several spectra are their means."""
    import pandas as pd

    rows = []
    for own, behind in zip(fits, handicap):
        row = {"circuit": own[0].circuit, "unknowns": int(np.max(own[0].quality["unknowns"]))}
        row |= {name: np.mean(np.hstack([fit.quality[name] for fit in own])) for name in QUALITY}
        row["mean_residual"] = np.mean([fit.mean_residual for fit in own])
        rows.append(row | {"handicap": behind, "as_good": bool(behind < UNDECIDED)})
    return pd.DataFrame(rows)


def fitters_for(circuits: Sequence[str], settings: Settings, spectrum: Impedance | None) -> list[Fitter]:
    """The `spectrum` serves to propose circuits. Without it, only the given ones are checked and returned."""
    given = given_among(circuits)
    known = {name for circuit in given for name in _names(circuit)}
    named = [*settings.fixed, *settings.bounds, *settings.initial, *settings.negative]
    for name in (*named, *(name for text in settings.constraints for name in names_in(text))):
        if name not in known:
            advice = "Name a circuit for it: those of auto take no values or constraints."
            raise EstimationError(unknown_name("parameter", name, known) if given else f"There is no {name}. {advice}")
    wants_proposals = len(given) < len(circuits)
    fits_z22 = [any(part.is_nonlinear for part in circuit.parts) for circuit in given]
    if any(fits_z22) and (wants_proposals or not all(fits_z22)):
        raise EstimationError(
            "A circuit that fits Z_22 too cannot be ranked against one that does not: fit them apart."
        )

    fitters = {circuit.text: Fitter(circuit, _applying_to(circuit, settings)) for circuit in given}
    if spectrum is not None and wants_proposals:
        plain = _applying_to(None, settings)
        for text, values in propose(spectrum, plain):
            fitters.setdefault(text, Fitter(Circuit(text), plain, start=values))
    return list(fitters.values())


def given_among(circuits: Sequence[str]) -> list[Circuit]:
    return [Circuit(text) for text in circuits if text.strip().lower() != AUTO]


def ranked(fits: Sequence[Sequence[CircuitFit]]) -> tuple[Comparison, list[int]]:
    """From [circuit, spectrum or series]: the comparison, which holds the first fit of each, and the order."""
    if not fits:
        raise EstimationError("Name at least one circuit, or auto.")
    handicap = handicaps(fits)
    order = order_of_merit(handicap, [float(np.max(own[0].quality["unknowns"])) for own in fits])
    return Comparison([fits[n][0] for n in order], handicap[order]), order


def _names(circuit: Circuit) -> set[str]:
    return {*circuit.parameters, *(part.name for part in circuit.parts)}


def _applying_to(circuit: Circuit | None, settings: Settings) -> Settings:
    names = _names(circuit) if circuit else set()

    def own(values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in values.items() if name in names}

    return replace(
        settings,
        fixed=own(settings.fixed),
        bounds=own(settings.bounds),
        initial=own(settings.initial),
        negative=[name for name in settings.negative if name in names],
        constraints=[text for text in settings.constraints if names.issuperset(names_in(text))],
    )
