"""What a column's heading means: its quantity, its sign and its unit."""

import math
import re
import unicodedata
from dataclasses import dataclass

from instruments.errors import FileFormatError

# For each quantity, the names that programs give it, best first, in lower case and without spaces.
NAMES = {
    "time": "totaltime testtime elapsedtime time timedomain t elapsed test seconds zeit temps timestamp datetime date",
    "current": "current i im current(ac) we(1).current icell imeas curr amps strom courant",
    "voltage": "voltage ewe vf potential potential(ac) we(1).potential v e u ecell vcell vmeas volts spannung tension",
    "frequency": "frequency freq f frequenz",
    "real": "zreal zre re(z) z' z'(a) real re rez realz real(z) zr zprime realpart realimpedance impedancer z1",
    "imag": "zimag zim im(z) z'' z''(b) imag imaginary im imz imagz imag(z) zi zj zimg zimaginary zdoubleprime "
    "imaginarypart imaginaryimpedance impedancei z2",
    "modulus": "zmod |z| modulus magnitude mod mag abs(z) zabs absz zmag modz z impedance",
    "phase": "zphz phase phase(z) zphase phasez theta theta(z) phi phz angle phaseangle arg(z)",
    "std": "zstd",
}
# A heading that is none of those may still hold one of these words, as "Cell voltage" does.
_WORDS = {
    "time": {"time"},
    "current": {"current"},
    "voltage": {"voltage", "potential"},
    "frequency": {"frequency", "freq"},
    "real": {"real"},
    "imag": {"imag", "imaginary"},
    "modulus": {"modulus", "magnitude"},
    "phase": {"phase"},
}
DIRECTIONS = ("MD", "State", "Status", "Step Type")
"""Columns in which cyclers say whether a current charges or discharges."""
_NOT_MEASURED = {"set", "setpoint", "control", "range", "limit", "applied", "target", "aux", "admittance"}
_OHMS = dict.fromkeys(("ohm", "ohms", "ω"), 1.0)
_UNITS = {
    "time": {"s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0, "min": 60.0, "minutes": 60.0}
    | {"h": 3600.0, "hr": 3600.0, "hours": 3600.0},
    "current": dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), 1.0),
    "voltage": dict.fromkeys(("v", "volt", "volts"), 1.0),
    "frequency": {"hz": 1.0, "hertz": 1.0, "rad/s": 1 / (2 * math.pi)},
    "phase": dict.fromkeys(("deg", "degree", "degrees", "°", "o"), math.pi / 180) | {"rad": 1.0, "radians": 1.0},
    **dict.fromkeys(("real", "imag", "modulus", "std"), _OHMS),
}
_PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "g": 1e9}
_PREFIXES |= {"micro": 1e-6, "milli": 1e-3, "kilo": 1e3, "mega": 1e6}
_SPLITS = [r"(.+?)\s*[(\[{]([^()\[\]{}]*)[)\]}]", r"(.+?)\s*/\s*(.+)", r"(.+?)(?:\s+in\s+|[\s_,]+)([^\s_,]+)"]


@dataclass(frozen=True)
class Column:
    """`label` is as the file has it, and `unit` that of a row of units below it."""

    label: str
    unit: str = ""

    def meaning(self, quantity: str) -> "Meaning | None":
        """How this column would give a quantity, if its name says that it does."""
        sign, text = _signed(self.label)
        names = NAMES[quantity].split()
        readings = [(text, self.unit), *(m.groups() for split in _SPLITS if (m := re.fullmatch(split, text)))]
        for number, (name, unit) in enumerate(readings):
            plain = re.sub(r"[\s_-]", "", name.lower())
            # After a mere space or underscore, a word counts as a unit only if it is one.
            loose = number > 0 and not re.search(r"[/(\[{]", text)
            if plain in names and not (loose and not is_unit(quantity, unit)):
                return Meaning(names.index(plain), sign, unit)
        words = set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).lower()))
        if words & _WORDS.get(quantity, set()) and not words & _NOT_MEASURED and len(words) < 6:
            return Meaning(len(names), sign, self.stated_unit(quantity))
        return None

    def stated_unit(self, quantity: str) -> str:
        """The unit at the end of the label, whatever the name before it."""
        bracket, slash, word = (re.fullmatch(split, _signed(self.label)[1]) for split in _SPLITS)
        known = [found[2] for found in (bracket, slash, word) if found and is_unit(quantity, found[2])]
        return self.unit or next(iter(known), None) or (found[2] if (found := bracket or slash) else "")


@dataclass(frozen=True)
class Meaning:
    rank: int
    sign: int
    unit: str


def is_unit(quantity: str, unit: str) -> bool:
    return _parse_unit(quantity, unit) is not None


def unit_factor(quantity: str, unit: str) -> float:
    """What takes a value to SI units, or to radians."""
    if (parsed := _parse_unit(quantity, unit)) is None:
        plain = next(iter(_UNITS[quantity]))
        raise FileFormatError(
            f"'{unit[:40]}' is no unit of {quantity} that is known. Give --units {quantity}={plain}, with any prefix; "
            "a value per area is then taken as that of a unit area."
        )
    prefix, factor = parsed
    if prefix.lower() == "m" and quantity not in ("time", "current", "voltage"):
        if re.fullmatch("MOHMS?|MHZ|mhz", unit.strip()):
            raise FileFormatError(
                f"'{unit}' may be milli or mega: give --units {quantity}=UNIT with m or M, in mixed case."
            )
        return factor * (1e6 if prefix == "M" else 1e-3)
    return factor * _PREFIXES[prefix.lower()]


def _parse_unit(quantity: str, unit: str) -> tuple[str, float] | None:
    unit = re.sub(r"(?i)\s+vs\b.*", "", unicodedata.normalize("NFKC", unit)).strip(" ()[]")
    for prefix in _PREFIXES:
        if unit.lower().startswith(prefix) and (factor := _UNITS[quantity].get(unit[len(prefix) :].lower().strip())):
            return unit[: len(prefix)], factor
    return None


def _signed(label: str) -> tuple[int, str]:
    text = unicodedata.normalize("NFKC", label[:200])
    text = text.translate({0x2032: "'", 0x2019: "'", 0x201D: "''", 0x22: "''", 0x2212: "-", 0x2013: "-"})
    text = re.sub(r"(?i)^[#%\s]*(data:)?\s*|[<>]", "", text).strip()
    unsigned = re.sub(r"(?i)^(-|minus|negative|neg)[\s_.]*", "", text)
    return (1 if unsigned == text else -1), unsigned
