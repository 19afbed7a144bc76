"""What a column's heading means: its quantity, its sign and its unit."""

import re
import unicodedata
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache

from instruments.formats.units import is_unit, parse_unit

# For each quantity, the names that programs give it, best first, in lower case and without spaces.
NAMES = {
    "time": "totaltime testtime elapsedtime time timedomain t elapsed test seconds zeit temps timestamp datetime "
    "timeofday date",
    "current": "current i im current(ac) we(1).current icell imeas curr amps strom courant",
    "voltage": "voltage ewe vf potential potential(ac) we(1).potential v e u ecell vcell vmeas volts spannung tension",
    "frequency": "frequency freq f frequenz frequencies freqs omega",
    "real": "zreal zre realz z' z'(a) real re rez zr zprime realpart realteil realimpedance impedancer z1",
    "imag": "zimag zim imagz z'' z''(b) imag imaginary im imz zi zj zimg zimaginary zdoubleprime imaginarypart "
    "imaginärteil imaginaryimpedance impedancei z2 reactance",
    "modulus": "zmod |z| modulus magnitude mod mag absz zabs zmag modz z impedance impedances",
    "phase": "zphz phase phasez zphase theta thetaz θ phi φ phz angle phaseangle argz phases",
    "std": "zstd",
}
# These are names only with a fitting unit.
_VAGUE = {"current": {"j"}, "frequency": {"ω", "w"}, "real": {"r", "resistance"}, "imag": {"x"}}
# A heading that is none of those may still hold one of these words, as "Cell voltage" does.
_WORDS = {
    "time": {"time"},
    "current": {"current"},
    "voltage": {"voltage", "potential"},
    "frequency": {"frequency", "frequencies", "freq"},
    "real": {"real", "zreal", "zre", "z'"},
    "imag": {"imag", "imaginary", "zimag", "zimg", "zim", "z''"},
    "modulus": {"modulus", "magnitude", "zmod"},
    "phase": {"phase", "zphz"},
}
_NOT_MEASURED = re.compile(
    r"set|setpoint|control|range|limit|applied|target|aux|z?(fit|fitted|sim|simulated|model|calc|calculated)"
    r"|err|error|std|std?dev|sd|sem|deviation|uncertainty|residual"
)
# What else has a real part or a phase. Beside a Z such a word only names the cell, as in Zreal_C.
_NOT_IMPEDANCE = re.compile(
    r"[yeivcms]|eps|epsilon|sigma|voltage|current|admittance|capacitance|conductivity|permittivity|resistivity"
)
_NAMES_Z = re.compile(r"z'*|z(real|re|imag|img|im|mod|phz)|impedances?")
_FILLERS = {"z", "impedance", "part", "of", "the", "angle", "shift", "component", "complex"}
_MOST_WORDS = 6  # from which a line is prose
_OF_A_SPECTRUM = ("frequency", "real", "imag", "modulus", "phase")
_ELECTRODE = re.compile(r"(?<![\w-])Z(ce|we-ce|stack|\d+)(?=[)|]| Real| Imag)")
_WITH_A_NUMBER = re.compile(r"(?<=\d) ?[a-z](?![a-z])")  # the unit of a condition, as in Zreal 3.6V
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z][a-z])")  # within a name, as in cellVoltage
_SHORTEST_STEM = 4  # letters of a name that a unit is joined to, as in timeMs
_LONGEST_UNIT = 24  # letters of such a unit
_NUMBERED = re.compile(r"[._ ](\d+)$")
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_TOKEN = re.compile(r"(?:[^\s_,.:;*·-]|-(?=\d))+")
_LOGARITHM = re.compile(r"(?i)(?<![a-z])(log10|log|lg|ln)(?![a-z])[\s_]*(?:\(([^()]*)\))?")


class Match(IntEnum):
    """How a heading names a quantity, the surest first."""

    NAME = 0
    WORD_WITH_UNIT = 1
    BARE_LETTER = 2
    HINT = 3
    BARE_T = 4  # as often a temperature as a time


@dataclass(frozen=True)
class Meaning:
    """`place` is that of the name among the quantity's names, and `rest` what else the heading says."""

    match: Match
    place: int
    sign: int
    unit: str
    rest: str = ""


