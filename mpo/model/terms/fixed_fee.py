"""A fee for each asset that is traded, whatever the size of the trade."""

from __future__ import annotations

from typing import Any

from mpo.errors import InputError
from mpo.model.form import Form
from mpo.model.matrix import Array
from mpo.model.parameters import Rate
from mpo.model.term import Cost, Step


def _not_convex() -> InputError:
    return InputError(
        "`fixed_fee` is not convex, and only the target_wealth objective has a heuristic for it",
        key="costs",
        remedy="Use a `commission` at the fee divided by a typical trade.",
    )


class FixedFee(Cost):
    """The sum of `amount` over the assets with u != 0. For the target_wealth objective only."""

    key = "fixed_fee"
    is_convex = False
    amount: Rate

    def value(self, step: Step) -> Array:
        return ((step.trades != 0) * self.amount[step.period]).sum(axis=-1)

    def fixed_part(self, period: int) -> Array:
        return self.amount[period]

    def expression(self, step: Step) -> Any:
        raise _not_convex()

    def form(self, form: Form) -> None:
        raise _not_convex()
