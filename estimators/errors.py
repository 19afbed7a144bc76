"""What can go wrong in estimating."""


class EstimationError(ValueError):
    """The data or the options do not suit the method."""


class NotPeriodicError(EstimationError):
    """The record has no periodic excitation."""