@dataclass(frozen=True)
class Column:
    """`label` is as the file has it, `unit` is from a row of units beside it, and `comment` from any other row there.

    A vendor's label may be explained by a heading that it `means`, whose unit of impedance may be an `assumption`.
    A column `is_converted` if each of its cells had a unit.
    """

    label: str
    unit: str = ""
    comment: str = ""
    means: str = ""
    assumption: str = ""
    is_converted: bool = False

    @property
    def tag(self) -> str:
        """What tells it from the same quantity of another electrode or spectrum, as in Re(Zce) or Zreal_25C."""
        if not self.means and (electrode := _ELECTRODE.search(self.label[:200])):
            return electrode[1]
        return next((meaning.rest for meaning in map(self.meaning, _OF_A_SPECTRUM) if meaning), "")

    @property
    def is_of_an_electrode(self) -> bool:
        return not self.means and bool(_ELECTRODE.search(self.label[:200]))

    def could_be(self, quantity: str) -> bool:
        """Whether it gives a quantity, for any electrode or spectrum."""
        plain = Column(_ELECTRODE.sub("Z", self.label[:200]), self.unit)
        return bool(self.meaning(quantity) or (self.is_of_an_electrode and plain.meaning(quantity)))

    @property
    def is_direction(self) -> bool:
        """Whether it is where cyclers say that a current charges or discharges."""
        return re.sub(r"[\s_]", "", self.label.lower()) in ("md", "mode", "state", "status", "steptype")

    def meaning(self, quantity: str) -> Meaning | None:
        """How this column would give a quantity, if its name says that it does."""
        if self.means:
            return _meaning(self.means, self.unit if is_unit(quantity, self.unit) else "", quantity)
        if not re.search(r"[^\W\d]", label := self.label[:200]):
            return None
        if quantity in _OF_A_SPECTRUM[1:] and any(map(_NOT_MEASURED.fullmatch, _words_of(self.comment[:200]))):
            return None
        found = _meaning(label, self.unit, quantity)
        if found is None and quantity in _OF_A_SPECTRUM and (number := _NUMBERED.search(label)):  # as in Re 2
            found = _meaning(label[: number.start()], self.unit, quantity)
            return found and replace(found, match=Match.HINT, rest=number[1])
        return found

    def stated_unit(self, quantity: str) -> str:
        """Its unit, whatever its name."""
        return self.unit or _name_and_unit(_signed(self.label[:200])[1], quantity)[1]


@lru_cache(maxsize=4096)
def _meaning(label: str, unit_below: str, quantity: str) -> Meaning | None:
    sign, text = _signed(label)
    log = _LOGARITHM.search(_parted(text)) if quantity != "time" else None
    if log:
        text = _LOGARITHM.sub(r"\2", _parted(text)).strip()
    names = NAMES[quantity].split()
    name, unit = (text, "") if _plain(text) in names else _name_and_unit(text, quantity)
    unit = unit if not unit_below or (is_unit(quantity, unit) and not is_unit(quantity, unit_below)) else unit_below
    if unit.startswith("-") and is_unit(quantity, unit[1:]):
        sign, unit = -sign, unit[1:]
    plain, words = _plain(name), _words_of(name)
    if quantity == "frequency" and (words & {"angular", "omega"} or plain == "ω") and unit in ("", "1/s", "s-1"):
        unit = "rad/s" if unit or plain != "ω" else ""
    if log and not is_unit(quantity, unit := f"{log[1]} {unit}".strip()):
        return None
    if plain in names:
        is_bare = len(plain) == 1 and not unit
        match = Match.BARE_T if is_bare and name == "T" else Match.BARE_LETTER if is_bare else Match.NAME
        return Meaning(match, names.index(plain), sign, unit)
    if plain in _VAGUE.get(quantity, ()) and is_unit(quantity, unit):
        return Meaning(Match.HINT, len(names) + 1, sign, unit)
    if not words & _WORDS.get(quantity, set()) or len(words) >= _MOST_WORDS or _is_something_else(words, quantity):
        return None
    parts = re.findall(r"z'+|[a-z]+|-?\d+(?:\.\d+)?", _parted(name).lower())
    rest = " ".join(part for part in parts if part not in _WORDS[quantity] | _FILLERS)
    return Meaning(Match.WORD_WITH_UNIT if unit and "step" not in words else Match.HINT, len(names), sign, unit, rest)


