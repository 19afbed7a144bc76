"""From samples to impedance: estimators, diagnosis, spectrum files, the Kramers-Kronig test and circuit fits."""

from estimators.analysis import Analysis, analyze
from estimators.diagnosis.diagnosing import diagnose
from estimators.diagnosis.verdict import Diagnosis
from estimators.errors import EstimationError
from estimators.estimation import estimate
from estimators.excitation.description import Excitation
from estimators.excitation.finding import find_excitation
from estimators.registry import register
from estimators.result import Change, Impedance
from estimators.spectra.files import read_spectra, write_spectrum
from estimators.spectra.fitting.fit import fit_circuit
from estimators.spectra.fitting.result import CircuitFit
from estimators.spectra.validity.kramers_kronig import KramersKronig, kramers_kronig
from estimators.time_varying.adaptive.live import LiveAdaptive
from estimators.time_varying.stft import LiveStft

__all__ = [
    "Analysis",
    "Change",
    "CircuitFit",
    "Diagnosis",
    "EstimationError",
    "Excitation",
    "Impedance",
    "KramersKronig",
    "LiveAdaptive",
    "LiveStft",
    "analyze",
    "diagnose",
    "estimate",
    "find_excitation",
    "fit_circuit",
    "kramers_kronig",
    "read_spectra",
    "register",
    "write_spectrum",
]
