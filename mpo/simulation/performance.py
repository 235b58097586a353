"""Figures of a wealth curve."""

from __future__ import annotations

import numpy as np

from mpo.model.matrix import Array


def growth(wealth: Array, deposits: Array) -> Array:
    """What the first wealth would have become with no deposits: the time-weighted curve."""
    invested = (wealth + deposits)[:-1]
    return wealth[0] * np.cumprod([1.0, *(wealth[1:] / np.where(invested > 0, invested, np.inf))])


def funded(curve: Array, deposits: Array) -> Array:
    """The wealth that a time-weighted curve gives with these deposits."""
    return curve * np.cumsum([1.0, *(deposits / curve)[:-1]])


def performance(wealth: Array, cash_rate: float, per_year: float) -> dict[str, float | None]:
    """Annualised figures of a wealth curve. The Sharpe ratio is of returns above the cash rate."""
    returns = wealth[1:] / wealth[:-1] - 1
    spread = float(returns.std(ddof=1)) if len(returns) > 1 else 0.0
    growth = max(float(wealth[-1] / wealth[0]), 0.0)
    sharpe = float(returns.mean() - cash_rate) / spread if spread > 1e-12 else None
    return {
        "final_wealth": float(wealth[-1]),
        "total_return": float(wealth[-1] / wealth[0] - 1),
        "annual_return": growth ** (per_year / len(returns)) - 1,
        "volatility": spread * per_year**0.5,
        "sharpe": None if sharpe is None else sharpe * per_year**0.5,
        "sharpe_stderr": None
        if sharpe is None
        else ((1 + sharpe**2 / 2) * per_year / len(returns)) ** 0.5,
        "max_drawdown": float((1 - wealth / np.maximum.accumulate(wealth)).max()),
    }


def relative_performance(wealth: Array, index: Array, per_year: float) -> dict[str, float | None]:
    """Annualised figures of a wealth curve's returns less those of a benchmark's."""
    active = wealth[1:] / wealth[:-1] - index[1:] / index[:-1]
    spread = float(active.std(ddof=1)) if len(active) > 1 else None
    ratio = float(active.mean()) / spread if spread and spread > 1e-12 else None
    return {
        "active_return": float(active.mean()) * per_year,
        "active_return_stderr": spread and spread * per_year / len(active) ** 0.5,
        "tracking_error": spread and spread * per_year**0.5,
        "information_ratio": ratio and ratio * per_year**0.5,
        "information_ratio_stderr": ratio and ((1 + ratio**2 / 2) * per_year / len(active)) ** 0.5,
    }
