"""Where the money for a trade comes from. The ledger applies it, and stages state it."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from mpo.model.matrix import Array
from mpo.model.parameters import Configurable, Interest, ParameterError, Schedule, constant

NOTHING = constant(0.0)


class Financing(Configurable):
    """Outside money: purchases and fees are drawn from a balance that may fall without limit."""

    pays_own_way: ClassVar[bool] = False  # whether fees come out of what there is to invest
    cash_rate: Interest = NOTHING

    def deposit(self, period: int) -> float:
        """Money that is paid in before the period's trade."""
        return 0.0

    def with_interest(self, period: int, cash: Array) -> Array:
        """A cash balance one period later."""
        return cash * (1 + self.cash_rate[period])


class SelfFinanced(Financing):
    """Each period's deposit and sales pay for its purchases and fees exactly."""

    pays_own_way = True
    deposits: Schedule

    def deposit(self, period: int) -> float:
        return float(self.deposits[period])


class Account(Financing):
    """No money comes in or goes out. Trades and fees are paid from the account's own cash.

    Cash earns `cash_rate`. It may be negative only if there is a `borrow_rate`, which it then pays.
    `least_cash` and `most_cash` are shares of the account's value.
    """

    pays_own_way = True
    borrow_rate: Interest | None = None
    least_cash: Schedule | None = None
    most_cash: Schedule | None = None

    def __post_init__(self) -> None:
        for period in range(self.periods()):
            rate = self.cash_rate[period]
            floor = self.cash_floor[period] if self.cash_floor else -np.inf
            if rate <= -1:
                raise ParameterError("`cash_rate` is -100% or less", "Write it like 3% a year.")
            if self.borrow_rate is not None and self.borrow_rate[period] < rate:
                raise ParameterError(
                    "`borrow_rate` is below `cash_rate`, so borrowing would pay", "Raise it."
                )
            if self.borrow_rate is None and floor < 0:
                raise ParameterError(
                    "`cash.min` is negative, and borrowing has no price", "Set `borrow_rate`."
                )
            if self.most_cash is not None and self.most_cash[period] < floor:
                raise ParameterError("`cash.max` is below the least cash allowed", "Raise it.")

    @property
    def cash_floor(self) -> Schedule | None:
        """The least share of cash, which is 0 unless it is given or the account may borrow."""
        return self.least_cash or (NOTHING if self.borrow_rate is None else None)

    def premium(self, period: int) -> float:
        """By what share a debt is larger, at this period, than if it had run at the cash rate."""
        before = max(period - 1, 0)
        if self.borrow_rate is None:
            return 0.0
        return float((1 + self.borrow_rate[before]) / (1 + self.cash_rate[before]) - 1)

    def with_interest(self, period: int, cash: Array) -> Array:
        borrow_rate = self.borrow_rate or self.cash_rate
        return cash * (1 + np.where(cash < 0, borrow_rate[period], self.cash_rate[period]))
