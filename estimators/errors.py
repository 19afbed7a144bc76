"""What can go wrong in estimating."""


class EstimationError(ValueError):
    """The data or the options do not suit the method."""


class WrongResultError(EstimationError):
    """A user's estimator returned something that is no impedance, which is a fault of the estimator."""


class NotPeriodicError(EstimationError):
    """The record has no periodic excitation."""
