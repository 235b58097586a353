"""What a policy sees, what it answers, and what the market does next. Each has a row a path."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpo.model.matrix import Array

# The flags of a decision's status. Several may be set, and 0 means that all went well.
UNCONVERGED = 1  # the solver stopped short of its tolerance
INFEASIBLE_PLAN = 2  # no plan meets the limits, so the one that breaks them least is followed
PROJECTED = 4  # the trade would have broken a limit, and was moved to the nearest allowed one
RULES_WAIVED = 64  # no order list was found that meets both `orders` and the limits
FLAGS = {
    "unconverged": UNCONVERGED,
    "infeasible_plans": INFEASIBLE_PLAN,
    "projected": PROJECTED,
    "rules_waived": RULES_WAIVED,
}


@dataclass(frozen=True, eq=False)
class State:
    """All that is known before a period's trade, with a row for each path.

    Attributes:
        holdings: Dollars in each asset, of shape (paths, assets).
        cash: Dollars beside them, of shape (paths,). Without an account it may be negative.
        signals: The value of every signal, of shape (paths, entries). `problem.signals.split`
            gives them by name, and `problem.expected_returns` what they imply.
        returns: The gross returns of the period before, or None at the start.
    """

    holdings: Array
    cash: Array
    signals: Array
    returns: Array | None = None

    @staticmethod
    def of(holdings: Array, cash: Array | float = 0.0, signals: Array | None = None) -> State:
        """From holdings with a row a path. One cash balance, or row of signals, serves all."""
        holdings = np.atleast_2d(holdings)
        signals = np.zeros(0) if signals is None else signals
        paths = len(holdings)
        return State(holdings, np.full(paths, cash), np.zeros((paths, 1)) + signals)

    def __len__(self) -> int:
        return len(self.holdings)

    @property
    def wealth(self) -> Array:
        """The holdings plus the cash, in dollars."""
        return np.einsum("pi->p", self.holdings) + self.cash

    def take(self, paths: Array | list[int]) -> State:
        """Some of the paths, by their numbers."""
        returns = None if self.returns is None else self.returns[paths]
        return State(self.holdings[paths], self.cash[paths], self.signals[paths], returns)


class Decision(NamedTuple):
    """A policy's answer for one period.

    Attributes:
        trades: Dollars to buy, or if negative to sell, of shape (paths, assets).
        carry: Anything that the policy wants to be given back at its next step.
        status: Flags for each path that say what went wrong, or 0.
    """

    trades: Array
    carry: Any = None
    status: Array | int = 0


class Shock(NamedTuple):
    """What chance brings after a period's trade."""

    returns: Array  # gross; for a linear system, its noise
    signals: Array  # their next values
    dividends: Array | None = None  # each asset's yield, where that is random
