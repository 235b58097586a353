"""The limit that makes a portfolio pay for its own purchases and fees."""

from __future__ import annotations

from typing import Any

import numpy as np

from mpo.model.form import Form, Usage
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.parameters import Schedule
from mpo.model.term import Cost, Limit, Step
from mpo.model.terms.fixed_fee import FixedFee
from mpo.model.terms.holding_costs import ShortFee
from mpo.model.terms.trading_costs import Impact, Spread


class SelfFinancing(Limit):
    """1'u + fees = deposit. An objective makes it; a config does not list it.

    With fees it is not convex, so `constraints` and `form` relax it to <=, without fixed fees.
    `excess` measures the equality.
    """

    fees: tuple[Cost, ...]
    deposits: Schedule

    @property
    def custom(self) -> bool:  # type: ignore[override]
        return any(fee.custom for fee in self.fees)

    @property
    def convex_fees(self) -> list[Cost]:
        return [fee for fee in self.fees if not isinstance(fee, FixedFee)]

    def periods(self) -> int:
        return max([super().periods(), *(fee.periods() for fee in self.fees)])

    def paid(self, step: Step) -> Array:
        return sum((fee.value(step) for fee in self.fees), np.zeros(len(step.trades)))

    def excess(self, step: Step) -> Array:
        return np.abs(step.trades.sum(axis=-1) + self.paid(step) - self.deposits[step.period])

    def outlay(self, step: Step) -> Any:
        """1'u plus the convex fees, as a cvxpy expression."""
        return cp.sum(step.trades) + sum(fee.expression(step) for fee in self.convex_fees)

    def constraints(self, step: Step) -> list[Any]:
        outlay, deposit = self.outlay(step), self.deposits[step.period] / step.unit
        return [outlay <= deposit if self.fees else outlay == deposit]

    def rates(self, period: int, size: int) -> Array | None:
        """The convex fees as rows: the prices of (u)+, (u)-, (z)- and u². None if there is more."""
        rates = np.zeros((4, size))
        for fee in self.convex_fees:
            if isinstance(fee, Spread):
                rates[:2] += fee.rates(period)
            elif isinstance(fee, ShortFee):
                rates[2] += fee.rate[period]
            elif isinstance(fee, Impact) and fee.power == 2:
                rates[3] += fee.weights(period)
            else:
                return None
        return rates

    def fixed(self, period: int, size: int) -> Array:
        """The fixed fee of each asset."""
        amounts = (fee.amount[period] for fee in self.fees if isinstance(fee, FixedFee))
        return sum(amounts, np.zeros(size))

    def form(self, form: Form) -> None:
        size, deposit = len(form.trades), float(self.deposits[form.period])
        rates = self.rates(form.period, size)
        if not self.fees:
            form.equal(form.trades.times(np.ones((1, size))).minus(deposit))
        elif rates is None or rates[3].any():
            form.leave_to_cvxpy(self)
        else:
            buy, sell, short, _ = rates
            form.budget(
                deposit, Usage(form.trades, 1 + buy, sell - 1), Usage(form.post_trade, 0.0, short)
            )
