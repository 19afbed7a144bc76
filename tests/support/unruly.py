"""Estimators that misbehave, where a worker process can import them."""

import os
from pathlib import Path

from estimators import estimate


def dies_once(record):
    """Kills its worker the first time that it sees seed 1."""
    if record.settings["seed"] == 1 and (flag := Path(os.environ["UNRULY_FLAG"])).exists():
        flag.unlink()
        os._exit(9)
    return estimate(record, "fft")
