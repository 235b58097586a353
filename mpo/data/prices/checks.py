"""Warnings about values that can be read but look wrong."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mpo.data.prices.periods import periods_per_year

_STALE_VALUES = 5
# A jump is a move by the first factor, or by at least the second if that is many typical moves.
# The second is just under a split of six for five.
_JUMP_FACTOR = 1.9
_LEAST_JUMP_FACTOR = 1.17
_JUMP_TYPICAL_MOVES = 15
_SHOWN = 20


def non_positive_warnings(dates: Mapping[str, pd.DatetimeIndex]) -> list[str]:
    """A warning for each asset that has dates with a price of zero or less."""
    warnings = [
        f"{name} has {len(days)} non-positive price(s), the first on {days[0]:%Y-%m-%d}; "
        "they are read as gaps."
        for name, days in dates.items()
        if len(days)
    ]
    return _shortened(warnings, "non-positive prices")


def suspicions(
    frame: pd.DataFrame, kind: str, after: pd.Timestamp | None = None
) -> tuple[list[str], list[str]]:
    """Serious warnings and lesser ones, about the moves that end after a date.

    The serious ones are of gross returns, and of jumps that may be unadjusted splits, the largest
    first. The lesser ones are of values that stand still.
    """
    jumps: list[tuple[float, str]] = []
    stale: list[str] = []
    gross: list[str] = []
    for name, column in zip(frame.columns, frame.to_numpy().T, strict=True):
        known = ~np.isnan(column)
        values = column[known]
        dates = frame.index[known]
        if kind == "prices":
            moves = np.diff(np.log(values))
            dates = dates[1:]
        else:
            moves = np.log(np.maximum(1 + values, 1e-12))
        first = 0 if after is None else dates.searchsorted(after, side="right")
        if first == len(moves):
            continue
        jumps += _jumps(name, moves[first:], dates[first:], _jump_size(moves, dates))
        stale += _stale(name, moves[first:], dates[first:])
        if kind == "prices" and _like_gross_returns(values):
            gross.append(
                f"{name} looks like gross returns, and is read as prices. Subtract 1 if so."
            )
    largest_first = [warning for _, warning in sorted(jumps, reverse=True)]
    serious = _shortened(gross, "what may be gross returns") + _shortened(largest_first, "jumps")
    return serious, _shortened(stale, "stale prices")


def _jump_size(moves: np.ndarray, dates: pd.DatetimeIndex) -> float:
    """The size of log return beyond which an asset's move is a jump."""
    factor = _JUMP_FACTOR if periods_per_year(dates) > 4 else _JUMP_FACTOR**2
    many_typical = _JUMP_TYPICAL_MOVES * np.median(np.abs(moves))
    return float(np.clip(many_typical, np.log(_LEAST_JUMP_FACTOR), np.log(factor)))


def _jumps(
    name: str, moves: np.ndarray, dates: pd.DatetimeIndex, limit: float
) -> list[tuple[float, str]]:
    """The size of an asset's largest jump, with its warning, if it has one."""
    size = np.abs(moves)
    if not (count := np.count_nonzero(size > limit)):
        return []
    worst = size.argmax()
    others = f", the largest of {count} such moves" if count > 1 else ""
    warning = (
        f"{name} jumps {np.expm1(min(moves[worst], 50)):+.0%} on {dates[worst]:%Y-%m-%d}{others}. "
        "Check for a split or a wrong value."
    )
    return [(size[worst], warning)]


def _stale(name: str, moves: np.ndarray, dates: pd.DatetimeIndex) -> list[str]:
    edges = np.flatnonzero(np.diff(np.concatenate([[False], moves == 0, [False]])))
    lengths = edges[1::2] - edges[::2]
    if not len(lengths) or lengths.max() < _STALE_VALUES:
        return []
    start = edges[2 * lengths.argmax()]
    length = lengths.max()
    return [
        f"{name} is stale: unchanged for {length} rows, from {dates[start]:%Y-%m-%d} to "
        f"{dates[start + length - 1]:%Y-%m-%d}."
    ]


def _like_gross_returns(values: np.ndarray) -> bool:
    """Prices wander, and gross returns fall back to 1 at every step."""
    if len(values) < 20 or abs(np.median(values) - 1) > 0.05 or values.max() > 5:
        return False
    return bool(np.var(np.diff(values)) > 1.2 * np.var(values))


def _shortened(warnings: list[str], subject: str) -> list[str]:
    if len(warnings) <= _SHOWN:
        return warnings
    return [*warnings[:_SHOWN], f"{len(warnings) - _SHOWN:,} more assets have {subject}."]
