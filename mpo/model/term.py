"""The Term interface. One class holds everything that is known about one cost or limit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mpo.model.benchmark import Benchmark
from mpo.model.form import Form
from mpo.model.lazy import cp
from mpo.model.matrix import Array, Matrix
from mpo.model.parameters import Configurable
from mpo.model.returns.base import ReturnModel
from mpo.model.stage import Stage


@dataclass(frozen=True, eq=False)
class Step:
    """One period as a term sees it.

    In a simulation the vectors are arrays with a row for each path. In a term of your own they are
    cvxpy expressions for one path, in dollars.

    Attributes:
        period: The period's number, from 0.
        holdings: Dollars in each asset before the trade.
        trades: Dollars bought or, if negative, sold.
        post_trade: Their sum.
        cash: An account's cash after the trade and its fees, as a vector of one entry. Without an
            account, and for a cost that is paid in cash, it is None.
        cash_before: Likewise, before the trade.
    """

    period: int
    holdings: Any
    trades: Any
    post_trade: Any
    returns: ReturnModel
    unit: float = 1.0  # the dollars that a solver counts in, so that it meets numbers near one
    skipped: int = 0  # periods that `period` counts and `returns` does not
    cash_before: Any = None
    cash: Any = None
    benchmark: Benchmark | None = None

    @staticmethod
    def of(source: Form | Stage, vectors: Mapping[str, Any], unit: float = 1.0) -> Step:
        """The step of a stage's period and market, with these vectors by name."""
        assert source.returns is not None
        market: dict[str, Any] = {"returns": source.returns, "benchmark": source.benchmark}
        return Step(source.period, unit=unit, **market, **vectors)

    @staticmethod
    def at(stage: Stage, states: Array, decisions: Array) -> Step:
        """The step that a solver's states and decisions stand for, with a row for each path."""
        vectors = stage.variables.vectors()
        return Step.of(stage, {name: rows(states, decisions) for name, rows in vectors.items()})

    def vectors(self) -> dict[str, Any]:
        """The parts that a policy decides, by name."""
        names = "holdings", "trades", "post_trade", "cash_before", "cash"
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @cached_property
    def value(self) -> Any:
        """The portfolio's value after the trade, an account's cash included."""
        if isinstance(self.post_trade, np.ndarray):
            total = np.einsum("pi->p", self.post_trade)[:, None]
            return total if self.cash is None else total + self.cash
        return cp.sum(self.post_trade) + (0.0 if self.cash is None else cp.sum(self.cash))

    @cached_property
    def active(self) -> Any:
        """The post-trade holdings, less the value invested in the benchmark."""
        assert self.benchmark is not None, "the config has no `benchmark`"
        return self.post_trade - self.value * self.benchmark.weights[self.period - self.skipped]

    @property
    def covariance(self) -> Matrix:
        """Of the coming period's returns. Its `array()` is the dense matrix."""
        return self.returns.covariance_at(self.period - self.skipped)


class Term(Configurable):
    at_end: ClassVar[bool] = False  # whether it applies at t = T as well as at t = 0..T-1
    custom: ClassVar[bool] = False  # a user's term, which may read the trade in any way
    systems: ClassVar[tuple[str, ...]] = ("portfolio",)

    @property
    def needs_benchmark(self) -> bool:
        return False

    def form(self, form: Form) -> None:
        """State the fast form. A term without one is handed to cvxpy."""
        form.leave_to_cvxpy(self)

    def reads_period(self, step: Step) -> bool:
        """Whether it depends on the period in some way that its fields do not show."""
        return False

    def reads_trades(self, step: Step) -> bool:
        """For a term with no fast form: whether it depends on the trade."""
        return False

    def exposures(self, step: Step) -> Array | None:
        """The dollars in each group or factor that it limits, for the report, if it has any."""
        return None

    def applies(self, last: bool) -> bool:
        return self.at_end or not last


class MayBeActive(Term):
    """A term in the post-trade holdings z or, with `active`, in z less the benchmark's."""

    active: bool = False

    @property
    def needs_benchmark(self) -> bool:
        return self.active

    def positions(self, source: Step | Form) -> Any:
        return source.active if self.active else source.post_trade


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
