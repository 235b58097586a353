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


def share_excess(values: Array, total: Array, limits: Range) -> Array:
    """Of the limits lower total <= values <= upper total, where `total` is a column."""
    excess = np.full(len(values), -np.inf)
    for sign, shares in zip((-1.0, 1.0), limits, strict=True):
        limited = np.broadcast_to(np.isfinite(shares), values.shape[1])
        if limited.any():
            allowed = total * np.broadcast_to(shares, len(limited))[limited]
            excess = np.maximum(excess, (sign * (values[:, limited] - allowed)).max(axis=1))
    return excess


def share_constraints(values: Any, total: Any, limits: Range) -> list[Any]:
    lower, upper = (np.broadcast_to(side, values.shape) for side in limits)
    low, high = np.isfinite(lower), np.isfinite(upper)
    return [
        *([values[low] >= total * lower[low]] if low.any() else []),
        *([values[high] <= total * upper[high]] if high.any() else []),
    ]
