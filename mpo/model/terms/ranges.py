"""What two-sided limits share."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.model.matrix import Array
from mpo.model.parameters import Schedule

Range = tuple[Array, Array]


def between(lower: Schedule | None, upper: Schedule | None, period: int) -> Range:
    """The two sides at a period, with infinity for a side that is not given."""
    low, high = np.broadcast_arrays(
        -np.inf if lower is None else lower[period], np.inf if upper is None else upper[period]
    )
    return np.atleast_1d(low), np.atleast_1d(high)


def range_excess(values: Array, limits: Range) -> Array:
    return np.maximum(limits[0] - values, values - limits[1]).max(axis=-1)


def range_constraints(values: Any, limits: Range, unit: float) -> list[Any]:
    lower, upper = (np.broadcast_to(side, values.shape) / unit for side in limits)
    fixed = lower == upper
    low, high = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
    return [
        *([values[fixed] == lower[fixed]] if fixed.any() else []),
        *([values[low] >= lower[low]] if low.any() else []),
        *([values[high] <= upper[high]] if high.any() else []),
    ]


def share_rows(loadings: Array, limits: Range) -> Array:
    """Rows R for which R z <= 0 says: lower 1'z <= loadings z <= upper 1'z."""
    lower, upper = (np.broadcast_to(side, len(loadings)) for side in limits)
    low, high = np.isfinite(lower), np.isfinite(upper)
    return np.vstack([lower[low, None] - loadings[low], loadings[high] - upper[high, None]])