def _words_of(name: str) -> set[str]:
    return set(re.findall(r"z'+|[a-z]+", _WITH_A_NUMBER.sub("", _parted(name).lower())))


def _is_something_else(words: set[str], quantity: str) -> bool:
    """Whether a heading that holds a quantity's word is of its fit, say, or is the real part of an admittance."""
    if any(map(_NOT_MEASURED.fullmatch, words)):
        return True
    is_of_another = any(map(_NOT_IMPEDANCE.fullmatch, words)) and not any(map(_NAMES_Z.fullmatch, words))
    return quantity in _OF_A_SPECTRUM[1:] and is_of_another


def _name_and_unit(text: str, quantity: str) -> tuple[str, str]:
    """A unit may stand anywhere. What stands in brackets or after a slash is taken for one, even if it is unknown."""
    marked = [(found.span(), found[1]) for found in _BRACKETS.finditer(text) if not found[1].isdecimal()][::-1]
    outside = _BRACKETS.sub(lambda found: "|" * len(found[0]), text)
    marked += [((found.start(), len(text)), text[found.end() :].strip()) for found in re.finditer("/", outside)]
    tokens = [found.span() for found in _TOKEN.finditer(outside) if "/" not in outside[: found.start()]][:12]
    spans = [(start, end) for n, (start, _) in enumerate(tokens) for _, end in tokens[n : n + 3]]
    loose = sorted(((span, text[slice(*span)]) for span in spans[::-1]), key=lambda found: -len(found[1]))
    # A lone letter may name a cell, and PV is no picovolt.
    loose = [(span, unit) for span, unit in loose if (len(unit) > 1 or not marked) and unit != "PV"]
    known = [found for found in marked + loose if parse_unit(quantity, found[1])]
    if known or marked:
        (start, end), unit = (known or marked)[0]
        return re.sub(r"(?i)\s+(in|vs\b.*)$", "", f"{text[:start]} {text[end:]}".strip()), unit
    # As in timeMs, but not the plural in timestamps.
    for cut in range(max(_SHORTEST_STEM, len(text) - _LONGEST_UNIT), len(text)):
        is_boundary = _WORD_START.match(text, cut) or _plain(text[:cut]) in NAMES[quantity].split()
        if is_boundary and text[cut:] != "s" and is_unit(quantity, text[cut:]):
            return text[:cut], text[cut:]
    return text, ""


def _plain(name: str) -> str:
    return re.sub(r"[\s_,-]", "", name.lower()).strip(".")


def _parted(name: str) -> str:
    return _WORD_START.sub(" ", name)


def _signed(label: str) -> tuple[int, str]:
    text = unicodedata.normalize("NFKC", label.replace("\xb4", "'"))
    text = text.translate({0x2032: "'", 0x2019: "'", 0x201D: "''", 0x22: "''", 0x2212: "-", 0x2013: "-"})
    text = re.sub(r"(?i)^[#%'\s]*(data:)?\s*|[<>]", "", text).strip()
    unsigned = re.sub(r"(?i)^(-|minus|negative|neg)[\s_.]*", "", text)
    # The sign may also stand within, as in Z_neg_imag or Im(-Z).
    unsigned = re.sub(
        r"(?i)(?<=[\s_(])(-|minus|negative|neg)[\s_.]*(?=im|z''|ph|z\))|[\s_]neg(ative)?(?![a-z])",
        "",
        unsigned,
        count=1,
    )
    # The brackets of Re(Z), Im[Zexp] and Re(Y) hold no unit.
    name = re.sub(r"(?i)[(\[{](z[\w-]*|y)[)\]}]", r" \1 ", unsigned)
    name = re.sub(r"(?i)^im(?=\s+z)", "imag", re.sub(r"(?i)^re(?=\s+z)", "real", name))
    return (1 if unsigned == text else -1), name.strip()
