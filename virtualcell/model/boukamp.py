"""Boukamp's circuit code, such as R(RC)(RQ), rewritten as one of our circuit strings.

There are two dialects. In the newer, round brackets are parallel and square ones series. The older has round brackets
only, which are parallel and series by turns as they nest.
"""

import re

from virtualcell.errors import CellError
from virtualcell.model.elements import ELEMENTS
from virtualcell.model.parsing import MAX_ELEMENTS, MAX_NESTING

_KINDS = {"R": "R", "C": "C", "L": "L", "Q": "CPE", "W": "W", "G": "G", "O": "Ws", "T": "Wo"}
_TOKEN = re.compile(r"[A-Z][a-z0-9]*|.")
_FOREIGN = re.compile(r"(La|Ls|Wo|Ws|Ga|Gs)\d*|Tlm.*")  # pyimpspec's, which differ from ours of those names
_CLOSING = {"(": ")", "[": "]"}
_OTHER_PARAMETERS = {
    "W": "W has the parameter A = 1 / (Y sqrt(2))",
    "G": "G has the parameters R and tau",
    "O": "O is Ws, with Z0 = B / Y and tau = B^2",
    "T": "T is Wo, with Z0 = B / Y and tau = B^2, and not impedance.py's porous electrode",
}


def is_boukamp(text: str) -> bool:
    """Our own strings never have a bracket without a comma."""
    return bool(re.search(r"[(\[]", text)) and not re.search(r"[-,]|^[pd]\(", re.sub(r"\{.*\}", "", text))


def translate(code: str) -> tuple[str, list[str]]:
    """Our string, and a remark if the code could have been meant otherwise."""
    if "{" in code:
        raise CellError("Values in braces are not read: give the circuit alone, and its values or bounds as options.")
    if len(tokens := _TOKEN.findall(code)) > 3 * MAX_ELEMENTS:
        raise CellError(f"A circuit may have {MAX_ELEMENTS} elements: simplify it.")
    reader = _Reader(code, tokens)
    text = reader.branches(is_parallel=False, closing="", depth=0)
    doubts = [said for letter, said in _OTHER_PARAMETERS.items() if any(token[0] == letter for token in tokens)]
    if reader.alternates:
        doubts.insert(0, "round brackets are parallel and series by turns, which pyimpspec reads otherwise")
    return text, [f"{code} was read as {text}: {'; '.join(doubts)}."] if doubts else []


def _keeps_its_kind(kind: str, label: str) -> bool:
    """In our own strings, Wsei would be a Ws."""
    return not any(len(other) > len(kind) and (kind + label).lower().startswith(other.lower()) for other in ELEMENTS)


class _Reader:
    """Elements without a number get that of their branch of the outermost series, as in R0-p(R1,C1)-p(R2,CPE2)."""

    def __init__(self, code: str, tokens: list[str]) -> None:
        self._code, self._tokens = code, tokens[::-1]
        self._names = {_KINDS.get(token[0], "") + token[1:] for token in tokens}
        self._number, self.alternates = 0, False

    def branches(self, *, is_parallel: bool, closing: str, depth: int) -> str:
        if depth > MAX_NESTING:
            raise CellError(f"A circuit may nest {MAX_NESTING} levels deep: simplify it.")
        branches = []
        while (token := self._tokens.pop() if self._tokens else "") != closing:
            if depth == 0 and (token in _CLOSING or self._number):
                self._number += 1
            if token in _CLOSING:
                inner = self._is_parallel(token, is_parallel)
                branches.append(self.branches(is_parallel=inner, closing=_CLOSING[token], depth=depth + 1))
            else:
                branches.append(self._element(token))
        if not branches:
            raise self._refusal("has empty brackets")
        return f"p({','.join(branches)})" if is_parallel and len(branches) > 1 else "-".join(branches)

    def _is_parallel(self, bracket: str, within_parallel: bool) -> bool:
        if bracket == "[" or not within_parallel:
            return bracket == "("
        if "[" in self._code:
            raise self._refusal("mixes two dialects: round brackets directly within round ones, and square ones")
        self.alternates = True
        return False

    def _element(self, token: str) -> str:
        if token in ("", *_CLOSING.values()):
            raise self._refusal("has brackets that do not match")
        if token[0] not in _KINDS or _FOREIGN.fullmatch(token):
            raise self._refusal(f"has '{token}', and only {', '.join(_KINDS)} are read")
        kind, label = _KINDS[token[0]], token[1:]
        if label:
            return kind + label if _keeps_its_kind(kind, label) else f"{kind}_{label}"
        number = self._number
        while f"{kind}{number}" in self._names:
            number += 1
        self._names.add(f"{kind}{number}")
        return f"{kind}{number}"

    def _refusal(self, problem: str) -> CellError:
        return CellError(f"Read as Boukamp's code, '{self._code[:80]}' {problem}. Write it like R0-p(R1,C1).")
