"""Against PyBaMM, impedance.py and pyimpspec, each timed in the same run."""

import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import Figures, timed
from estimators import Impedance, analyze, fit_circuit, kramers_kronig, write_spectrum
from instruments import Program, Record, Step, VirtualPotentiostat, Waveform, multisine
from virtualcell import Circuit, circuit_cell

PAPER = Circuit("R0-p(C1,R1-CPE1)-p(C2,R2)")
BATTERY = np.array([0.02, 25, 0.005, 1000, 0.55, 1.2, 0.008])
FREQUENCY = np.geomspace(5.6e-3, 80, 76)


def simulation() -> Figures:
    import pybamm

    wave, pairs = multisine(180, 200, 0.8, tones=76, amplitudes=-0.15), [(0.008, 1.2), (0.005, 25.0)]
    time, phasors, s = np.arange(36000) / 200, _phasors(wave), 2j * np.pi * wave.frequencies
    waves = np.exp(np.outer(time, s))

    def closed_form(start: float) -> np.ndarray:
        """From rest at `start`."""
        steady = [phasors * r / (1 + s * r * c) for r, c in pairs]
        decays = [(v @ np.exp(s * start)) * np.exp((start - time) / (r * c)) for v, (r, c) in zip(steady, pairs)]
        return (3.7 + waves @ (0.02 * phasors + sum(steady)) - sum(decays)).real

    values = {f"{kind}{n}": value for n, pair in enumerate(pairs, 1) for kind, value in zip("RC", pair)}
    with VirtualPotentiostat(circuit_cell("R0-p(R1,C1)-p(R2,C2)", {"R0": 0.02, **values}, ocv=3.7), "ideal") as ours:
        record, our_time = timed(lambda: ours.measure(Program(200, [Step("current", 180, waveform=wave)])), 5)

    parameters = pybamm.ParameterValues("ECM_Example")
    theirs = {f"{name} [{'Ohm' if name[0] == 'R' else 'F'}]": value for name, value in {"R0": 0.02, **values}.items()}
    theirs |= {"Open-circuit voltage [V]": 3.7, "Entropic change [V/K]": 0, "Element-2 initial overpotential [V]": 0}
    parameters.update({**theirs, "Current function [A]": _discharge(wave)}, check_already_exists=False)
    model = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": 2})
    for tolerance in (1e-5, 1e-6, 1e-7, 1e-8, 1e-9):  # the loosest that is accurate enough
        solver = pybamm.IDAKLUSolver(rtol=tolerance, atol=tolerance, options={"max_num_steps": 10**8})
        run = pybamm.Simulation(model, parameter_values=parameters, solver=solver)
        run.solve([0, 0.1])
        solution, their_time = timed(partial(run.solve, [0, time[-1]], t_interp=time))
        if (their_error := _rms(solution["Voltage [V]"].entries - closed_form(0))) < 1e-6:
            break
    our_error = _rms(record.voltage - closed_form(-0.005))
    yield "eisbench, 180 s of a two-RC cell", f"{our_time * 1e3:.1f} ms, {our_error * 1e6:.2g} µV rms"
    yield "PyBaMM's Thevenin model", f"{their_time:.1f} s, {their_error * 1e6:.2g} µV rms"
    yield "ratio (target 1,000)", f"{their_time / our_time:.0f}"


def single_particle_model() -> Figures:
    import pybamm

    wave = multisine(20, 200, 0.1, band=(0.05, 40), tones=20)
    model = pybamm.lithium_ion.SPM(options={"surface form": "differential"})
    parameters = pybamm.ParameterValues("Chen2020")
    parameters.set_initial_state(0.5)
    exact = pybamm.EISSimulation(model, parameter_values=parameters).solve(wave.frequencies).impedance
    parameters["Current function [A]"], time = _discharge(wave), np.arange(32000) / 200
    solver = pybamm.IDAKLUSolver(rtol=1e-9, atol=1e-10, options={"max_num_steps": 10**8})
    solution = pybamm.Simulation(model, parameter_values=parameters, solver=solver).solve([0, time[-1]], t_interp=time)
    result = analyze(Record(time, -solution["Current [A]"].entries, solution["Voltage [V]"].entries)).impedance
    error = np.abs(result.value / exact - 1)
    yield f"{result.method} against PyBaMM's own impedance", f"{_rms(error):.4%} rms, {error.max():.4%} at most"


