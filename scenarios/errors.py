"""What can go wrong with an experiment."""


class ScenarioError(ValueError):
    """A scenario, a baseline or an option is wrong."""
