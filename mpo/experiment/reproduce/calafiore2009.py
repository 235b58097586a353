"""Calafiore (2009), section 6.1, on its own instance. The data of section 6.2 are proprietary."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from mpo.experiment.reproduce.rows import ERRORS, SAMPLING, Figure, Row, Table, Tolerance
from mpo.experiment.reproduce.study import Simulated, Study, largest_difference
from mpo.model.matrix import Array

CONFIG = "calafiore2009/allocation"
ASSETS = ("stocks", "bonds", "cash")
SECTION = Table("6.1")
PLAN_ONLY = 2  # paths, where only a rule's plan is read

# The instance, as the paper prints it.
GAINS = np.array([[1.07, 1.035, 1], [1.08, 1.035, 1], [1.09, 1.0375, 1], [1.09, 1.0375, 1]])
FIRST_COVARIANCE = np.array([[0.01, -0.0008], [-0.0008, 0.0016]])  # of the two risky assets
COVARIANCE_GROWTH = 0.1
FEE = 0.002
TARGET = 1.2

DIGIT = Tolerance(amount=0.5e-4)  # the paper prints four decimals
FLAT = (
    "The optimum is flat, and the printed solution stops short of it. The tolerance allows for "
    "that; the rows of the scenario tree hold ours to the optimum itself."
)


@dataclass(frozen=True)
class Printed:
    """A solution that section 6.1 prints."""

    name: str
    policy: str  # its name in the config
    objective: float
    risk: float
    cost: float
    trades: list[list[float]]  # at k = 0..3
    reactions: list[list[list[float]]]  # at k = 1, 2, 3, to the two risky returns
    trade_tolerance: Tolerance = DIGIT
    reaction_tolerance: Tolerance = DIGIT
    note: str = ""


OPEN_LOOP = Printed(
    name="open loop",
    policy="open_loop",
    objective=0.0092,
    risk=0.0073,
    cost=0.0019,
    trades=[[0.2221, 0.7172, -0.9393], [0.026, 0, -0.026], [0, 0, 0], [0, 0, 0]],
    reactions=[],
)
LOWER = Printed(
    name="lower bound (4.2)",
    policy="lower",
    objective=0.005,
    risk=0.0029,
    cost=0.0021,
    trades=[[0.309, 0.6241, -0.9332], [0, 0, 0], [0, 0, 0], [-0.12, 0, 0.12]],
    reactions=[
        [[-0.7148, -0.8195], [-1.2008, -3.0493], [1.9156, 3.8689]],
        [[-0.9616, -1.2327], [-1.7367, -4.0388], [2.6983, 5.2715]],
        [[-1.5432, -2.2206], [-3.047, -6.3732], [4.5902, 8.5938]],
    ],
)
UPPER = Printed(
    name="upper bound (4.3)",
    policy="affine",
    objective=0.0066,
    risk=0.0033,
    cost=0.0033,
    trades=[
        [0.3061, 0.6254, -0.9315],
        [0.0137, 0.043, -0.0567],
        [-0.0515, -0.0084, 0.0599],
        [-0.0817, -0.0266, 0.1082],
    ],
    reactions=[
        [[-0.7228, -0.9768], [-0.7739, -1.8746], [1.4968, 2.8514]],
        [[-1.0138, -1.5076], [-0.9632, -2.2291], [1.9771, 3.7367]],
        [[-1.2347, -2.2507], [-0.6873, -1.6698], [1.922, 3.9205]],
    ],
    trade_tolerance=Tolerance(amount=0.005),
    reaction_tolerance=Tolerance(amount=0.25),
    note=FLAT,
)


def _trades(found: Simulated) -> Array:
    """The nominal trades, (4, 3)."""
    return np.asarray(found.tables["nominal"]["trade"], dtype=float).reshape(GAINS.shape)


def _reactions(found: Simulated) -> Array:
    """Θ(k) for k = 1, 2, 3, without the column of the riskless return: (3, 3, 2)."""
    matrices = np.zeros((3, 3, 3))
    for entry in found.tables["reactions"].to_dict("records"):
        if entry["return_period"] == entry["period"] - 1:
            place = (entry["return_period"], ASSETS.index(entry["asset"]))
            matrices[*place, ASSETS.index(entry["source"])] = entry["trade"]
    return matrices[:, :, :2]


class UpperProblem:
    """Problem (4.3) with a memory of one period, written out apart from mpo.

    The variance of final wealth is exact on a scenario tree whose branches have the gains' first
    two moments. Four branches a period do that, so the tree has 256 paths.
    """

    def __init__(self) -> None:
        self.trades = cp.Variable(GAINS.shape)
        self.reactions = [cp.Variable((3, 2)) for _ in GAINS[1:]]
        self.constraints = [cp.sum(self.trades, axis=1) == 0]
        self.constraints += [cp.sum(matrix, axis=0) == 0 for matrix in self.reactions]
        signs = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
        branches = np.indices((4,) * len(GAINS)).reshape(len(GAINS), -1)
        count = branches.shape[1]
        roots = [
            np.linalg.cholesky((1 + COVARIANCE_GROWTH * k) * FIRST_COVARIANCE)
            for k in range(len(GAINS))
        ]
        surprises = [signs[branch] @ root.T for branch, root in zip(branches, roots, strict=True)]
        holdings = np.tile([0.0, 0.0, 1.0], (count, 1))
        cost = FEE * cp.norm1(self.trades[0, :2])
        for k, gains in enumerate(GAINS):
            holdings = holdings + np.ones((count, 1)) @ self.trades[k : k + 1]
            if k:
                matrix = self.reactions[k - 1]
                holdings = holdings + surprises[k - 1] @ matrix.T
                moments = cp.hstack([self.trades[k : k + 1].T, matrix @ roots[k - 1]])
                cost += FEE * cp.sum(cp.norm(moments[:2], axis=1))
            self.constraints.append(cp.sum(holdings, axis=0) / count >= 0)
            holdings = cp.multiply(gains + np.pad(surprises[k], ((0, 0), (0, 1))), holdings)
        wealth = cp.sum(holdings, axis=1)
        mean = cp.sum(wealth) / count
        self.constraints.append(mean >= TARGET)
        self.risk = cp.sum_squares(wealth - mean) / count
        self.objective = self.risk + cost

    def objective_of(self, printed: Printed) -> float:
        """J of a rule that the paper prints."""
        self.trades.value = np.array(printed.trades)
        for variable, matrix in zip(self.reactions, printed.reactions, strict=True):
            variable.value = np.array(matrix)
        return float(self.objective.value)

    def solve(self) -> None:
        """Leaves the optimum in the variables. The objective is scaled to about 1."""
        cp.Problem(cp.Minimize(100 * self.objective), self.constraints).solve(solver="CLARABEL")


def _against_print(printed: Printed, found: Simulated) -> Iterator[Row]:
    name = printed.name
    objective = found.planned("mean_variance_cost")
    yield SECTION.published(f"{name}, J", objective, printed.objective, DIGIT)
    yield SECTION.published(f"{name}, risk", found.planned("risk"), printed.risk, DIGIT)
    yield SECTION.published(f"{name}, cost", found.planned("trading_cost"), printed.cost, DIGIT)
    trades = _trades(found)
    for asset, figure, value in zip(ASSETS, printed.trades[0], trades[0], strict=True):
        label = f"{name}, first trade in {asset}"
        yield SECTION.published(label, Figure(value), figure, printed.trade_tolerance, printed.note)
    label = f"{name}, largest difference in the nominal trades"
    difference = largest_difference(trades, np.array(printed.trades))
    yield SECTION.published(label, difference, 0.0, printed.trade_tolerance, printed.note)
    if printed.reactions:
        label = f"{name}, largest difference in the reaction matrices"
        difference = largest_difference(_reactions(found), np.array(printed.reactions))
        yield SECTION.published(label, difference, 0.0, printed.reaction_tolerance, printed.note)


def _comparisons(found: dict[str, Simulated]) -> Iterator[Row]:
    """The percentages of section 6.1, and its remark that a longer memory gains nothing."""
    lower = found[LOWER.policy]
    upper = found[UPPER.policy]
    whole_percent = Tolerance(amount=0.5)
    ratio = lower.planned("mean_variance_cost").value / upper.planned("mean_variance_cost").value
    yield SECTION.published(
        "gap between the bounds, %", Figure(100 - 100 * ratio), 24, whole_percent
    )
    ratio = found[OPEN_LOOP.policy].planned("risk").value / lower.planned("risk").value
    label = "extra risk of open loop, %"
    yield SECTION.published(label, Figure(100 * ratio - 100), 151, whole_percent)
    label = "lower bound (4.2) with full memory, J"
    yield SECTION.published(label, lower.bound, LOWER.objective, DIGIT)


def _against_tree(found: Simulated) -> Iterator[Row]:
    """Our solution of (4.3), and its simulation, against the scenario tree's solution."""
    exact = UpperProblem()
    table = Table("(4.3) on a scenario tree")
    objective = found.planned("mean_variance_cost")
    printed = exact.objective_of(UPPER)
    yield table.calculated(
        "J against the printed rule's", objective, printed, Tolerance(share=0.001)
    )
    exact.solve()
    yield table.calculated("J", objective, exact.objective.value, Tolerance(share=1e-6))
    difference = largest_difference(_trades(found), exact.trades.value)
    label = "largest difference in the nominal trades"
    yield table.calculated(label, difference, 0.0, DIGIT)
    reactions = np.array([matrix.value for matrix in exact.reactions])
    difference = largest_difference(_reactions(found), reactions)
    label = "largest difference in the reaction matrices"
    yield table.calculated(label, difference, 0.0, Tolerance(amount=0.002))
    risk = found.mean("cost_variance")
    yield Table("lemma 5.1").calculated("simulated risk", risk, exact.risk.value, SAMPLING)


