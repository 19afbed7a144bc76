"""What can go wrong with an experiment."""


class ScenarioError(ValueError):
    """Raised when a scenario, a stored baseline or an option for running them is wrong.

    It is a `ValueError`.
    """
