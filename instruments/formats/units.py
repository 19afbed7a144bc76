"""Units as files write them, and what takes their values to SI."""

import math
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from instruments.errors import FileFormatError

_UNITS = {
    "time": {"s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
    | dict.fromkeys(("sec", "secs", "second", "seconds"), 1.0)
    | dict.fromkeys(("mins", "minute", "minutes"), 60.0)
    | dict.fromkeys(("hr", "hrs", "hour", "hours"), 3600.0)
    | dict.fromkeys(("day", "days"), 86400.0),
    "current": dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), 1.0),
    "voltage": dict.fromkeys(("v", "volt", "volts"), 1.0),
    "frequency": {"hz": 1.0, "hertz": 1.0} | dict.fromkeys(("rad/s", "rad/sec", "rad s-1"), 1 / (2 * math.pi)),
    "phase": dict.fromkeys(("deg", "degree", "degrees", "°", "o"), math.pi / 180) | {"rad": 1.0, "radians": 1.0},
    # A Windows code page has no omega, and gets a question mark for it.
    **{name: dict.fromkeys(("ohm", "ohms", "ω", "?"), 1.0) for name in ("real", "imag", "modulus", "std")},
}
_CHOICES = {
    "time": "s, ms, min, h or d",
    "current": "A, mA or uA",
    "voltage": "V or mV",
    "frequency": "Hz, kHz or rad/s",
    "phase": "deg or rad",
}
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "g": 1e9}
_PREFIXES |= {"micro": 1e-6, "milli": 1e-3, "kilo": 1e3, "mega": 1e6}
_BASES = {"log10": 10.0, "log": 10.0, "lg": 10.0, "ln": math.e, "db": 10 ** (1 / 20)}
_PARTS = re.compile(
    rf"(?:in\s+)?(?P<log>{'|'.join(_BASES)})?[\s_]*(?P<name>.*?)(?P<area>[\s_.*·/-]*[cm]?m\^?[-\u2212]?2)?(?:\s+vs\b.*)?",
    re.I,
)
_CLOCK = re.compile(r"h+:m+(in)?:s+(\.\w+)?", re.I)


@dataclass(frozen=True)
class Unit:
    """`base` is that of a logarithmic scale, and `doubt` what had to be assumed."""

    factor: float
    base: float | None = None
    doubt: str = ""

    def to_si(self, values: np.ndarray, sign: int) -> np.ndarray:
        with np.errstate(over="ignore"):
            if self.base:
                return self.factor * self.base ** (sign * values)
            return values if sign * self.factor == 1 else values * (sign * self.factor)


def is_unit(quantity: str, text: str) -> bool:
    return parse_unit(quantity, text) is not None


def known_unit(quantity: str, text: str) -> Unit:
    if (unit := parse_unit(quantity, text)) is None:
        raise FileFormatError(
            f"'{text[:40]}' is no unit of {quantity} that is known. Say which it is with --units {quantity}=UNIT, "
            f"such as {_CHOICES.get(quantity, 'ohm, mOhm or kOhm')}."
        )
    if re.search(r"\b(MOHMS?|MHZ|mhz)(?![a-zA-Z])", text):
        raise FileFormatError(
            f"'{text[:40]}' may be milli or mega: give --units {quantity}=UNIT with m or M, in mixed case."
        )
    return unit


def parse_unit(quantity: str, text: str) -> Unit | None:
    parts = _PARTS.fullmatch(unicodedata.normalize("NFKC", text[:60]).strip(" ()[]"))
    if not parts:
        return None
    name, log = parts["name"], (parts["log"] or "").lower()
    if quantity == "time" and _CLOCK.fullmatch(name):
        return Unit(1.0, doubt="Plain numbers under a clock's format were taken as seconds; --units time=d says days.")
    if (factor := _factor(quantity, name) if name or not log else 1.0) is None:
        return None
    if log:
        doubts = {
            "log": f"The logarithm of the {quantity} was taken to base 10; --units {quantity}='ln UNIT' says base e.",
            "db": "Decibels were taken as relative to 1 ohm; if they are a gain, the impedance is off by a factor.",
        }
        fits = quantity == "modulus" or (quantity == "frequency" and log != "db")
        return Unit(factor, _BASES[log], doubts.get(log, "")) if fits else None
    if parts["area"]:
        doubt = "Values per area were taken as those of a unit area, so the impedance is in ohms times that area."
        return None if quantity in ("time", "voltage", "frequency", "phase") else Unit(factor, doubt=doubt)
    return Unit(factor)


def _factor(quantity: str, name: str) -> float | None:
    units, plain = _UNITS[quantity], name.lower()
    if plain in units:
        return units[plain]
    for prefix, factor in _PREFIXES.items():
        if plain.startswith(prefix) and units.get(plain.removeprefix(prefix).strip(" _")) == 1:
            is_mega = prefix == "m" and name[0] == "M" and quantity not in ("time", "current", "voltage")
            return 1e6 if is_mega else factor
    return None
