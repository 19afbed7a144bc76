"""What a cell's generated functions import."""

from typing import Any

from numba import njit, types

_POINTER = types.CPointer(types.float64)
SIGNATURE = types.void(types.int64, types.int64, _POINTER, _POINTER, _POINTER, _POINTER)


@njit(cache=True)
def lookup(p: Any, offset: float, derivative: int, x: float) -> float:
    """Evaluate a packed `Table`."""
    start = int(offset) + 1
    count = int(p[start - 1])
    inside = min(max(x, p[start]), p[start + count - 1])
    low, high = 0, count - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if p[start + middle] <= inside else (low, middle)
    total = 0.0
    for power in range(3, derivative - 1, -1):
        coefficient = p[start + count + 4 * low + 3 - power]
        for factor in range(power, power - derivative, -1):
            coefficient *= factor
        total = total * (inside - p[start + low]) + coefficient
    return total if derivative == 0 or inside == x else 0.0
