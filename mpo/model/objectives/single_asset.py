"""The two objectives of Topcu, Calafiore and El Ghaoui (2008): one asset, correlated returns."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, ClassVar

import numpy as np
from annotated_types import Gt, Lt

from mpo.model.matrix import Array
from mpo.model.objectives import expectation
from mpo.model.objectives.base import Columns, Measure, Objective
from mpo.model.objectives.revenue import Revenue
from mpo.model.parameters import ParameterError
from mpo.model.stage import Stage
from mpo.model.term import Cost, Term

if TYPE_CHECKING:
    from mpo.model.problem import Problem

_FEES_AND_LIMITS = expectation.is_proportional_fee, expectation.is_linear_limit


def _is_variance_charge(term: Term, stage: Stage) -> bool:
    """Whether a term charges for the square of the position, and for nothing else."""
    cost = stage.cost
    others = cost.xx.array(), cost.vx.array(), cost.x, cost.v
    is_charge = isinstance(term, Cost) and not term.is_cash
    return is_charge and not stage.terms and not (cost.constant or any(o.any() for o in others))


class SingleAsset(Objective):
    """Maximise the expected profit on one asset, after proportional costs and the `risk` charge.

    The cost of a trade is counted as if the last position had grown by its expected return. The
    component `drift` is that cost less the one that was paid. Limits hold in expectation.
    """

    key = "single_asset"
    policies = ("affine",)
    bound = "affine_lower"
    has_stages = False
    hard_limits = False
    takes: ClassVar[tuple[expectation.Takes, ...]] = (*_FEES_AND_LIMITS, _is_variance_charge)
    wording: ClassVar[str] = "proportional fees such as spread, risk, and limits on the position"

    def terms(self, problem: Problem) -> dict[str, Term]:
        if len(problem.assets) != 1:
            raise ParameterError(
                f"the {self.key} objective is for one asset, and there are {len(problem.assets)}",
                "Name one in `assets`, or use the mean_variance objective.",
            )
        expectation.require_plain(problem, self.takes, self.wording)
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
        paid = sum(series[f"cost_{name}"].sum(axis=1) for name in problem.ledger.fees)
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
    takes = _FEES_AND_LIMITS
    wording = "proportional fees such as spread, and limits on the position"
    probability: Annotated[float, Gt(0), Lt(1)] = 0.05

    def measure(self, problem: Problem) -> Measure:
        return replace(super().measure(problem), name="floor after costs")

    def pooled_costs(self, problem: Problem, paths: Columns) -> Columns:
        above = paths["gain"] - self._floor(paths)
        return {**super().pooled_costs(problem, paths), "above_floor": above}

    def _floor(self, paths: Columns) -> Array:
        """What the policy promises, or else Cantelli's floor for its gain's simulated moments."""
        if "floor" in paths:
            return paths["floor"]
        gain = paths["gain"]
        deviation = gain.std()
        # To first order, these have the deviation as their mean, and give its standard error.
        parts = (deviation + (gain - gain.mean()) ** 2 / (deviation or 1.0)) / 2
        return np.asarray(gain - np.sqrt((1 - self.probability) / self.probability) * parts)

    def statistics(self, problem: Problem, paths: Columns) -> Columns:
        below = paths["gain"] < self._floor(paths).mean()
        return {**super().statistics(problem, paths), "chance_below_floor": below}
