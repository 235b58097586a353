"""The Term interface. One class holds everything that is known about one cost or limit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from mpo.model.form import Form
from mpo.model.matrix import Array, Matrix
from mpo.model.parameters import Configurable
from mpo.model.returns.base import ReturnModel
from mpo.model.stage import Stage


@dataclass(frozen=True, eq=False)
class Step:
    """One period as a term sees it.

    In a simulation the three vectors are arrays with a row a path. In cvxpy they are expressions
    for one path, counted in `unit` dollars so that the solver meets numbers near one.
    """

    period: int
    holdings: Any
    trades: Any
    post_trade: Any
    returns: ReturnModel
    unit: float = 1.0
    skipped: int = 0  # periods that `period` counts and `returns` does not

    @staticmethod
    def of(source: Form | Stage, vectors: Mapping[str, Any], unit: float = 1.0) -> Step:
        """The step of a stage's period and market, with these vectors by name."""
        assert source.returns is not None
        return Step(source.period, returns=source.returns, unit=unit, **vectors)

    def vectors(self) -> dict[str, Any]:
        """The parts that a policy decides, by name."""
        return {"holdings": self.holdings, "trades": self.trades, "post_trade": self.post_trade}

    @property
    def covariance(self) -> Matrix:
        return self.returns.covariance_at(self.period - self.skipped)


class Term(Configurable):
    at_end: ClassVar[bool] = False  # whether it applies at t = T as well as at t = 0..T-1
    custom: ClassVar[bool] = False  # a user's term, which may read the trade in any way
    systems: ClassVar[tuple[str, ...]] = ("portfolio",)

    def form(self, form: Form) -> None:
        """State the fast form. A term without one is handed to cvxpy."""
        form.leave_to_cvxpy(self)

    def reads_period(self, step: Step) -> bool:
        """Whether it depends on the period in some way that its fields do not show."""
        return False

    def reads_trades(self, step: Step) -> bool:
        """For a term with no fast form: whether it depends on the trade."""
        return False

    def applies(self, last: bool) -> bool:
        return self.at_end or not last


class Cost(Term):
    registry: ClassVar[dict[str, Any]] = {}
    is_cash: ClassVar[bool] = True  # a risk charge is not, so a back-test does not pay it
    is_convex: ClassVar[bool] = True

    def value(self, step: Step) -> Array:
        """Dollars, for each path."""
        raise NotImplementedError

    def fixed_part(self, period: int) -> Array | float:
        """What a trade of any size in each asset costs. Only a cost that is not convex has one."""
        return 0.0

    def may_be_negative(self, step: Step) -> bool:
        """For a cost with no fast form: False if it is never below zero."""
        return False

    def expression(self, step: Step) -> Any:
        """A convex cvxpy expression, in `step.unit` dollars."""
        raise NotImplementedError


class Limit(Term):
    registry: ClassVar[dict[str, Any]] = {}
    on_trades: ClassVar[bool] = False  # the closing trade is exempt, but its excess is reported

    def excess(self, step: Step) -> Array:
        """Dollars by which each path breaks the limit; minus the slack where it does not."""
        raise NotImplementedError

    def constraints(self, step: Step) -> list[Any]:
        """Convex cvxpy constraints."""
        raise NotImplementedError
