"""A run's test, fit and distribution, in the forms in which those of files are written and drawn."""

from scenarios.outcome import Run, fitted_result
from scenarios.spectra.distributions import Distributions
from scenarios.spectra.examination import Examination, Examined
from scenarios.spectra.sources import source_of


def examination_of(run: Run) -> Examination | None:
    if not (run.kramers_kronig and (result := fitted_result(run))):
        return None
    return Examination([Examined(source_of(result), run.kramers_kronig, fits=[run.fit] if run.fit else [])])


def distribution_of(run: Run) -> Distributions | None:
    if not (run.drt and (result := fitted_result(run))):
        return None
    source = source_of(result)
    return Distributions([run.drt], source.rows.iloc[source.places(run.drt.time)], list(run.drt.warnings))
