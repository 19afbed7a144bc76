"""Guards against the limits of floating point. Nothing here is physics or statistics, and nothing is tuned."""

TINY = 1e-300
"""Added to a power or a variance that may be exactly zero, before dividing by it or taking its logarithm."""

TINY_AMPLITUDE = 1e-100
"""The same for a size that is squared afterwards, where the square of `TINY` would be zero again."""

SLACK = 1e-9
"""Allowed for rounding where a number that should be whole, or equal to another, is rounded or compared."""
