"""The two objectives of Topcu, Calafiore and El Ghaoui (2008): one asset, correlated returns."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from annotated_types import Gt, Lt

from mpo.errors import InputError
from mpo.model.matrix import Array
from mpo.model.objectives import expectation
from mpo.model.objectives.base import Columns, Measure, Objective
from mpo.model.objectives.revenue import Revenue
from mpo.model.parameters import ParameterError
from mpo.model.term import Term
from mpo.model.terms.holding_costs import Risk
from mpo.model.terms.position_limits import LongOnly, Position

if TYPE_CHECKING:
    from mpo.model.problem import Problem


class SingleAsset(Objective):
    """Maximise the expected profit on one asset, after proportional costs and the `risk` charge.

    The cost of a trade is counted as if the last position had grown by its expected return. The
    component `drift` is that cost less the one that was paid. Limits hold in expectation.
    """

    key = "single_asset"
    policies = ("affine",)
    bounds = ("affine_lower", "affine_upper")
    has_stages = False
    hard_limits = False
    takes: ClassVar[tuple[type[Term], ...]] = (*expectation.PROPORTIONAL, Risk, LongOnly, Position)

    def terms(self, problem: Problem) -> dict[str, Term]:
        if len(problem.assets) != 1:
            raise ParameterError(
                f"the {self.key} objective is for one asset, and there are {len(problem.assets)}",
                "Name one in `assets`, or use the mean_variance objective.",
            )
        expectation.require_plain(problem, self.takes)
        return Revenue().terms(problem)

    def measure(self, problem: Problem) -> Measure:
        return Revenue().measure(problem)

    def closing_trade(self, problem: Problem, holdings: Array) -> Array:
        return Revenue().closing_trade(problem, holdings)

    def record(self, problem: Problem, series: Columns) -> Columns:
        positions = series["long"] - series["short"]
        growth = [problem.returns.mean_at(t)[0] for t in range(problem.horizon)]
        trades = positions - np.column_stack([series["wealth"][:, 0], positions[:, :-1] * growth])
        if problem.terminal is None:
            trades[:, -1] = 0.0
        buy, sell = (side[:, 0] for side in expectation.trading_rates(problem))
        counted = np.maximum(trades, 0) @ buy + np.maximum(-trades, 0) @ sell
        paid = sum(series[f"cost_{name}"].sum(axis=1) for name in expectation.proportional(problem))
        gain = (series["wealth"][:, 1:] - positions[:, :-1]).sum(axis=1)
        return {"gain": gain, "net_profit": gain - paid, "counted_cost": counted}

    def pooled_costs(self, problem: Problem, paths: Columns) -> Columns:
        return {"drift": paths["counted_cost"] - (paths["gain"] - paths["net_profit"])}

    def statistics(self, problem: Problem, paths: Columns) -> Columns:
        return {"net_profit": paths["net_profit"], "chance_of_loss": paths["net_profit"] < 0}


class WorstCaseValueAtRisk(SingleAsset):
    """Maximise floor - E[costs], where the gain is below the floor with at most `probability`.

    That holds for every distribution of returns with the model's means and covariances. The
    component `above_floor` takes the rest of the gain out of the simulated profit.
    """

    key = "worst_case_var"
    takes = (*expectation.PROPORTIONAL, LongOnly, Position)
    probability: Annotated[float, Gt(0), Lt(1)] = 0.05

    def measure(self, problem: Problem) -> Measure:
        return replace(super().measure(problem), name="floor after costs")

    def pooled_costs(self, problem: Problem, paths: Columns) -> Columns:
        if "floor" not in paths:
            raise InputError(
                "the worst_case_var objective needs a policy that states its floor",
                remedy="Choose from: affine.",
            )
        above = paths["gain"] - paths["floor"]
        return {**super().pooled_costs(problem, paths), "above_floor": above}

    def statistics(self, problem: Problem, paths: Columns) -> Columns:
        below = paths["gain"] < paths["floor"]
        return {**super().statistics(problem, paths), "chance_below_floor": below}
