"""Experiments: scenario files, running, scoring, design, sweeps, checks and plots.

Names are imported on first use, so that the command's help and the pytest plugin start at once.
"""

from typing import TYPE_CHECKING

from virtualcell.lazy import lazy_names

if TYPE_CHECKING:
    from estimators import plot_bode, plot_error_map, plot_nyquist, plot_signals, plot_spectrum
    from scenarios.benchmark.league import bench
    from scenarios.calibration import Calibration, Dummy, calibrate
    from scenarios.checking import Finding, check
    from scenarios.designing.designer import design
    from scenarios.designing.result import Design
    from scenarios.errors import ScenarioError
    from scenarios.files.loading import cases_of, load_scenario
    from scenarios.files.schema import Scenario
    from scenarios.outcome import Run
    from scenarios.outputs import save_run
    from scenarios.running import run
    from scenarios.samples import sample_file
    from scenarios.scoring import Score
    from scenarios.sweeping import Sweep, sweep

__all__ = [
    "Calibration",
    "Design",
    "Dummy",
    "Finding",
    "Run",
    "Scenario",
    "ScenarioError",
    "Score",
    "Sweep",
    "bench",
    "calibrate",
    "cases_of",
    "check",
    "design",
    "load_scenario",
    "plot_bode",
    "plot_error_map",
    "plot_nyquist",
    "plot_signals",
    "plot_spectrum",
    "run",
    "sample_file",
    "save_run",
    "sweep",
]

_HOMES = {
    ".benchmark.league": ("bench",),
    ".calibration": ("Calibration", "Dummy", "calibrate"),
    ".checking": ("Finding", "check"),
    ".designing.designer": ("design",),
    ".designing.result": ("Design",),
    ".errors": ("ScenarioError",),
    ".files.loading": ("cases_of", "load_scenario"),
    ".files.schema": ("Scenario",),
    ".outputs": ("save_run",),
    "estimators": ("plot_bode", "plot_error_map", "plot_nyquist", "plot_signals", "plot_spectrum"),
    ".samples": ("sample_file",),
    ".outcome": ("Run",),
    ".running": ("run",),
    ".scoring": ("Score",),
    ".sweeping": ("Sweep", "sweep"),
}


if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of them
    __getattr__, __dir__ = lazy_names(__name__, _HOMES)
