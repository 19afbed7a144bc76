"""Errors and coverage on long runs, over more seeds than the tests have time for."""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context

import numpy as np

from benchmarks.timing import Figures
from estimators import estimate, fit_circuit
from instruments import VirtualPotentiostat, load_profile
from scenarios import Dummy, Scenario, calibrate, cases_of, design, load_scenario, run
from scenarios.scoring import relative_errors, rms, stack_errors


def time_varying() -> Figures:
    variants = {
        "reference-linear": ("reference-linear", {}),
        "the same at 5 C": ("reference-linear", {"cell.temperature_c": 5}),
        "the same on discharge": ("reference-linear", {"cell.soc": 0.75, "steps.0.level": -2.4}),
        "reference": ("reference", {}),
        "reference at 5 C": ("reference", {"cell.temperature_c": 5}),
        "operando-charge": ("operando-charge", {}),
    }
    for label, (name, changes) in variants.items():
        runs = [run(load_scenario(name, {**changes, "seed": n, "excitation.seed": n})).scores for n in range(4)]
        for method in runs[0] if label == "reference-linear" else ["operando"]:
            error, middle, raw, coverage = (
                np.array([getattr(scores[method], figure) for scores in runs])
                for figure in ("error", "middle_error", "raw_error", "whole_coverage")
            )
            text = (
                f"{error.mean():.3%} (worst {error.max():.3%}), middle {middle.mean():.3%}, "
                f"coverage {coverage.min():.1%} to {coverage.max():.1%}"
            )
            yield f"{label}, {method}, 4 seeds", text + (f", raw {raw.mean():.2%}" if np.isfinite(raw).all() else "")


def case_study() -> Figures:
    smooth = {"cell.linear": True, "instrument.without": ["staircase"]}
    for label, changes in (("linear twins, smooth drive", smooth), ("nonlinear, virtual 5000E", {})):
        worst = {"rest": 0.0, "charge": 0.0}
        for case in cases_of(load_scenario("case-study", {**changes, "fit": None})):
            fit = fit_circuit(*run(case).results.values(), "R0-p(C1,R1-CPE1)-p(C2,R2)", band=(0.0167, 50))
            kind = case.name.partition("-")[0]
            worst[kind] = max(worst[kind], fit.mean_residual)
        yield (
            f"worst mean residual of the paper's circuit, {label}",
            "{rest:.3%} at rest, {charge:.3%} charging".format(**worst),
        )


def calibration() -> Figures:
    hidden = load_profile("interface-5000e").changed(
        read_fraction=0.93, read_window=0.2, skew=1e-4, voltage_gain_error=0.003
    )
    with VirtualPotentiostat(Dummy().cell(), hidden, hide_timing=True) as instrument:
        found = calibrate(instrument, Dummy(), load_profile("interface-5000e")).profile.timing
    battery = load_scenario("battery-rest", {"cell.linear": True, "fit": None})
    values = {"R0": 0.02, "R1": 0.008, "C1": 1.2, "R2": 100.0}
    cells = {"battery's linear twin": battery.given()["cell"]} | {
        f"dummy with {nanohenries} nH": {
            "circuit": "R0-p(R1,C1)-p(R2,L2)",
            "parameters": {**values, "L2": nanohenries * 1e-9},
            "ocv": 3.7,
        }
        for nanohenries in (50, 500)
    }
    for label, tau in (("slow", 0.05), ("fast", 0.001)):
        arc = {"R0": 0.02, "Zarc1_0": 0.01, "Zarc1_1": tau, "Zarc1_2": 0.8}
        cells[f"{label} depressed arc"] = {"circuit": "R0-Zarc1", "parameters": arc, "ocv": 3.7}
    for label, cell in cells.items():
        figures = {
            name: getattr(hidden, name) for name in ("read_fraction", "read_window", "skew", "voltage_gain_error")
        }
        done = run(battery.changed({"cell": cell, "instrument": figures}))
        result = estimate(replace(done.record, timing=found), "fft")
        worst = [
            np.abs(one.value / done.truth.of(result).value - 1)[result.frequency >= 1].max()
            for one in (result.raw, result)
        ]
        bound = (result.bound / np.abs(result.value))[-1]
        text = "{:.2%} raw, {:.2%} corrected".format(*worst)
        yield f"{label}, worst tone from 1 to 80 Hz", f"{text}; the bound at 80 Hz is {bound:.2%}"


def predictions() -> Figures:
    """A lone spectrum has one error a tone in each run, so it needs more runs than a series to judge a prediction."""
    left_open = {"fit": None, "methods": None, "checks": {}, "design": {"max_time": 6200, "max_error": 0.002}}
    scenarios = {
        "battery at rest": load_scenario("design-rest"),
        "battery charging": load_scenario(
            "operando-charge", {**left_open, "excitation": {"band": [0.0056, 80], "tones": 40}}
        ),
        "coating": load_scenario("coating", {**left_open, "excitation": {"band": [0.0167, 40]}}),
    }
    for label, scenario in scenarios.items():
        found = design(scenario)
        runs = 200 if label == "battery at rest" else 50
        errors = _errors_of(found.scenario, runs)
        ratio = found.errors / np.array([rms(errors[..., tone]) for tone in range(errors.shape[-1])])
        yield (
            f"{label}: predicted over {runs} runs",
            f"{found.error / rms(errors):.2f}; by tone {ratio.min():.2f} to {ratio.max():.2f}",
        )


def design_gain() -> Figures:
    """The paper's excitation has random phases; its error is against the small-signal impedance, as a design's is."""
    paper = load_scenario("battery-rest", {"excitation.phases": "random", "truth": "small-signal", "fit": None})
    goal, record = rms(_errors_of(paper, 10)), run(paper).record
    yield "the paper's excitation", f"{goal:.3%} in {record.time[-1]:.0f} s, peak {np.abs(record.current).max():.2f} A"
    found = design(load_scenario("design-rest", {"design.max_error": goal}))
    measured, peak = rms(_errors_of(found.scenario, 10)), np.abs(found.waveform.values).max()
    yield "designed, with the same 76 tones", f"{measured:.3%} in {found.duration:.0f} s, peak {peak:.2f} A"
    yield "a single-sine sweep of that peak and accuracy", f"{found.single_sine_time:.0f} s"


def _errors_of(scenario: Scenario, seeds: int) -> np.ndarray:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        return stack_errors(list(pool.map(partial(_errors, scenario), range(seeds))))


def _errors(scenario: Scenario, seed: int) -> np.ndarray:
    done = run(scenario, seed=seed)
    return relative_errors(next(iter(done.results.values())), done.truth)


BENCHMARKS = [time_varying, case_study, calibration, predictions, design_gain]
