"""The work on finished spectra: relaxation times, the test of validity, the choice of a circuit, and many files."""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Figures, process, timed
from estimators import Impedance, compare_circuits, fit_circuit, kramers_kronig, relaxation_times, write_spectrum
from tests.support.known_spectra import CASES, HYBRID_DRT, NOISES, SWEEP, drifting, marks, moving_peak, noisy, valid
from tests.support.random_circuits import draw, form_of

SEEDS = range(10)
VALID_SPECTRA, RANDOM_CIRCUITS, FILES = 2000, 200, 100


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
    if not (data := os.environ.get("EISBENCH_DATA")):
        yield "skipped", "needs EISBENCH_DATA"
        return
    frequency = np.loadtxt(Path(data, "nleis-spectra/freq_30a.txt"))
    first, second = (np.loadtxt(Path(data, f"nleis-spectra/Z{n}s_30a.txt")).view(complex)[1] for n in (1, 2))
    first, no_bars = np.where(first.imag < 0, first, np.nan), np.nan * frequency
    spectrum = Impedance(frequency, first, no_bars, harmonics={2: Impedance(frequency, second, no_bars)})
    fit, seconds = timed(lambda: fit_circuit(spectrum, "L0-R0-TDSn0-TDSn1", weighting="max", second_band=(0, 9)))
    yield "cost", f"{fit.quality['chi_squared'] / 2:.4g} in {seconds:.1f} s"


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


BENCHMARKS = [distributions, validity, circuit_choice, aged_cell, many_files]
