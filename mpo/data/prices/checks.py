"""Warnings about values that can be read but look wrong."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mpo.data.prices.periods import periods_per_year

_STALE_VALUES = 5
# A jump is a move by this factor, or a move of at least a quarter that is many typical ones.
_JUMP_FACTOR = 1.9
_JUMP_TYPICAL_MOVES = 15
_SHOWN = 20


def positive_prices(frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Prices with a gap in place of each one that is zero or less, and a warning for each asset."""
    bad = frame <= 0
    warnings = [
        f"{name} has {bad[name].sum()} non-positive price(s), the first on "
        f"{bad[name].idxmax():%Y-%m-%d}; they are read as gaps."
        for name in frame.columns[bad.any()]
    ]
    return frame.mask(bad).dropna(how="all"), _shortened(warnings, "non-positive prices")


def suspicions(frame: pd.DataFrame, kind: str) -> list[str]:
    """Jumps that may be unadjusted splits, values that stand still, and gross returns."""
    jumps, stale, gross = [], [], []
    days = frame.index.to_numpy().astype("datetime64[D]")
    factor = _JUMP_FACTOR if periods_per_year(frame.index) > 4 else _JUMP_FACTOR**2
    for name, column in zip(frame.columns, frame.to_numpy().T, strict=True):
        known = ~np.isnan(column)
        values, dates = column[known], days[known]
        if kind == "prices":
            moves, dates = np.diff(np.log(values)), dates[1:]
        else:
            moves = np.log(np.maximum(1 + values, 1e-12))
        if not len(moves):
            continue
        jumps += _jumps(name, moves, dates, factor)
        stale += _stale(name, moves, dates)
        if kind == "prices" and _like_gross_returns(values):
            gross.append(
                f"{name} looks like gross returns, and is read as prices. Subtract 1 if so."
            )
    return [
        *_shortened(jumps, "jumps"),
        *_shortened(stale, "stale prices"),
        *_shortened(gross, "what may be gross returns"),
    ]


def _jumps(name: str, moves: np.ndarray, dates: np.ndarray, factor: float) -> list[str]:
    size = np.abs(moves)
    limit = np.clip(_JUMP_TYPICAL_MOVES * np.median(size), np.log(4 / 3), np.log(factor))
    if not (count := np.count_nonzero(size > limit)):
        return []
    worst = size.argmax()
    others = f", the largest of {count} such moves" if count > 1 else ""
    return [
        f"{name} jumps {np.expm1(min(moves[worst], 50)):+.0%} on {dates[worst]}{others}. "
        "Check for a split or a wrong value."
    ]


def _stale(name: str, moves: np.ndarray, dates: np.ndarray) -> list[str]:
    edges = np.flatnonzero(np.diff(np.concatenate([[False], moves == 0, [False]])))
    lengths = edges[1::2] - edges[::2]
    if not len(lengths) or lengths.max() < _STALE_VALUES:
        return []
    start, length = edges[2 * lengths.argmax()], lengths.max()
    return [
        f"{name} is stale: unchanged for {length} rows, from {dates[start]} to "
        f"{dates[start + length - 1]}."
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
