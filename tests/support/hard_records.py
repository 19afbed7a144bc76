"""Draws records of the kinds that other laboratories make, each with its exact impedance.

It shares no code with the simulator. A cell is a sum of fixed filters, each followed by a gain that changes over time,
so Zadeh's impedance is the same sum with the gains of the moment. The filters act through the DFT of a longer record,
from which the samples are cut, so the start holds no transient unless one is added.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from instruments import Record

RATE = 200.0
EXCITATIONS = ["odd", "odd", "mixed", "unrelated", "sine", "binary", "noise", "pulses"]
TRAJECTORIES = ["level", "level", "ramp", "sweep", "cycles", "load", "steps"]
CHANGES = ["none", "none", "smooth", "smooth", "swing", "step", "peak", "flicker"]
DISTURBANCES = ["none", "none", "hum", "hum on a tone", "pink", "burst", "drift", "clock", "jitter", "rest", "gap"]


@dataclass
class Drawn:
    """`truth(frequency, time)` is Z by [time, frequency]. `tones` is None for a drive without chosen ones."""

    record: Record
    truth: Callable
    tones: np.ndarray | None
    kinds: dict


def draw(seed, longest=40, **kinds):
    """Any of excitation, trajectory, change, disturbance and control can be given; the others are drawn."""
    rng = np.random.default_rng(seed)
    choices = {
        "excitation": EXCITATIONS,
        "trajectory": TRAJECTORIES,
        "change": CHANGES,
        "disturbance": DISTURBANCES,
        "control": ["current", "current", "voltage"],
    }
    kinds = {name: str(rng.choice(options)) for name, options in choices.items()} | kinds
    size = int(rng.integers(300, 900))
    periods = kinds.get("periods", between(rng, 6, longest))
    count, period = round(size * periods), size / RATE
    time = np.arange(count) / RATE

    filters, sizes = draw_cell(rng, period, kinds["control"])
    gains = [size * draw_change(rng, kinds["change"], time, period) for size in sizes]
    clock = 1 + rng.uniform(-2e-4, 2e-4) * (kinds["disturbance"] == "clock")
    through, tones = draw_excitation(rng, kinds["excitation"], size, count, clock)
    slow = draw_trajectory(rng, kinds["trajectory"], time, period)
    drive = through(np.ones_like) + slow
    response = sum(gain * (through(one) + slowly_through(one, slow)) for one, gain in zip(filters, gains))
    swing = np.std(sum(size * through(one) for one, size in zip(filters, sizes)))

    def truth(frequency, at):
        ratio = sum(np.interp(at, time, gain)[:, None] * one(frequency) for one, gain in zip(filters, gains))
        return 1 / ratio if kinds["control"] == "voltage" else ratio

    noise = swing * between(rng, 3e-4, 2e-2)
    drive = drive + between(rng, 1e-4, 3e-3) * rng.normal(size=count)
    response = response + noise * rng.normal(size=count)
    stamps, drive, response, delay = disturb(rng, kinds["disturbance"], time, drive, response, tones, swing, noise)
    channels = (response, 0.3 + drive) if kinds["control"] == "voltage" else (drive, 3.6 + response)
    return Drawn(Record(stamps, *channels), lambda frequency, at: truth(frequency, at - delay), tones, kinds)


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def draw_cell(rng, period, control):
    """Filters and their sizes: a resistance and arcs, or under voltage control a conductance and RC branches."""
    filters = [lambda frequency: np.ones(np.shape(frequency), dtype=complex)]
    for tau in (between(rng, 2 / RATE, period / 3) for _ in range(rng.integers(1, 4))):
        if control == "voltage":
            filters.append(lambda frequency, tau=tau: 1 - 1 / (1 + 2j * np.pi * frequency * tau))
        else:
            filters.append(lambda frequency, tau=tau: 1 / (1 + 2j * np.pi * frequency * tau))
    return filters, [between(rng, 0.005, 0.05) for _ in filters]


def draw_change(rng, kind, time, period):
    """A factor over time."""
    place, size, at = time / time[-1], between(rng, 0.01, 0.4), rng.uniform(0.2, 0.8)
    if kind == "smooth":
        return 1 + size * (rng.uniform(-1, 1) * place + rng.uniform(-1, 1) * place**2 + np.exp(-place / 0.2))
    if kind == "swing":
        return 1 + size * np.sin(2 * np.pi * (time / period / between(rng, 0.3, 20) + rng.random()))
    if kind == "step":
        return 1 + size * np.tanh((place - at) * time[-1] / period / between(rng, 0.02, 2))
    if kind == "peak":
        return 1 + 5 * size / np.cosh((place - at) * time[-1] / period / between(rng, 0.5, 5)) ** 2
    if kind == "flicker":
        knots = np.arange(0, time[-1] + period, period * between(rng, 0.1, 1))
        return 1 + size / 4 * np.interp(time, knots, rng.normal(size=knots.size))
    return np.ones(time.size)


def draw_excitation(rng, kind, size, count, clock):
    """A function from a filter to the excitation through it, which has an rms of 1; and the tones."""
    if kind in ("binary", "noise", "pulses"):
        longer = 2 * size + count
        if kind == "noise":
            signal = rng.normal(size=longer)
        elif kind == "pulses":
            signal = 1.0 * (
                np.arange(longer) * clock / (size / rng.integers(1, 6) + rng.random()) % 1 < rng.uniform(0.1, 0.5)
            )
        else:
            signal = np.resize(
                np.repeat(rng.choice([-1.0, 1.0], size // 3 if rng.random() < 0.5 else longer), 3), longer
            )
        frequency = fft.rfftfreq(longer, 1 / RATE)
        spectrum = fft.rfft(signal - signal.mean()) / (1 + (frequency / (0.25 * RATE)) ** 12)
        spectrum /= fft.irfft(spectrum).std()
        return lambda one: fft.irfft(spectrum * one(frequency), longer)[size : size + count], None
    spread = np.geomspace(rng.choice([1, 1, 3, 8]), size * rng.uniform(0.1, 0.3), rng.integers(6, 25))
    harmonics = {
        "odd": np.setdiff1d(np.unique(spread // 2 * 2 + 1), [7, 13]),
        "mixed": np.unique(spread.round()),
        "unrelated": np.geomspace(rng.uniform(3, 6), size * rng.uniform(0.1, 0.3), rng.integers(4, 9)),
        "sine": np.array([between(rng, 2, 30)]),
    }[kind]
    tones = harmonics * RATE / size * clock
    phasors = harmonics ** rng.uniform(-0.6, 0.4) * np.exp(2j * np.pi * rng.random(tones.size))
    waves = (
        np.exp(2j * np.pi * np.outer(np.arange(count) / RATE, tones)) * phasors * np.sqrt(2) / np.linalg.norm(phasors)
    )
    return lambda one: (waves @ one(tones)).real, tones


def draw_trajectory(rng, kind, time, period):
    size, place = between(rng, 0.5, 20), time / time[-1]
    cycle = time / max(time[-1] / rng.uniform(0.6, 4), 10 * period) + rng.random()
    return (
        size
        * {
            "level": np.ones(time.size),
            "ramp": place,
            "sweep": 2 * np.abs(cycle % 1 - 0.5),
            "cycles": np.sign(np.sin(2 * np.pi * cycle)) / 4,
            "load": np.sin(2 * np.pi * cycle),
            "steps": np.sum(rng.normal(size=(2, 1)) * (place > rng.uniform(0.1, 0.9, (2, 1))), axis=0) / 4,
        }[kind]
    )


def slowly_through(one, slow):
    """Mirrored, so that the DFT sees no jump at its ends."""
    mirrored = np.concatenate([slow, slow[::-1]])
    return fft.irfft(fft.rfft(mirrored) * one(fft.rfftfreq(mirrored.size, 1 / RATE)))[: slow.size]


def disturb(rng, kind, time, drive, response, tones, swing, noise):
    """Time stamps, drive and response as logged, and the time at which the excitation starts."""
    count, place = time.size, time / time[-1]
    if kind.startswith("hum"):
        # Among few tones, nothing can show a spur on one of them.
        is_on_a_tone = kind != "hum" and tones is not None and tones.size >= 10
        frequency = rng.choice(tones[2:-2]) if is_on_a_tone else rng.uniform(0.05, 0.45) * RATE
        response = response + swing * between(rng, 0.01, 0.3) * np.sin(2 * np.pi * (frequency * time + rng.random()))
    elif kind == "pink":
        shape = np.append(0, (np.arange(1, count + 1) / (0.02 * count)) ** -rng.uniform(0.5, 1))
        response = response + noise * fft.irfft(fft.rfft(rng.normal(size=2 * count)) * shape)[:count]
    elif kind == "burst":
        response = response + 10 * noise * rng.normal(size=count) * (np.abs(place - rng.random()) < 0.07)
    elif kind == "drift":
        response = response + swing * between(rng, 1, 30) * (
            np.sqrt(place + 0.02) + np.exp(-place / rng.uniform(0.02, 0.5))
        )
    elif kind == "jitter":
        return time + rng.uniform(-0.2, 0.2, count) / RATE, drive, response, 0.0
    elif kind == "rest":
        rest = int(count * rng.uniform(0.05, 0.5))
        drive = np.concatenate([np.mean(drive[:600]) + 1e-3 * rng.normal(size=rest), drive])
        response = np.concatenate([np.mean(response[:600]) + noise * rng.normal(size=rest), response])
        return np.arange(rest + count) / RATE, drive, response, rest / RATE
    elif kind == "gap":
        kept = np.abs(place - rng.uniform(0.2, 0.8)) > 0.01
        return time[kept], drive[kept], response[kept], 0.0
    return time, drive, response, 0.0


@dataclass
class Judged:
    """`coverage` is the share of points inside their 95 % bounds, and `worst` the most that any is off, in std."""

    error: float
    coverage: float
    worst: float
    has_the_tones: bool
    is_warned: bool

    @property
    def is_far_off(self):
        """More than a per cent, and far beyond the error bars; or at frequencies that were not applied."""
        return not self.has_the_tones or (self.error > 0.01 and (self.worst > 10 or self.coverage < 0.5))


def judge(result, drawn):
    """A stationary result is held to the whole course over the time that it covers."""
    span = result.span or (0, np.ptp(drawn.record.time))
    truth = drawn.truth(result.frequency, np.linspace(*span, 101) if result.time is None else result.time)
    distance = np.abs(result.value - truth)
    known = np.isfinite(distance)
    deviations = (distance / result.std)[known]
    tones = result.frequency if drawn.tones is None else drawn.tones
    has_the_tones = tones.size == result.frequency.size and np.allclose(result.frequency, tones, rtol=2e-3)
    error = (distance / np.abs(truth))[known]
    # Only the points beyond their bounds count towards the error that is judged.
    missed = error[deviations > 1.731]
    return Judged(
        missed.max(initial=0), np.mean(deviations <= 1.731), deviations.max(), has_the_tones, bool(result.warnings)
    )
