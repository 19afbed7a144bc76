"""The `eisbench` fixture. It imports nothing heavy until a test asks for it."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--eisbench-update", action="store_true", help="store eisbench baselines instead of checking them")


@pytest.fixture
def eisbench(request: pytest.FixtureRequest) -> Callable[..., None]:
    """eisbench(scenario, *methods, baseline=None, seeds=3) fails the test where `eisbench check` would fail."""

    def check_scenario(scenario: Any, *methods: Any, baseline: str | Path | None = None, seeds: int = 3) -> None:
        from scenarios.checking import check

        update = bool(baseline and request.config.getoption("--eisbench-update"))
        findings = check(scenario, methods=methods, baseline=baseline, update=update, seeds=seeds)
        if failed := [str(finding) for finding in findings if not finding.passed]:
            pytest.fail("\n".join(failed), pytrace=False)

    return check_scenario
