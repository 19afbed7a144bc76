"""The work on finished spectra: relaxation times, the test of validity, the choice of a circuit, and many files."""

import os
import tempfile
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Figures, process, timed
from estimators import Impedance, compare_circuits, fit_circuit, kramers_kronig, relaxation_times, write_spectrum
from tests.support.known_spectra import CASES, HYBRID_DRT, NOISES, SWEEP, drifting, marks, moving_peak, noisy, valid
from tests.support.random_circuits import draw, form_of

SEEDS = range(10)
VALID_SPECTRA, RANDOM_CIRCUITS, FILES = 2000, 200, 100
HIGHEST_FOR_Z22 = 10  # hertz
NLEIS_START = [1e-7, 1e-3, 5e-3, 1e-3, 10, 1e-2, 100, 10, 0.1, 1e-3, 1e-3, 1e-3, 1e-2, 1000, 0, 0]


def distributions() -> Figures:
    for name, (value, exact) in CASES.items():
        for noise, theirs in zip(NOISES, HYBRID_DRT[name]):
            found = [timed(partial(relaxation_times, noisy(value, noise, seed))) for seed in SEEDS]
            error, coverage, width, seconds = np.median([(*marks(one, exact), took) for one, took in found], axis=0)
            yield (
                f"{name} at {noise:.1%}",
                f"{error:.1%} (hybrid-drt {theirs} %), holds {coverage:.0%}, half-width {width:.0%}, {seconds:.3f} s",
            )
    value, exact = moving_peak()
    for noise in NOISES:
        pooled, alone = (marks(relaxation_times(noisy(value, noise, 0), pool=pool), exact) for pool in (True, False))
        yield f"series at {noise:.1%}", f"{pooled[0]:.1%} pooled, {alone[0]:.1%} singly, coverage {pooled[1]:.0%}"


def distributions_against_pyimpspec() -> Figures:
    """Its default, TR-NNLS, and its TR-RBF. Their gamma is put on our time constants, and is zero beyond their own."""
    import pyimpspec

    found: dict[str, list[tuple[float, float]]] = {"eisbench": [], "tr-nnls": [], "tr-rbf": []}
    for value, exact in CASES.values():
        for spectrum in (noisy(value, noise, 0) for noise in NOISES):
            ours, seconds = timed(partial(relaxation_times, spectrum), 3)
            found["eisbench"].append((seconds, marks(ours, exact)[0]))
            data = pyimpspec.DataSet(spectrum.frequency, spectrum.value)
            for method in ("tr-nnls", "tr-rbf"):
                theirs, seconds = timed(partial(pyimpspec.calculate_drt, data, method=method), 3)
                tau, gamma = theirs.get_drt_data()
                rising = np.argsort(tau)
                gamma = np.interp(np.log(ours.tau), np.log(tau[rising]), gamma[rising], left=0, right=0)
                found[method].append((seconds, marks(replace(ours, gamma=gamma), exact)[0]))
    for name, rows in found.items():
        seconds, error = np.median(rows, axis=0)
        yield name, f"{1e3 * seconds:.0f} ms, median error {error:.1%}"


def validity() -> Figures:
    def failures(values: list[np.ndarray], noise: float) -> int:
        return sum(not kramers_kronig(noisy(value, noise, n, SWEEP)).passed for n, value in enumerate(values))

    rng = np.random.default_rng(0)
    for noise in (0.001, 0.005, 0.01):
        yield f"11 % drift at {noise:.1%}", f"{failures([drifting(0.2)] * 100, noise)} of 100 caught"
        with_outlier = [
            drifting(0) * (1 + 0.2 * (np.arange(SWEEP.size) == n)) for n in rng.integers(SWEEP.size, size=100)
        ]
        yield f"20 % outlier at {noise:.1%}", f"{failures(with_outlier, noise)} of 100 caught"
    for name in ("even", "growing at low frequencies"):
        failed = 0
        for seed in range(VALID_SPECTRA):
            frequency, value = valid(rng)
            shape = 1 if name == "even" else np.sqrt(1 + 30 * frequency[-1] / frequency) / 4
            failed += not kramers_kronig(noisy(value, shape * 10 ** rng.uniform(-3.3, -2), seed, frequency)).passed
        yield f"valid, with noise {name}", f"{failed} of {VALID_SPECTRA} fail"


def circuit_choice() -> Figures:
    rng = np.random.default_rng(2)
    drawn = [draw(rng) for _ in range(RANDOM_CIRCUITS)]
    found = [timed(partial(compare_circuits, one.spectrum)) for one in drawn]
    right = sum(form_of(ranking.fits[0].circuit) in (one.form, one.twin) for one, (ranking, _) in zip(drawn, found))
    yield (
        "true structure first",
        f"{right} of {RANDOM_CIRCUITS}, in a median of {np.median([x for _, x in found]):.1f} s",
    )


def aged_cell() -> Figures:
    """Against nleis.py, from starting values of the usual sizes. Both costs are worked out by one formula."""
    if not (data := os.environ.get("EISBENCH_DATA")):
        yield "skipped", "needs EISBENCH_DATA"
        return
    frequency = np.loadtxt(Path(data, "nleis-spectra/freq_30a.txt"))
    first, second = (np.loadtxt(Path(data, f"nleis-spectra/Z{n}s_30a.txt")).view(complex)[1] for n in (1, 2))
    frequency, first, second = (part[first.imag < 0] for part in (frequency, first, second))
    low = frequency < HIGHEST_FOR_Z22

    def cost(*models: np.ndarray) -> float:
        pairs = zip((first, second[low]), models)
        return sum(np.sum(np.abs(data - model) ** 2) / np.abs(data).max() ** 2 for data, model in pairs) / 2

    spectrum = Impedance(frequency, first, harmonics={2: Impedance(frequency[low], second[low])})
    fit, seconds = timed(lambda: fit_circuit(spectrum, "L0-R0-TDSn0-TDSn1", weighting="max"))
    ours = cost(fit.impedance(frequency), fit.second_harmonic(frequency[low]))
    yield "eisbench, no starting values", f"cost {ours:.4g} in {seconds:.1f} s"

    from nleis import EISandNLEIS

    model = EISandNLEIS("L0-R0-TDS0-TDS1", "d(TDSn0,TDSn1)", initial_guess=NLEIS_START)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        _, seconds = timed(lambda: model.fit(frequency, first, second, opt="max", max_f=HIGHEST_FOR_Z22))
    yield "nleis.py", f"cost {cost(*model.predict(frequency, max_f=HIGHEST_FOR_Z22)):.4g} in {seconds:.1f} s"


def many_files() -> Figures:
    s = 2j * np.pi * SWEEP
    with tempfile.TemporaryDirectory() as folder:
        for n, growth in enumerate(np.linspace(1, 3, FILES)):
            value = 1e-4 * s + 10 + 50 / (1 + (0.001 * s) ** 0.8) + 1 / (0.01 / growth + s**0.8 / 100)
            write_spectrum(noisy(value, 0.002, n, SWEEP), Path(folder, f"{n}.csv"))
        options = ("--circuit", "L0-R0-p(R1,CPE1)-p(R2,CPE2)", "--out", str(Path(folder, "out")))
        one, many = (
            min(process("-m", "scenarios", "fit", str(Path(folder, files)), *options)[0] for _ in range(3))
            for files in ("0.csv", "*.csv")
        )
    yield f"one file, and {FILES}", f"{one:.1f} s and {many:.1f} s"


BENCHMARKS = [distributions, distributions_against_pyimpspec, validity, circuit_choice, aged_cell, many_files]
