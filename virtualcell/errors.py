"""What can go wrong with a cell."""

import difflib
from collections.abc import Iterable


class CellError(ValueError):
    """Raised when the description of a cell or a circuit is wrong, or a cell is asked for a state it cannot have.

    It is a `ValueError`.
    """


class SimulationError(ArithmeticError):
    """Raised when a simulation cannot go on, for instance because a state has left its range.

    The message names the time and the cause. It is an `ArithmeticError`.
    """


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """Word an error about a name, offering the nearest right one."""
    names = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), names, n=1)
    hint = f"did you mean '{names[nearest[0]]}'?" if nearest else f"choose from {', '.join(names.values())}."
    return f"Unknown {kind} '{name[:80]}': {hint}"
