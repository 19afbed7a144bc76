"""From samples to impedance: estimators, diagnosis, spectrum files, tests, fits, relaxation times and plots."""

from typing import TYPE_CHECKING

from virtualcell.lazy import lazy_names

if TYPE_CHECKING:
    from estimators.analysis import Analysis, analyze
    from estimators.diagnosis.diagnosing import diagnose
    from estimators.diagnosis.verdict import Diagnosis
    from estimators.errors import EstimationError
    from estimators.estimation import estimate
    from estimators.excitation.description import Excitation
    from estimators.excitation.finding import find_excitation
    from estimators.plots.functions import plot_bode, plot_error_map, plot_nyquist, plot_signals, plot_spectrum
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
    "plot_bode",
    "plot_error_map",
    "plot_nyquist",
    "plot_signals",
    "plot_spectrum",
    "read_spectra",
    "register",
    "relaxation_times",
    "write_spectrum",
    "z_hit",
]

_HOMES = {
    ".analysis": ("Analysis", "analyze"),
    ".diagnosis.diagnosing": ("diagnose",),
    ".diagnosis.verdict": ("Diagnosis",),
    ".errors": ("EstimationError",),
    ".estimation": ("estimate",),
    ".excitation.description": ("Excitation",),
    ".excitation.finding": ("find_excitation",),
    ".plots.functions": ("plot_bode", "plot_error_map", "plot_nyquist", "plot_signals", "plot_spectrum"),
    ".registry": ("register",),
    ".result": ("Change", "Impedance"),
    ".spectra.files": ("read_spectra", "write_spectrum"),
    ".spectra.fitting.comparison": ("Comparison", "compare_circuits"),
    ".spectra.fitting.fit": ("fit_circuit",),
    ".spectra.fitting.result": ("CircuitFit",),
    ".spectra.relaxation.distribution": ("RelaxationTimes", "relaxation_times"),
    ".spectra.validity.kramers_kronig": ("KramersKronig", "kramers_kronig"),
    ".spectra.validity.z_hit": ("ZHit", "z_hit"),
    ".time_varying.adaptive.live": ("LiveAdaptive",),
    ".time_varying.stft": ("LiveStft",),
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of them
    __getattr__, __dir__ = lazy_names(__name__, _HOMES)
