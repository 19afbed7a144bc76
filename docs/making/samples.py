"""Simulates the two sample files, and writes them as a laboratory's programs would."""

import numpy as np
import pandas as pd

import eisbench as eb

BATTERY = "L0-R0-p(R1,CPE1)-p(R2-W2,C2)"
VALUES = {"L0": 1.5e-7, "R0": 0.018, "R1": 0.006, "CPE1_0": 0.35, "CPE1_1": 0.85, "R2": 0.011, "W2": 0.002, "C2": 3.0}
NOISE = 0.001  # of the modulus, in each part
WARMING = {"R0": 0.018, "R1": "0.012 + 0.012 * exp(-t / 40)", "C1": 3.0}


def spectrum() -> pd.DataFrame:
    frequency = np.geomspace(1e4, 1e-2, 61)
    noise = np.random.default_rng(0).normal(0, NOISE, (2, frequency.size))
    value = eb.Circuit(BATTERY).impedance(frequency, VALUES) * (1 + noise[0] + 1j * noise[1])
    return pd.DataFrame({"freq/Hz": frequency, "Re(Z)/Ohm": value.real, "-Im(Z)/Ohm": -value.imag})


def record() -> pd.DataFrame:
    wave = eb.multisine(period=4, sample_rate=100, rms=0.5, band=(0.25, 30), tones=14)
    program = eb.Program(100, [eb.Step("current", duration=60, waveform=wave)])
    cell = eb.circuit_cell("R0-p(R1,C1)", WARMING, ocv=3.7)
    with eb.VirtualPotentiostat(cell, "ideal") as instrument:
        samples = instrument.measure(program)
    noise = np.random.default_rng(0).normal(0, [[2e-4], [3e-5]], (2, samples.time.size))
    columns = {"Time (s)": samples.time, "Current (mA)": 1e3 * (samples.current + noise[0])}
    return pd.DataFrame({**columns, "Voltage (V)": samples.voltage + noise[1]}).round({"Current (mA)": 1})


def write() -> None:
    spectrum().to_csv(eb.sample_file("spectrum"), index=False, float_format="%.6g", lineterminator="\n")
    record().to_csv(eb.sample_file("record"), index=False, float_format="%.7g", lineterminator="\n")
