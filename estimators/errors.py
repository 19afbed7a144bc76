"""What can go wrong in estimating."""

START_AND_STOP = "the options start and stop (--from and --to)"
"""How a message names the choice of a part of the record: for Python and scenario files, and for the command line."""


class EstimationError(ValueError):
    """Raised when the data or the options do not suit a method, a test or a fit.

    It is a `ValueError`.
    """


class WrongResultError(EstimationError):
    """A user's estimator returned something that is no impedance, which is a fault of the estimator."""


class NotPeriodicError(EstimationError):
    """The record has no periodic excitation."""
