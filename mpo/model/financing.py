"""Where the money for a trade comes from. The ledger applies it, and stages state it."""

from __future__ import annotations

from typing import ClassVar

from mpo.model.matrix import Array
from mpo.model.parameters import Configurable, Number, Schedule, constant

NOTHING = constant(0.0)


class Financing(Configurable):
    """Outside money: purchases and fees are drawn from a balance that may fall without limit."""

    pays_own_way: ClassVar[bool] = False  # whether fees come out of what there is to invest
    cash_rate: Number = NOTHING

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
