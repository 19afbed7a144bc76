"""Small records for tests, made by the virtual instrument or from a closed form."""

from dataclasses import replace

import numpy as np

from instruments import Program, Record, Step, VirtualPotentiostat, multisine


def measure(cell, steps, profile="ideal", rate=200.0, **options):
    with VirtualPotentiostat(cell, profile, **options) as instrument:
        return instrument.measure(Program(rate, steps if isinstance(steps, list) else [steps]))


def looped(waveform, periods, mode="current", level=0.0):
    return Step(mode, periods * waveform.period, level, waveform=waveform, relative=mode == "voltage")


def noisy(record, seed, current=5e-4, voltage=2e-4):
    noise = np.random.default_rng(seed).normal(size=(2, record.time.size))
    return replace(record, current=record.current + current * noise[0], voltage=record.voltage + voltage * noise[1])


def bare(record):
    """As a lab file would hold it: without its program."""
    return Record(record.time, record.current, record.voltage)


def dummy_impedance(frequency):
    return 0.02 + 0.008 / (1 + 2j * np.pi * np.asarray(frequency) * 0.008 * 1.2)


def dummy_record(time, period=4.0):
    """The dummy cell's steady response to a multisine, at any times, without the simulator."""
    frequency = multisine(4, 200, 1, band=(0.25, 30), tones=12, phases="random").harmonics / period
    waves = 0.2 * np.exp(2j * np.pi * (np.outer(time, frequency) + np.random.default_rng(1).random(12)))
    return Record(time, waves.real.sum(axis=1), 3.7 + (waves @ dummy_impedance(frequency)).real)


def tones_through(impedance, harmonics=(1, 3, 5, 7, 9, 13, 17, 23, 31, 43, 59, 79, 101, 127, 157)):
    """Four periods of 2 s at 200 Hz of any impedance, given as a function of s, with noise of 0.1 % on each channel."""
    time, s = np.arange(1600) / 200, 1j * np.pi * np.array(harmonics)
    waves = np.exp(np.outer(time, s) + 2j * np.pi * np.random.default_rng(2).random(s.size))
    current, voltage = waves.real.sum(axis=1), (waves @ impedance(s)).real
    return noisy(Record(time, current, voltage), 0, 1e-3 * current.std(), 1e-3 * voltage.std())


def relative_error(result, truth):
    return np.abs(result.value - truth) / np.abs(truth)


def coverage(results, truth):
    held = [(np.abs(one.value - truth(one)) <= one.bound)[np.isfinite(one.value)] for one in results]
    return np.concatenate(held).mean()