def _simulated(found: Simulated) -> Iterator[Row]:
    wealth = found.mean("final_wealth")
    yield Table("lemma 5.1").published("simulated final wealth", wealth, TARGET, SAMPLING)
    middle = (LOWER.objective + UPPER.objective) / 2
    between = Tolerance(amount=UPPER.objective - middle, errors=ERRORS)
    row = Table("prop. 4.1").published("simulated J", found.mean("cost"), middle, between)
    rule = f"from {LOWER.objective} to {UPPER.objective}, within {SAMPLING}"
    yield replace(row, published=None, expected=None, tolerance=rule)


def _frontier(study: Study) -> Iterator[Row]:
    policies = [LOWER.policy, OPEN_LOOP.policy]
    for target in np.arange(1, 8) / 20 if study.full else (0.1, 0.3):
        found = study.simulate(
            CONFIG, policies, PLAN_ONLY, {"objective.target_return": float(target)}
        )
        label = f"risk with recourse against open loop's, at a target of {target:.0%}"
        open_loop = found[OPEN_LOOP.policy].planned("risk").value
        yield Table("fig. 6.1").below(label, found[LOWER.policy].planned("risk"), open_loop)


def rows(study: Study) -> Iterator[Row]:
    """The three printed solutions, and what the paper proves of them."""
    tables = ("nominal", "reactions")
    found = study.simulate(CONFIG, [OPEN_LOOP.policy, LOWER.policy], PLAN_ONLY, tables=tables)
    found |= study.simulate(CONFIG, [UPPER.policy], study.paths(20_000, 400_000), tables=tables)
    for printed in (OPEN_LOOP, LOWER, UPPER):
        yield from _against_print(printed, found[printed.policy])
    yield from _comparisons(found)
    yield from _frontier(study)
    yield from _against_tree(found[UPPER.policy])
    yield from _simulated(found[UPPER.policy])
