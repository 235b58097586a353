"""The multi-period mean-variance objective of Calafiore (2009)."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from annotated_types import Ge, Gt

from mpo.errors import InputError, suggest
from mpo.model.form import Form
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.objectives import expectation
from mpo.model.objectives.base import Columns, Measure, Objective
from mpo.model.parameters import Amount, ByPeriod, ParameterError, Schedule, Shape, constant
from mpo.model.term import Cost, Limit, Step, Term
from mpo.model.terms.position_limits import Position
from mpo.model.terms.trading_costs import Spread

if TYPE_CHECKING:
    from mpo.model.problem import Problem

Memory = Annotated[int, Ge(0)] | Literal["full"]
Weight = Annotated[float, Ge(0)]
SURPRISE = 4.0  # standard errors by which a simulated mean may miss its target through luck
DUST = 1e-6  # of the wealth: a smaller holding is a solver's rounding


class _Balanced(Limit):
    """1'u = 0."""

    def excess(self, step: Step) -> Array:
        return np.abs(step.trades.sum(axis=-1))

    def constraints(self, step: Step) -> list[Any]:
        return [cp.sum(step.trades) == 0]

    def form(self, form: Form) -> None:
        form.equal(form.trades.times(np.ones((1, len(form.trades)))))


class _WealthFloor(Limit):
    """1'x >= floor."""

    at_end = True
    floor: Schedule

    def excess(self, step: Step) -> Array:
        return self.floor[step.period] - step.holdings.sum(axis=-1)

    def constraints(self, step: Step) -> list[Any]:
        floor = self.floor[step.period] / step.unit
        return [cp.sum(step.holdings) >= floor] if np.isfinite(floor) else []

    def form(self, form: Form) -> None:
        wealth = form.holdings.times(np.ones((1, len(form.holdings))))
        form.linear(wealth, self.floor[form.period], np.inf)


class _Ending(Cost):
    """At t = T: no trade, and a credit of weight 1'x."""

    weight: float

    def applies(self, last: bool) -> bool:
        return last

    def value(self, step: Step) -> Array:
        return -self.weight * step.holdings.sum(axis=-1)

    def form(self, form: Form) -> None:
        form.equal(form.trades)
        form.cost(form.holdings.dot(np.full(len(form.holdings), -self.weight)))


