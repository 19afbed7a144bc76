import json
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure():
    from threadpoolctl import threadpool_limits

    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the tests run a process a core already
    threadpool_limits(1)


@pytest.fixture(scope="session")
def reference():
    """Values from closed forms and a separate implementation."""
    return json.loads((Path(__file__).parent / "reference-values.json").read_text())


@pytest.fixture(scope="session")
def measured():
    """The folder of public measurements, which their licences keep out of this repository."""
    if not (folder := os.environ.get("EISBENCH_DATA")):
        pytest.skip("EISBENCH_DATA does not name the folder of measured data")
    return Path(folder)
