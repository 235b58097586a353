"""The limit that makes a portfolio pay for its own purchases and fees."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mpo.model.form import Form, Usage
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.parameters import ParameterError, Schedule
from mpo.model.rates import Rates
from mpo.model.term import Cost, Limit, Step

if TYPE_CHECKING:
    from mpo.model.problem import Problem


def require_rates_below_one(problem: Problem, name: str, fee: Cost) -> None:
    """A sale must raise some money, or a portfolio could not pay its way."""
    for period in range(fee.periods()):
        rates = problem.rates([fee], period)
        if rates is not None and max(rates.buy.max(), rates.sell.max()) >= 1:
            raise ParameterError(
                f"a rate of '{name}' is 100% or more", "Write it like 0.001 or 10 bp."
            )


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
        return [fee for fee in self.fees if fee.is_convex]

    def periods(self) -> int:
        return max([super().periods(), *(fee.periods() for fee in self.fees)])

    def reads_period(self, step: Step) -> bool:
        return any(fee.reads_period(step) for fee in self.fees)

    def excess(self, step: Step) -> Array:
        paid = sum(fee.value(step) for fee in self.fees)
        return np.abs(step.trades.sum(axis=-1) + paid - self.deposits[step.period])

    def outlay(self, step: Step) -> Any:
        """1'u plus the convex fees, as a cvxpy expression."""
        return cp.sum(step.trades) + sum(fee.expression(step) for fee in self.convex_fees)

    def constraints(self, step: Step) -> list[Any]:
        outlay = self.outlay(step)
        deposit = self.deposits[step.period] / step.unit
        return [outlay <= deposit if self.fees else outlay == deposit]

    def fixed(self, period: int, size: int) -> Array:
        """The fixed fee of each asset."""
        return np.zeros(size) + sum(fee.fixed_part(period) for fee in self.fees)

    def form(self, form: Form) -> None:
        deposit = float(self.deposits[form.period])
        rates = Rates.of(form.apart(self.convex_fees))
        if not self.fees:
            form.equal(form.trades.times(np.ones((1, len(form.trades)))).minus(deposit))
        elif rates is None:
            form.leave_to_cvxpy(self)
        else:
            trades = Usage(form.trades, 1 + rates.buy, rates.sell - 1, rates.square, rates.power)
            others = [Usage(p.rows, p.plus, p.minus, power=p.power) for p in rates.others]
            form.budget(deposit, trades, Usage(form.post_trade, rates.long, rates.short), *others)
