"""The adaptive method on cells with a closed form: its errors, the changes that it lists, and its speed."""

import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.timing import Figures, process
from estimators import EstimationError, estimate
from scenarios import load_scenario, run
from scenarios.files.building import build_virtual
from scenarios.files.programs import build_program
from tests.support.changing_cells import PERIOD, TIME, Changing, band_limited, changing, charging, falling

SEEDS, EVENT_SEEDS = range(100, 105), range(100, 200)
FAST_ARC, SERIES = np.array([[0], [1], [0]]), np.array([[1], [0], [0]])


def _swinging(time: np.ndarray) -> np.ndarray:
    return charging(0 * time) * (1 + 0.03 * np.sin(2 * np.pi * time / (0.7 * PERIOD)) * FAST_ARC)


def _bubbling(time: np.ndarray) -> np.ndarray:
    return charging(0 * time) * (1 + 0.03 * (time / (4.3 * PERIOD) % 1) * SERIES)


def _noise(seed: int) -> np.ndarray:
    return np.random.default_rng(seed).normal(size=TIME.size)


CASES: dict[str, Callable[[int], Changing]] = {
    "a smooth charge": lambda seed: changing(charging, seed),
    "a sudden fall": lambda seed: changing(falling(100 + seed), seed),
    "a quick swing": lambda seed: changing(_swinging, seed),
    "bubbles": lambda seed: changing(_bubbling, seed),
    "a random walk on the voltage": lambda seed: changing(charging, seed, added=2e-5 * np.cumsum(_noise(seed))),
    "a sudden fall under noise": lambda seed: changing(falling(100 + seed), seed, band_limited(_noise(seed))),
}


def sudden_change() -> Figures:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for name in CASES:
            error, coverage, untied = np.mean(list(pool.map(_scores, [name] * len(SEEDS), SEEDS)), axis=0)
            yield name, f"{error:.3%}, coverage {coverage:.1%}; each frequency by itself {untied:.3%}"


def _scores(name: str, seed: int) -> tuple[float, float, float]:
    cell = CASES[name](seed)
    try:
        untied = estimate(cell.record, "operando")
    except EstimationError:  # the drive does not repeat
        untied = estimate(cell.record, "local-polynomial", track=True)
    result = estimate(cell.record, "adaptive")
    return cell.rms_error(result), cell.coverage(result), cell.rms_error(untied)


def abrupt_changes() -> Figures:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        found, beside, false = np.sum(list(pool.map(_events, EVENT_SEEDS)), axis=0)
    yield f"falls of 10 % found within half a period, of {len(EVENT_SEEDS)}", f"{found}, and {beside} other changes"
    yield f"changes listed in {len(EVENT_SEEDS)} smooth charges", str(false)


def _events(seed: int) -> tuple[bool, int, int]:
    at = np.random.default_rng(seed).uniform(0.15, 0.85) * TIME[-1]
    fallen, smooth = (
        estimate(changing(sizes, seed).record, "adaptive").changes or () for sizes in (falling(at), charging)
    )
    is_found = any(abs(change.time - at) < PERIOD / 2 for change in fallen)
    return is_found, len(fallen) - is_found, len(smooth)


def adaptive_on_the_battery() -> Figures:
    for name in ("reference-linear", "reference"):
        changes = [{"methods": {"adaptive": {}}, "checks": {}, "seed": n, "excitation.seed": n} for n in range(4)]
        scores = [run(load_scenario(name, one)).scores["adaptive"] for one in changes]
        error, middle = np.mean([[score.error, score.middle_error] for score in scores], axis=0)
        low, *_, high = sorted(score.whole_coverage for score in scores)
        yield f"{name}, 4 seeds", f"{error:.3%}, middle {middle:.3%}, coverage {low:.1%} to {high:.1%}"


def adaptive_speed() -> Figures:
    """In a process of its own, so that the peak memory is known. The times include reading the record and the audit."""
    script = "import sys, estimators as e, instruments as i; e.estimate(i.read_record(sys.argv[1]), sys.argv[2])"
    for periods, level in ((29, 2.4), (290, 0.24)):
        scenario = load_scenario("reference-linear", {"steps.0.periods": periods, "steps.0.level": level})
        with tempfile.TemporaryDirectory() as folder, build_virtual(scenario) as virtual:
            virtual.record(build_program(scenario), path := Path(folder, "record.h5"))
            for method in ("operando", "adaptive"):
                yield (
                    f"{method}, {periods} periods",
                    "{:.1f} s, {:.0f} MB".format(*process("-c", script, str(path), method)),
                )


BENCHMARKS = [sudden_change, abrupt_changes, adaptive_on_the_battery, adaptive_speed]
