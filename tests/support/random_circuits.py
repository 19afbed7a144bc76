"""Random circuits whose structure a spectrum can show, with their impedance from closed forms."""

import re
from dataclasses import dataclass

import numpy as np

from estimators import Impedance

FREQUENCY = np.logspace(5, -2, 71)
_TAILS = {
    "W": lambda r, u: r / np.sqrt(u),
    "Wo": lambda r, u: r / (np.sqrt(u) * np.tanh(np.sqrt(u))),
    "Ws": lambda r, u: r * np.tanh(np.sqrt(u)) / np.sqrt(u),
}


@dataclass
class Drawn:
    """`form` is as `form_of` gives it. `twin` is the same with the tail in its other place, if no data could tell."""

    spectrum: Impedance
    form: tuple
    twin: tuple | None


def form_of(circuit):
    """The branches of a circuit's outer series without their numbers, in a fixed order."""
    return tuple(sorted(re.findall(r"p\([^)]*\)|\w+", re.sub(r"\d", "", circuit))))


def draw(rng, noise=0.002):
    """One to three arcs a decade or more apart, half of the time with an inductor, and half with diffusion."""
    s, scale = 2j * np.pi * FREQUENCY, 10 ** rng.uniform(-3, 5)
    count, tail = rng.integers(1, 4), rng.choice([None, None, None, "W", "Wo", "Ws"])
    while np.any(np.diff(logs := np.sort(rng.uniform(-5, -0.8 if tail else 0.3, count))) < 1):
        pass
    resistances, ohmic = 10 ** rng.uniform(-0.5, 0.5, count), 10 ** rng.uniform(-1, 0.3)
    exponents = np.where(rng.random(count) < 0.5, 1, rng.uniform(0.65, 0.92, count))
    inductance = ohmic * 10 ** rng.uniform(-1, 0.3) / abs(s[0]) * (rng.random() < 0.5)
    diffusion = (
        _TAILS[tail](resistances[-1] * 10 ** rng.uniform(-0.3, 0.5), s * 10 ** rng.uniform(0.2, 1.2)) if tail else 0
    )

    def built(is_inside):
        value, names = ohmic + inductance * s, ["R", *["L"] * bool(inductance)]
        for n, (resistance, log, exponent) in enumerate(zip(resistances, logs, exponents)):
            holds = bool(tail and is_inside and n == count - 1)
            value = value + 1 / (1 / (resistance + diffusion * holds) + (s * 10**log) ** exponent / resistance)
            names.append(f"p(R{f'-{tail}' * holds},{'C' if exponent == 1 else 'CPE'})")
        if tail and not is_inside:
            value, names = value + diffusion, [*names, str(tail)]
        return value, tuple(sorted(names))

    is_inside = rng.random() < 0.5
    (value, form), (other, twin) = built(is_inside), built(not is_inside)
    are_twins = np.sum(np.abs(other / value - 1) ** 2) < 400 * noise**2
    value = scale * (value + noise * np.abs(value) * (rng.standard_normal((s.size, 2)) @ [1, 1j]))
    return Drawn(Impedance(FREQUENCY, value, np.full(s.size, np.nan)), form, twin if are_twins else None)
