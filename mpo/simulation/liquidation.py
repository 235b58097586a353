"""A liquidation's schedule and its implementation shortfall, over Monte Carlo paths.

The shortfall is the value of the initial holdings, less the cash that the trades raise after fees.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpo.bounds.base import Table, by_period
from mpo.model.loop import Event
from mpo.model.matrix import Array
from mpo.model.problem import Problem

BASIS_POINT = 1e-4


def is_liquidation(problem: Problem) -> bool:
    """Whether a portfolio starts with holdings, and must end with none."""
    if problem.terminal is None or "closing_value" not in problem.terms:
        return False
    return bool(problem.initial.any() and not problem.terminal.any())


class LiquidationRecording:
    """Each path's shortfall, and each period's trades and holdings summed over the paths."""

    def __init__(self, paths: int) -> None:
        self._shortfall = np.zeros(paths)
        self._trades: list[Array] = []
        self._post_trade: list[Array] = []

    def add(self, event: Event) -> None:
        step = event.flows.step
        if event.period == 0:
            self._shortfall += step.holdings.sum(axis=1)
        self._shortfall += step.trades.sum(axis=1) + event.flows.paid
        self._trades.append(step.trades.sum(axis=0))
        self._post_trade.append(step.post_trade.sum(axis=0))

    def block(self) -> dict[str, Array]:
        return {
            "path/shortfall": self._shortfall,
            "sum/schedule_trade": np.array(self._trades),
            "sum/schedule_post_trade": np.array(self._post_trade),
        }


def schedule_table(problem: Problem, sums: Mapping[str, Array], paths: int) -> Table:
    """The mean trade, and the mean holding after it, by period and asset."""
    trade = sums["schedule_trade"] / paths
    post_trade = sums["schedule_post_trade"] / paths
    return by_period(problem.assets, trade=trade, post_trade=post_trade)


def shortfall_summary(problem: Problem, paths: Mapping[str, Array]) -> dict[str, Any]:
    """The shortfall's mean and standard deviation, in basis points of the gross initial holdings.

    One path gives no deviation and no standard errors.
    """
    gross = float(np.abs(problem.initial).sum())
    shortfall = paths["shortfall"] / (gross * BASIS_POINT)
    # The cost's control variate has mean zero, and follows the same moves in prices.
    luck = (paths["cost"] - paths["adjusted_cost"]) / (gross * BASIS_POINT)
    steadier = min(shortfall, shortfall - luck, key=np.var)
    summary = {
        "gross": gross,
        "shortfall_bp": float(steadier.mean()),
        "shortfall_stderr_bp": None,
        "deviation_bp": None,
        "deviation_stderr_bp": None,
    }
    count = len(shortfall)
    if count > 1:
        deviation = float(shortfall.std(ddof=1))
        squares = (shortfall - shortfall.mean()) ** 2
        variance_error = float(squares.std(ddof=1)) / count**0.5
        summary["shortfall_stderr_bp"] = float(steadier.std(ddof=1)) / count**0.5
        summary["deviation_bp"] = deviation
        summary["deviation_stderr_bp"] = variance_error / (2 * deviation) if deviation else 0.0
    return summary
