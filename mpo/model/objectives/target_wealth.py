"""The objective of Skaf and Boyd (2009): the mean-square error from a desired final wealth."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from annotated_types import Ge

from mpo.model.financing import SelfFinanced
from mpo.model.form import Form
from mpo.model.lazy import cp
from mpo.model.ledger import Flows
from mpo.model.matrix import Array, Matrix
from mpo.model.objectives.base import Columns, Measure, Objective
from mpo.model.parameters import (
    Amount,
    ByPeriod,
    Flow,
    Number,
    ParameterError,
    PerTime,
    Schedule,
    constant,
)
from mpo.model.term import Cost, Limit, Step, Term
from mpo.model.terms.financing import SelfFinancing, require_rates_below_one
from mpo.model.terms.trading_costs import Impact

if TYPE_CHECKING:
    from mpo.model.problem import Problem

SHORTFALL = 0.95  # of the target, which good policies approach from below
ROUNDING = 1e-9  # of a path's largest wealth
_OWN_NAMES = ("final_error", "tracking_error", "trade_penalty", "self_financing")


class WealthError(Cost):
    """weight (1'x - level)², at t = T if `final`, and else at t = 0..T-1."""

    is_cash = False
    weight: Schedule
    level: Schedule
    final: bool

    def applies(self, last: bool) -> bool:
        return last == self.final

    def value(self, step: Step) -> Array:
        error = step.holdings.sum(axis=-1) - self.level[step.period]
        return self.weight[step.period] * error**2

    def expression(self, step: Step) -> Any:
        error = cp.sum(step.holdings) - self.level[step.period] / step.unit
        return self.weight[step.period] * step.unit * cp.square(error)

    def form(self, form: Form) -> None:
        wealth = form.holdings.times(np.ones((1, len(form.holdings))))
        weight = Matrix.of(np.atleast_1d(self.weight[form.period]))
        form.cost(wealth.minus(self.level[form.period]).square(weight))
        if self.final:
            form.equal(form.trades)


class TradePenalty(Impact):
    """coefficient'u², which is charged to the objective and not paid."""

    is_cash = False
    at_end = False


class TargetWealth(Objective):
    """Minimise E[(w_T - target)² + Σ tracking (w_t - path_t)² + Σ trade_penalty ||u_t||²].

    Trades are self-financing: 1'u + fees = deposits, where the fees are the listed costs.
    """

    key = "target_wealth"
    policies = ("control_lyapunov", "projected_affine")
    bound = "frictionless"
    has_stages = False  # they relax the budget, and at the mean returns any target is easy

    target: Annotated[float, Ge(0)]
    shortfall_level: float | None = None
    deposits: Flow | None = None
    tracking: Amount | None = None
    path: Number | None = None
    growth: Annotated[float, PerTime.COMPOUNDS] | None = None
    trade_penalty: Amount | None = None

    def __post_init__(self) -> None:
        if (self.path is not None) + (self.growth is not None) != (self.tracking is not None):
            raise ParameterError(
                "`tracking` goes with exactly one of `path` and `growth`",
                "Give the weight as `tracking`, and either the wealth by period as `path` or the "
                "return a period that should lead to the target as `growth`.",
            )
        if self.growth is not None and not -0.5 < self.growth < 1:
            raise ParameterError(
                f"the growth is {self.growth:g}", "Give a net return for one period, such as 0.5%."
            )

    def deposit(self, period: int) -> float:
        return 0.0 if self.deposits is None else float(self.deposits[period])

    def penalty(self, period: int) -> float:
        return 0.0 if self.trade_penalty is None else float(self.trade_penalty[period])

    def goals(self, horizon: int) -> tuple[Array, Array]:
        """The weight of the wealth's error and the wealth wanted, at t = 0..T."""
        weights, levels = np.zeros(horizon + 1), np.full(horizon + 1, self.target)
        weights[horizon] = 1.0
        for t in reversed(range(1, horizon)):
            if self.tracking is not None:
                weights[t] = self.tracking[t]
            if self.path is not None:
                levels[t] = self.path[t]
            elif self.growth is not None:
                levels[t] = levels[t + 1] / (1 + self.growth) - self.deposit(t)
        return weights, levels

    def terms(self, problem: Problem) -> dict[str, Term]:
        self._check_problem(problem)
        for name, term in problem.listed.items():
            _check_term(problem, name, term)
        terms: dict[str, Term] = {
            "final_error": WealthError(weight=constant(1), level=constant(self.target), final=True)
        }
        if self.tracking is not None:
            weight, level = (ByPeriod(tuple(part[:-1])) for part in self.goals(problem.horizon))
            terms["tracking_error"] = WealthError(weight=weight, level=level, final=False)
        if self.trade_penalty is not None:
            each = self.trade_penalty.map(lambda rate: np.full(len(problem.assets), rate))
            terms["trade_penalty"] = TradePenalty(coefficient=each)
        fees = tuple(term for term in problem.listed.values() if isinstance(term, Cost))
        terms["self_financing"] = SelfFinancing(fees=fees, deposits=self.financing().deposits)
        return terms | {k: term for k, term in problem.listed.items() if isinstance(term, Limit)}

    def _check_problem(self, problem: Problem) -> None:
        if problem.infinite:
            raise ParameterError("a target needs a date", "Give `horizon` a number of periods.")
        if problem.discount != 1:
            raise ParameterError(
                "the error from a target is not discounted",
                "Remove `discount`; `tracking` can weigh periods differently.",
            )
        if problem.terminal is not None and problem.terminal.any():
            raise ParameterError(
                "the final wealth is the market value of whatever is held", "Remove `terminal`."
            )
        if not (problem.initial.any() or problem.elapsed) and self.deposits is None:
            raise ParameterError(
                "there is nothing to invest", "Give `initial` holdings, or `deposits`."
            )

    def measure(self, problem: Problem) -> Measure:
        return Measure("mean-square error")

    def closing_trade(self, problem: Problem, holdings: Array) -> Array:
        return np.zeros_like(holdings)

    def financing(self) -> SelfFinanced:
        return SelfFinanced(deposits=self.deposits or constant(0))

    def series(self, problem: Problem, flows: Flows) -> Columns:
        if problem.is_last(flows.step.period):
            return {}
        return {"fees": flows.paid, "cash": np.array(flows.deposit)}

    def record(self, problem: Problem, series: Columns) -> Columns:
        wealth = series["wealth"]
        lowest = wealth.min(axis=1)
        return {
            "final_wealth": wealth[:, -1],
            "lowest_wealth": lowest * (np.abs(lowest) > ROUNDING * np.abs(wealth).max(axis=1)),
            "fees": series["fees"].sum(axis=1),
        }

    def statistics(self, problem: Problem, paths: Columns) -> Columns:
        final = paths["final_wealth"]
        level = SHORTFALL * self.target if self.shortfall_level is None else self.shortfall_level
        return {
            "final_wealth": final,
            "fees": paths["fees"],
            "shortfall_level": np.full(len(final), level),
            "chance_of_shortfall": final < level - ROUNDING * np.abs(final),
            "chance_of_negative_wealth": paths["lowest_wealth"] < 0,
        }


def _check_term(problem: Problem, name: str, term: Term) -> None:
    if name in _OWN_NAMES:
        raise ParameterError(f"the name '{name}' is taken by the objective", "Choose another.")
    if isinstance(term, Cost) and not term.is_cash:
        raise ParameterError(
            f"the cost '{name}' is not a fee, so the portfolio cannot pay it",
            "Remove it: the error already counts variance. To take less risk on the way, use "
            "`tracking`, or a `leverage` or `volatility` limit.",
        )
    if isinstance(term, Cost) and term.is_convex:
        require_rates_below_one(problem, name, term)


def objective_of(problem: Problem) -> TargetWealth:
    assert isinstance(problem.objective, TargetWealth)
    return problem.objective


def financing(problem: Problem) -> SelfFinancing:
    limit = problem.terms["self_financing"]
    assert isinstance(limit, SelfFinancing)
    return limit