class MeanVariance(Objective):
    """Minimise sum of v_k var(w_k) / w_0 + cost_weight E[costs] - return_weight E[w_T].

    Trades add up to zero, and costs are paid with new cash. Targets and limits hold in
    expectation. With a `benchmark`, risk and targets are those of wealth less the benchmark's.
    """

    key = "mean_variance"
    policies = ("affine",)
    bound = "affine_lower"
    has_stages = False
    hard_limits = False
    _passed = 0  # periods of the horizon that are over

    target_return: Annotated[float, Gt(-1)] | None = None
    intermediate_targets: Annotated[Schedule, Shape(missing=-np.inf)] | None = None
    target_value: float | None = None
    risk_weights: Amount | None = None  # v_1..v_T; by default only v_T, which is 1
    cost_weight: Weight | None = None  # by default 1, or 0 with a cost budget
    cost_budget: Weight | None = None  # a fraction of w_0
    return_weight: Weight = 0.0
    benchmark: str | None = None
    memory: Memory = 1
    samples: Annotated[int, Ge(100)] = 10_000  # paths that stand for dependent returns

    def __post_init__(self) -> None:
        if self.benchmark is not None and self.target_value is not None:
            raise ParameterError(
                "`target_value` does not go with a benchmark",
                "Give the excess over the benchmark as `target_return`.",
            )
        if (self.cost_budget or 0) > 1:
            raise ParameterError(
                f"the cost budget is {self.cost_budget:g} times the initial wealth",
                "Give a fraction of it, such as 0.25%.",
            )

    def shifted(self, periods: int) -> Self:
        later = super().shifted(periods)
        object.__setattr__(later, "_passed", self._passed + periods)
        return later

    def terms(self, problem: Problem) -> dict[str, Term]:
        kinds = expectation.is_proportional_fee, expectation.is_linear_limit
        wording = "proportional fees such as spread, and linear limits on the holdings"
        expectation.require_plain(problem, kinds, wording)
        if problem.initial.sum() <= 0:
            raise InputError(
                "the mean_variance objective needs holdings of positive value to start from",
                key="initial",
                remedy="Give some, such as `initial: {cash: 1.0e6}`.",
            )
        terms = {**problem.listed, "self_financing": _Balanced()}
        if self.benchmark is None:
            return terms
        if self.benchmark not in problem.assets:
            raise ParameterError(
                f"the benchmark '{self.benchmark}' is not among the assets",
                f"The return model must cover it. {suggest(self.benchmark, problem.assets)}",
            )
        if abs(problem.initial @ self.index(problem)) > DUST * problem.initial.sum():
            raise InputError(
                f"the benchmark '{self.benchmark}' cannot be held",
                key="initial",
                remedy="Make its holding 0.",
            )
        room = np.where(self.index(problem), 0.0, np.inf)
        return terms | {"benchmark": Position(min=constant(-room), max=constant(room))}

    def index(self, problem: Problem) -> Array:
        """Which asset is the benchmark, as a mask."""
        return np.array([name == self.benchmark for name in problem.assets])

    def index_holdings(self, problem: Problem) -> Array:
        """The mean of w_0 kept in the benchmark, if returns are independent: (T + 1, assets)."""
        gains = [problem.returns.mean_at(t) for t in range(problem.horizon)]
        return np.cumprod([self.index(problem) * problem.initial.sum(), *gains], axis=0)

    def variance_weights(self, problem: Problem) -> Array:
        """v_k / w_0, for k = 0..T."""
        last, given = problem.horizon - 1, self.risk_weights
        weights = [t == last if given is None else given[t] for t in range(problem.horizon)]
        return np.array([0.0, *weights]) / problem.initial.sum()

    @property
    def trading_weight(self) -> float:
        return float(self.cost_budget is None) if self.cost_weight is None else self.cost_weight

    def floors(self, problem: Problem, index_means: Array) -> Array:
        """The least E[w_k], for k = 0..T, given the mean value of the benchmark at each k.

        Part-way through the horizon, a target return keeps its rate per period.
        """
        horizon, wealth = problem.horizon, problem.initial.sum()
        returns = np.full(horizon + 1, -np.inf)
        if self.intermediate_targets is not None:
            returns[1:] = [self.intermediate_targets[t] for t in range(horizon)]
        if self.target_return is not None:
            returns[-1] = max(returns[-1], self.target_return)
        floors, base = returns.copy(), wealth if self.benchmark is None else index_means
        for k in np.flatnonzero(returns > -1):
            floors[k] = (1 + returns[k]) ** (k / (k + self._passed)) - 1
        floors = base + wealth * floors
        if self.target_value is not None:
            floors[-1] = max(floors[-1], self.target_value)
        return np.asarray(floors)

    def nominal(self, problem: Problem, index_means: Array) -> Problem:
        """The deterministic problem that the mean holdings solve, with the risk left out."""
        buy, sell = (
            ByPeriod(tuple(self.trading_weight * side))
            for side in expectation.trading_rates(problem)
        )
        terms = {
            **problem.limits,
            "target": _WealthFloor(floor=ByPeriod(tuple(self.floors(problem, index_means)))),
            "trading_cost": Spread(buy=buy, sell=sell),
            "ending": _Ending(weight=self.return_weight),
        }
        return replace(problem, objective=Objective(), listed=terms)

    def measure(self, problem: Problem) -> Measure:
        return Measure("mean-variance cost", dollars=True)

    def closing_trade(self, problem: Problem, holdings: Array) -> Array:
        return np.zeros_like(holdings)

    def record(self, problem: Problem, series: Columns) -> Columns:
        """`at_risk_k` is the wealth at k, less the benchmark's."""
        wealth = at_risk = series["wealth"]
        columns = {"final_wealth": wealth[:, -1]}
        if self.benchmark is not None:
            gains = series["returns"][:, :, problem.assets.index(self.benchmark)]
            at_risk = wealth - np.cumprod(np.column_stack([wealth[:, 0], gains]), axis=1)
            columns["excess_wealth"] = at_risk[:, -1]
        weighed = np.flatnonzero(self.variance_weights(problem))
        targeted = np.flatnonzero(np.isfinite(self.floors(problem, np.zeros(wealth.shape[1]))))
        return columns | {f"at_risk_{k}": at_risk[:, k] for k in sorted({*weighed, *targeted})}

    def missed_target(self, problem: Problem, paths: Columns) -> str | None:
        floors = self.floors(problem, np.zeros(problem.horizon + 1))
        for k in np.flatnonzero(np.isfinite(floors)):
            reached = paths[f"at_risk_{k}"]
            doubt = SURPRISE * reached.std() / len(reached) ** 0.5 + DUST * problem.initial.sum()
            if reached.mean() < floors[k] - doubt:
                return f"the target for the mean wealth at period {k}"
        return None

    def pooled_costs(self, problem: Problem, paths: Columns) -> Columns:
        """A squared deviation, times N / (N - 1), has the variance as its mean."""
        final, weights = paths["final_wealth"], self.variance_weights(problem)
        if len(final) < 2:
            raise InputError(
                "a variance cannot be estimated from one path",
                key="simulation.paths",
                remedy="Use more.",
            )
        risk = np.zeros(len(final))
        for k in np.flatnonzero(weights):
            risk += weights[k] * (paths[f"at_risk_{k}"] - paths[f"at_risk_{k}"].mean()) ** 2
        columns = {"variance": risk * len(final) / (len(final) - 1)}
        paid = [paths[f"cost_{name}"] for name in problem.ledger.fees]
        if paid and self.trading_weight != 1:
            columns["cost_weight"] = (self.trading_weight - 1) * np.sum(paid, axis=0)
        if self.return_weight:
            columns["return_weight"] = -self.return_weight * final
        return columns

    def statistics(self, problem: Problem, paths: Columns) -> Columns:
        final, wealth = paths["final_wealth"], problem.initial.sum()
        columns = {"final_wealth": final, "chance_of_loss": final < wealth}
        if self.benchmark is not None:
            excess = paths["excess_wealth"]
            columns |= {"excess_wealth": excess, "chance_of_trailing_the_benchmark": excess < 0}
        return columns
