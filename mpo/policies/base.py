"""The Policy interface. Monte Carlo, the back-test and `mpo trade` all call the same object."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from mpo.bounds.base import Bounds, Table
from mpo.errors import InputError
from mpo.model.matrix import Array
from mpo.model.parameters import Configurable
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.solvers.projection import Projection
from mpo.solvers.scales import measure


class Policy(Configurable):
    """Subclass this, set `key`, declare options as fields, and write `trade`."""

    registry: ClassVar[dict[str, Any]] = {}
    frozen = False
    objectives: ClassVar[tuple[str, ...] | None] = None  # the ones it suits; None for all
    meets_limits: ClassVar[bool] = False  # if not, its trades are projected onto the limits

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        return cls.objectives is None or problem.objective.key in cls.objectives

    def require_suitable(self, problem: Problem) -> None:
        if not self.suits(problem):
            names = [key for key, kind in Policy.registry.items() if kind.suits(problem)]
            raise InputError(
                f"the policy '{self.key}' does not suit the {problem.objective.key} objective",
                remedy=f"Choose from: {', '.join(names)}.",
            )

    def bind(self, bounds: Bounds, previous: Policy | None = None) -> Self:
        """A copy that trades `bounds.problem`. A back-test passes the last date's as `previous`."""
        self.require_suitable(bounds.problem)
        policy = dataclasses.replace(self)
        policy._attach(bounds.problem)
        policy.setup(bounds, previous)
        policy.start(1)
        return policy

    def _attach(self, problem: Problem) -> None:
        self.problem = problem
        self.scales = measure(problem.stages(), problem.initial)
        self.tally: Counter[str] = Counter()  # "unconverged", "projected", "infeasible_plans"
        self._projections: dict[Stage, Projection] = {}

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        """Work done once for a problem."""

    def prepare(self) -> None:
        """Work that pays only when many paths follow."""

    def start(self, paths: int) -> None:
        """Forget the last batch of paths."""

    def trade(self, period: int, holdings: Array) -> Array:
        """The trades, with a row for each row of `holdings`."""
        raise NotImplementedError

    def observe(self, period: int, returns: Array) -> None:
        """See the gross returns that followed this period's trade."""

    @property
    def slack(self) -> float:
        """Of the positions' size. A trade that breaks a limit by more had no feasible choice."""
        return 1e-8 if self.problem.objective.has_stages and not self.problem.slow_terms() else 2e-7

    @property
    def block(self) -> int:
        """How many paths to simulate at once."""
        return 256

    @property
    def solver(self) -> str:
        """Which solver makes the trades, and why if it is not the fast one."""
        return "closed form"

    @property
    def is_greedy(self) -> bool:
        """Whether it is optimal wherever the objective's own bound is exact."""
        return False

    def details(self) -> Mapping[str, float | str]:
        """Figures of its own for the report."""
        return {}

    def columns(self) -> Mapping[str, float]:
        """Figures that it promises, which the objective finds as columns of the per-path table."""
        return {}

    def tables(self) -> Mapping[str, Table]:
        """Tables of its own for the run folder."""
        return {}

    def execute(self, period: int, holdings: Array) -> Array:
        """The trade that is made: the closing one at the end, else `trade` within the limits."""
        problem = self.problem
        if problem.is_last(period):
            closing = problem.objective.closing_trade(problem, holdings)
            if closing is not None:
                return closing
        trades = np.asarray(self.trade(period, holdings), dtype=float)
        if trades.shape != (len(holdings), len(problem.inputs)) or not np.isfinite(trades).all():
            raise InputError(
                f"the policy '{self.key}' gave no finite trade for each path at period {period}",
                remedy=f"Return an array of shape ({len(holdings)}, {len(problem.inputs)}).",
            )
        if self.meets_limits or not problem.objective.hard_limits:
            return trades
        return self.project(period, holdings, trades)

    def project(self, period: int, holdings: Array, trades: Array) -> Array:
        """The nearest trades that meet the period's limits."""
        stage = self.problem.stage(period)
        if stage not in self._projections:
            self._projections[stage] = Projection(stage, self.scales)
        idle = -stage.variables.trades.x.apply(holdings)
        decisions, moved = self._projections[stage](holdings, idle + trades)
        self.tally["projected"] += int(moved.sum())
        return np.where(moved[:, None], decisions - idle, trades)
