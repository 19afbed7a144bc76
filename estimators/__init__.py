"""From samples to impedance: estimators, diagnosis, spectrum files, tests of validity, fits and relaxation times."""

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
from estimators.spectra.fitting.comparison import Comparison, compare_circuits
from estimators.spectra.fitting.fit import fit_circuit
from estimators.spectra.fitting.result import CircuitFit
from estimators.spectra.relaxation.distribution import RelaxationTimes, relaxation_times
from estimators.spectra.validity.kramers_kronig import KramersKronig, kramers_kronig
from estimators.spectra.validity.z_hit import ZHit, z_hit
from estimators.time_varying.adaptive.live import LiveAdaptive
from estimators.time_varying.stft import LiveStft

__all__ = [
    "Analysis",
    "Change",
    "CircuitFit",
    "Comparison",
    "Diagnosis",
    "EstimationError",
    "Excitation",
    "Impedance",
    "KramersKronig",
    "LiveAdaptive",
    "LiveStft",
    "RelaxationTimes",
    "ZHit",
    "analyze",
    "compare_circuits",
    "diagnose",
    "estimate",
    "find_excitation",
    "fit_circuit",
    "kramers_kronig",
    "read_spectra",
    "register",
    "relaxation_times",
    "write_spectrum",
    "z_hit",
]