def fitting() -> Figures:
    rng, ours, theirs = np.random.default_rng(0), [], []
    for _ in range(100):
        values = _varied(rng)
        spectrum = _noisy(values, rng)
        optimum = _cost(spectrum, _their_fit(spectrum.value, values))
        fit, seconds = timed(partial(fit_circuit, spectrum, PAPER.text))
        ours.append((seconds, _cost(spectrum, np.array(list(fit.values.values()))) < 1.001 * optimum))
        start = np.where(values == values[4], rng.uniform(0.3, 1), values * 30 ** rng.uniform(-1, 1, 7))
        found, seconds = timed(partial(_their_fit, spectrum.value, start))
        theirs.append((seconds, _cost(spectrum, found) < 1.001 * optimum))
    for name, results in (("eisbench, no starting values", ours), ("impedance.py, from a random start", theirs)):
        seconds, reached = np.transpose(results)
        yield name, f"median {np.median(seconds) * 1e3:.0f} ms, optimum in {reached.sum():.0f} of 100"


def tracking() -> Figures:
    truth = BATTERY * (1 + np.outer(np.exp(-np.linspace(0, 6, 300)), [0.15, 0, 1.5, -0.3, 0, 0, 2.5]))
    series = _noisy(truth, np.random.default_rng(0))
    fit, our_time = timed(lambda: fit_circuit(series, PAPER.text), 3)

    def chained() -> np.ndarray:
        fits = [truth[0]]
        for spectrum in series.value:
            fits.append(_their_fit(spectrum, fits[-1]))
        return np.array(fits[1:])

    theirs, their_time = timed(chained)
    excess = _cost(series, np.column_stack(list(fit.values.values()))) / _cost(series, theirs)
    yield "300 spectra", f"{our_time:.2f} s against {their_time:.1f} s; sum of squares {excess:.4f} of theirs"
    yield "ratio (target 10)", f"{their_time / our_time:.0f}"


def kramers_kronig_test() -> Figures:
    import pyimpspec

    rng, rows = np.random.default_rng(0), []
    for _ in range(5):
        spectrum = _noisy(_varied(rng), rng)
        ours, our_time = timed(partial(kramers_kronig, spectrum), 3)
        data = pyimpspec.DataSet(spectrum.frequency, spectrum.value)
        theirs, their_time = timed(partial(pyimpspec.perform_kramers_kronig_test, data))
        rows.append((our_time, their_time, ours.rms_residual, _rms(theirs.residuals)))
    our_time, their_time, our_residual, their_residual = np.mean(rows, axis=0)
    yield "eisbench", f"{our_time * 1e3:.0f} ms, residual {our_residual:.4%}"
    yield "pyimpspec's default", f"{their_time:.1f} s, residual {their_residual:.4%}"
    yield "ratio (target 100)", f"{their_time / our_time:.0f}"


def exported_spectra() -> Figures:
    import pyimpspec
    from impedance.preprocessing import readCSV

    spectrum = _noisy(BATTERY, np.random.default_rng(0))
    with tempfile.TemporaryDirectory() as folder:
        write_spectrum(spectrum, path := Path(folder, "spectrum.csv"))
        read = {"impedance.py": readCSV(path)[1], "pyimpspec": pyimpspec.parse_data(path)[0].get_impedances()[::-1]}
    for name, values in read.items():
        yield f"largest difference as {name} reads our CSV", f"{np.abs(values / spectrum.value - 1).max():.0e}"


def _phasors(wave: Waveform) -> np.ndarray:
    return 2 * np.fft.rfft(wave.values)[wave.harmonics] / wave.values.size


def _discharge(wave: Waveform) -> Any:
    """The waveform as PyBaMM's current function, which counts discharge as positive."""
    import pybamm

    tones = [(abs(phasor), 2 * np.pi * f, np.angle(phasor)) for phasor, f in zip(_phasors(wave), wave.frequencies)]
    return lambda t: -sum(size * pybamm.cos(angular * t + phase) for size, angular, phase in tones)


def _varied(rng: np.random.Generator) -> np.ndarray:
    return BATTERY * np.array([2, 2, 2, 2, 1.2, 2, 2]) ** rng.uniform(-1, 1, 7)


def _noisy(values: np.ndarray, rng: np.random.Generator) -> Impedance:
    clean = PAPER.with_derivatives(2j * np.pi * FREQUENCY, values)[0]
    value = clean * (1 + 1e-3 * rng.normal(size=(*clean.shape, 2)) @ [1, 1j])
    return Impedance(FREQUENCY, value, np.full(value.shape, np.nan), np.arange(len(value)) if value.ndim > 1 else None)


def _their_fit(value: np.ndarray, start: np.ndarray) -> np.ndarray:
    from impedance.models.circuits import CustomCircuit

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return (
            CustomCircuit(PAPER.text, initial_guess=list(start))
            .fit(FREQUENCY, value, weight_by_modulus=True)
            .parameters_
        )


def _cost(spectrum: Impedance, values: np.ndarray) -> float:
    return np.sum(np.abs(PAPER.with_derivatives(2j * np.pi * FREQUENCY, values)[0] / spectrum.value - 1) ** 2)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


BENCHMARKS = [simulation, single_particle_model, fitting, tracking, kramers_kronig_test, exported_spectra]
