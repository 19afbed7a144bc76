"""Two small simulated files, so that the tutorials run anywhere. `make pictures` makes them."""

from pathlib import Path
from typing import Literal

from scenarios.errors import ScenarioError

SAMPLES = {name: Path(__file__).with_name(f"sample-{name}.csv") for name in ("spectrum", "record")}


def sample_file(name: Literal["spectrum", "record"]) -> Path:
    """Find one of the simulated files that come with eisbench.

    Parameters
    ----------
    name
        "spectrum" is the impedance spectrum of a battery. "record" holds the current and voltage of a cell that warms
        up under a multisine.

    Returns
    -------
    pathlib.Path
        Where it lies. `eisbench samples` copies both into a folder of yours.

    Examples
    --------
    >>> import eisbench as eb
    >>> eb.sample_file("spectrum").name
    'sample-spectrum.csv'
    """
    if name not in SAMPLES:
        raise ScenarioError(f"There is no sample '{name}': choose from {', '.join(SAMPLES)}.")
    return SAMPLES[name]
