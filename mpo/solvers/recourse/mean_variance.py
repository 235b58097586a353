"""The programs (4.2), (4.3) and (4.4) of Calafiore (2009), for the mean_variance objective."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mpo.errors import InfeasibleError, InputError
from mpo.model.lazy import cp
from mpo.model.objectives.expectation import trading_rates
from mpo.model.objectives.mean_variance import MeanVariance
from mpo.model.problem import Problem
from mpo.model.term import Step
from mpo.solvers.plan import NoPlanError
from mpo.solvers.recourse.moments import ClosedForm, Explicit, Moments, variance_periods
from mpo.solvers.recourse.reweighting import Reweighting
from mpo.solvers.recourse.rule import CostForm, Rule, expected_gains, minimise, trading_cost
from mpo.solvers.recourse.sampled import Sampled

# The most reaction coefficients that the conic form takes. Larger rules are found by reweighting.
MOST_IN_A_PERIOD = 1_600
MOST_IN_ALL = 100_000


class Program:
    """The convex program for a rule: its risk and cost, within the targets and mean limits."""

    def __init__(
        self, problem: Problem, objective: MeanVariance, moments: Moments, form: CostForm
    ) -> None:
        self.problem = problem
        self.objective = objective
        self.moments = moments
        self.unit = problem.initial.sum()
        buy, sell = trading_rates(problem)
        periods = range(problem.horizon)
        self.cost = sum(
            trading_cost(buy[t], sell[t], moments.trades[t], moments.loadings.get(t), form)
            for t in periods
        )
        steps = [
            Step(
                t,
                moments.holdings[t],
                moments.trades[t],
                moments.post_trade[t],
                problem.returns,
                self.unit,
            )
            for t in periods
        ]
        self.wealth = cp.sum(moments.holdings, axis=1)
        self.floors = objective.floors(problem, moments.index_means) / self.unit
        self.limits: dict[str, list[Any]] = {
            name: [each for step in steps for each in limit.constraints(step)]
            for name, limit in problem.limits.items()
        }
        if objective.cost_budget is not None:
            self.limits["cost_budget"] = [self.cost <= objective.cost_budget]

    def _constraints(self, names: list[str], targets_before: int) -> list[Any]:
        """The named limits, and the targets of the periods before `targets_before`."""
        bound = np.flatnonzero(np.isfinite(self.floors[:targets_before]))
        targets = [self.wealth[k] >= self.floors[k] for k in bound]
        return self.moments.constraints + targets + [c for n in names for c in self.limits[n]]

    def solve(self) -> Rule:
        """The best rule. An infeasible program raises an error that names the conflict."""
        objective = self.objective
        moments = self.moments
        unit = self.unit
        total = moments.risk - objective.return_weight * self.wealth[-1]
        if objective.trading_weight:
            total += objective.trading_weight * self.cost
        try:
            converged = minimise(total, self._constraints(list(self.limits), len(self.floors)))
        except NoPlanError as failure:
            conflict = self._conflict() if failure.status == "infeasible" else None
            raise conflict or failure from None
        figures = {"risk": moments.risk, "trading_cost": self.cost, "final_wealth": self.wealth[-1]}
        return Rule(
            unit * moments.trades.value,
            unit * moments.post_trade.value,
            moments.reactions(),
            float(unit * total.value),
            {name: float(unit * part.value) for name, part in figures.items()},
            moments.solver,
            converged,
        )

    def _feasible(self, names: list[str]) -> bool:
        """Whether some plan meets the named limits, the targets aside."""
        try:
            minimise(0, self._constraints(names, 0))
        except NoPlanError:
            return False
        return True

    def _conflict(self) -> InfeasibleError | None:
        """A smallest set of limits that conflict, or else the first target that is too high."""
        names = list(self.limits)
        if not self._feasible(names):
            for name in list(names):
                rest = [other for other in names if other != name]
                if not self._feasible(rest):
                    names = rest
            return InfeasibleError(
                f"the problem is infeasible: no plan meets all of: {', '.join(names)}",
                key="constraints",
                remedy="Loosen or remove one.",
            )
        tracking = self.objective.benchmark is not None
        for k in np.flatnonzero(np.isfinite(self.floors)).tolist():
            best = cp.Variable()
            capped = [*self._constraints(names, k), best <= self.wealth[k]]
            minimise(-best, [*capped, best <= self.floors[k] + 1])
            if best.value < self.floors[k]:
                base = self.moments.index_means[k] / self.unit if tracking else 1.0
                kind = "excess return" if tracking else "return"
                return InfeasibleError(
                    f"the problem is infeasible: the target at period {k} is a mean "
                    f"{kind} of {self.floors[k] - base:.2%}, and the most "
                    f"that the limits ({', '.join(names)}) allow is {best.value - base:.2%}",
                    key="objective",
                    remedy="Lower the target, or use `return_weight` in its place.",
                )
        return None


def by_reweighting(problem: Problem, objective: MeanVariance, memory: int) -> Rule:
    """Problem (4.3) for a rule too large for the conic form."""
    open_loop = Program(problem, objective, ClosedForm(problem, objective, 0), "lower")
    open_loop.solve()  # raises, with the cause, if the targets or limits cannot be met
    index = objective.index_holdings(problem)
    nominal = objective.nominal(problem, index.sum(axis=1))
    periods = variance_periods(problem, objective)
    rule = Reweighting(nominal, periods, memory, index).solve("upper")
    final = float(rule.post_trade[-1] @ expected_gains(problem)[-1])
    risk = rule.figures["fluctuation_cost"]
    cost = (rule.value - risk + objective.return_weight * final) / objective.trading_weight
    return replace(rule, figures={"risk": risk, "trading_cost": cost, "final_wealth": final})


def solve(problem: Problem, memory: int, form: CostForm) -> Rule:
    """The best affine rule with this memory, by the method that suits the problem's size."""
    objective = problem.objective
    assert isinstance(objective, MeanVariance)
    counts = len(problem.assets) ** 2 * np.minimum(np.arange(problem.horizon), memory)
    budgeted = objective.cost_budget is not None
    charged = np.any(trading_rates(problem)) and (budgeted or objective.trading_weight)
    moments: Moments
    if not problem.returns.independent:
        moments = Sampled(problem, objective, memory)
    elif form == "lower" or not memory or not charged:
        moments = ClosedForm(problem, objective, memory)
    elif counts.max() <= MOST_IN_A_PERIOD and counts.sum() <= MOST_IN_ALL:
        moments = Explicit(problem, objective, memory)
    elif budgeted:
        raise InputError(
            f"the rule has {counts.max():,} coefficients in a period and {counts.sum():,} in all, "
            f"and a cost budget allows {MOST_IN_A_PERIOD:,} and {MOST_IN_ALL:,}",
            key="objective.cost_budget",
            remedy="Use `cost_weight` in its place, or a shorter memory or horizon.",
        )
    else:
        return by_reweighting(problem, objective, memory)
    return Program(problem, objective, moments, form).solve()
