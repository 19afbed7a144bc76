"""Circuit strings, as impedance.py writes them: `-` for series and `p(a,b)` for parallel."""

import re

from virtualcell.errors import CellError, unknown_name
from virtualcell.model.electrodes import ELECTRODES, electrode
from virtualcell.model.elements import ELEMENTS
from virtualcell.model.lines import LINES, WRITTEN_LINES
from virtualcell.model.nodes import Group, Node, Part, mirrored

MAX_ELEMENTS = 100
MAX_NESTING = 20

_NAME = re.compile(r"[A-Za-z]+[a-z0-9]*(_[A-Za-z0-9]*)?")
_LABEL = re.compile(r"[a-z0-9]*(_[A-Za-z0-9]*)?")  # a capital would more likely be a slip, or a missing dash
_OPENING = re.compile(rf"(p|d|{'|'.join(WRITTEN_LINES)})\(")


def parse(text: str) -> Node:
    if text.count("-") + text.count(",") >= MAX_ELEMENTS:
        raise CellError(f"A circuit may have {MAX_ELEMENTS} elements: simplify it.")
    return _Parser(text).parse()


def kind_of(name: str) -> str:
    """The longest kind that a name starts with: Rct is an R, and CPEdl a CPE."""
    kind = max((kind for kind in (*ELEMENTS, *ELECTRODES) if name.startswith(kind)), key=len, default="")
    misspelt = max((kind for kind in ELEMENTS if name.lower().startswith(kind.lower())), key=len, default="")
    if name.lower().startswith("tlm") and kind in ("", "T"):
        raise CellError(f"There is no element '{name[:80]}'. Use TLMQ, or a line such as tlo(R1,p(R2,CPE2)).")
    is_misspelt = len(misspelt) > len(kind)  # Cpe1 must not pass for a capacitor
    if not kind or is_misspelt or not _LABEL.fullmatch(name, len(kind)):
        letters = misspelt.lower() if is_misspelt else re.split(r"[^A-Za-z]", name)[0]
        raise CellError(
            f"{unknown_name('element', name[: len(letters)], [*ELEMENTS, *ELECTRODES])} "
            "A name is a kind with a number or a label in small letters, as in R0, Rct or CPEdl."
        )
    return kind


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.position = text, 0

    def parse(self) -> Node:
        root = self._series(0)
        if self.position < len(self.text):
            raise self._expected("'-' or the end")
        return root

    def _series(self, depth: int) -> Node:
        branches = [self._branch(depth)]
        while self._take("-"):
            branches.append(self._branch(depth))
        return branches[0] if len(branches) == 1 else Group("series", tuple(branches))

    def _branch(self, depth: int) -> Node:
        if depth > MAX_NESTING:
            raise CellError(f"A circuit may nest {MAX_NESTING} levels deep: simplify it.")
        if opening := _OPENING.match(self.text, self.position):
            self.position = opening.end()
            return self._group(opening[1], depth)
        if not (found := _NAME.match(self.text, self.position)):
            raise self._expected("an element such as R0, or p(")
        self.position = found.end()
        kind = kind_of(found[0])
        return Part(found[0], kind) if kind in ELEMENTS else electrode(found[0], kind)

    def _group(self, word: str, depth: int) -> Group:
        branches = [self._series(depth + 1)]
        while self._take(","):
            branches.append(self._series(depth + 1))
        if word in LINES and len(branches) != len(LINES[word].branches):
            raise CellError(f"The line {word} is written {word}({', '.join(LINES[word].branches)}).")
        if len(branches) < 2 or not self._take(")"):
            raise self._expected("',' and a second branch" if len(branches) < 2 else "')'")
        if word == "d":
            if len(branches) != 2:
                raise CellError("A pair of electrodes is written d(positive, negative).")
            return Group("series", (branches[0], mirrored(branches[1])))
        return Group("parallel" if word == "p" else word, tuple(branches))

    def _take(self, token: str) -> bool:
        found = self.text.startswith(token, self.position)
        self.position += len(token) * found
        return found

    def _expected(self, what: str) -> CellError:
        return CellError(
            f"In the circuit '{self.text[:80]}', expected {what} at character {self.position + 1}. "
            "A circuit looks like R0-p(R1,C1)."
        )
