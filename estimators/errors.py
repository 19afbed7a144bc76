"""What can go wrong in estimating."""


class EstimationError(ValueError):
    """Raised when the data or the options do not suit a method, a test or a fit.

    It is a `ValueError`.
    """


class WrongResultError(EstimationError):
    """A user's estimator returned something that is no impedance, which is a fault of the estimator."""


class NotPeriodicError(EstimationError):
    """The record has no periodic excitation."""
