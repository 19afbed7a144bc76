"""From samples to impedance: estimators, diagnosis, spectrum files, the Kramers-Kronig test and circuit fits."""

from estimators.analysis import Analysis, analyze, estimate
from estimators.diagnosis.verdict import Diagnosis, diagnose
from estimators.errors import EstimationError
from estimators.registry import register
from estimators.result import Impedance
from estimators.spectra.files import read_spectra, write_spectrum
from estimators.spectra.fit import CircuitFit, fit_circuit
from estimators.spectra.kramers_kronig import KramersKronig, kramers_kronig
from estimators.time_varying.stft import LiveStft

__all__ = [
    "Analysis",
    "CircuitFit",
    "Diagnosis",
    "EstimationError",
    "Impedance",
    "KramersKronig",
    "LiveStft",
    "analyze",
    "diagnose",
    "estimate",
    "fit_circuit",
    "kramers_kronig",
    "read_spectra",
    "register",
    "write_spectrum",
]
