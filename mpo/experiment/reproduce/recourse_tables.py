"""Calafiore (2009), section 6.1. The data of section 6.2 are proprietary."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mpo.bounds.affine import best_rule
from mpo.experiment.reproduce.sampled_rows import near, ordered
from mpo.experiment.reproduce.study import Row, Study, compared
from mpo.model.problem import Problem
from mpo.simulation.statistics import Estimate
from mpo.solvers.recourse.rule import CostForm, Rule

EXAMPLE = "calafiore2009/allocation"
DIGIT = 0.5e-4  # the paper prints four decimals
FLAT = "The optimum is flat, and the printed solution stops short of it."


@dataclass(frozen=True)
class _Published:
    name: str
    memory: int
    form: CostForm
    figures: tuple[float, float, float]  # objective, risk, cost
    trades: list[list[float]]
    reactions: list[list[list[float]]]  # at k = 1, 2, 3, to the two risky returns
    slack: float = DIGIT


PUBLISHED = (
    _Published(
        "open loop",
        0,
        "upper",
        (0.0092, 0.0073, 0.0019),
        [[0.2221, 0.7172, -0.9393], [0.026, 0, -0.026], [0, 0, 0], [0, 0, 0]],
        [],
    ),
    _Published(
        "lower bound (4.2)",
        1,
        "lower",
        (0.005, 0.0029, 0.0021),
        [[0.309, 0.6241, -0.9332], [0, 0, 0], [0, 0, 0], [-0.12, 0, 0.12]],
        [
            [[-0.7148, -0.8195], [-1.2008, -3.0493], [1.9156, 3.8689]],
            [[-0.9616, -1.2327], [-1.7367, -4.0388], [2.6983, 5.2715]],
            [[-1.5432, -2.2206], [-3.047, -6.3732], [4.5902, 8.5938]],
        ],
    ),
    _Published(
        "upper bound (4.3)",
        1,
        "upper",
        (0.0066, 0.0033, 0.0033),
        [
            [0.3061, 0.6254, -0.9315],
            [0.0137, 0.043, -0.0567],
            [-0.0515, -0.0084, 0.0599],
            [-0.0817, -0.0266, 0.1082],
        ],
        [],
        slack=0.005,
    ),
)


def _matches(problem: Problem, printed: _Published, rule: Rule) -> Iterator[Row]:
    name, note = printed.name, "" if printed.slack == DIGIT else FLAT
    ours = rule.value, rule.figures["risk"], rule.figures["trading_cost"]
    for label, published, value in zip(("J", "risk", "cost"), printed.figures, ours, strict=True):
        yield compared("6.1", f"{name}, {label}", published, value, 0, digits=DIGIT)
    for asset, first, value in zip(problem.assets, printed.trades[0], rule.trades[0], strict=True):
        label = f"{name}, first trade in {asset}"
        yield compared("6.1", label, first, float(value), 0, digits=printed.slack, note=note)
    errors = {"nominal trades": rule.trades - printed.trades}
    if printed.reactions:
        matrices = np.array([rule.reactions[t, t - 1][:, :2] for t in (1, 2, 3)])
        errors["reaction matrices"] = matrices - printed.reactions
    for what, error in errors.items():
        worst, label = float(np.abs(error).max()), f"{name}, largest difference in the {what}"
        yield Row(
            "6.1", label, None, worst, worst <= printed.slack, f"{printed.slack:g}", note=note
        )


def _frontier(study: Study) -> Iterator[Row]:
    for target in np.arange(1, 8) / 20 if study.full else (0.1, 0.3):
        problem = study.load(EXAMPLE, [f"objective.target_return={target}"])[0].problem
        fixed, reacting = (best_rule(problem, d, "lower").figures["risk"] for d in (0, 1))
        label = f"risk with recourse at a target of {target:.0%}"
        yield Row(
            "fig. 6.1", label, None, reacting, reacting < fixed, f"below open loop's {fixed:.4g}"
        )


def _simulated(study: Study, rule: Rule) -> Iterator[Row]:
    config, bounds = study.load(EXAMPLE)
    paths = study.simulate(config, bounds, "affine", 400_000 if study.full else 20_000).paths
    yield near("lemma 5.1", "simulated risk", paths["cost_variance"], rule.figures["risk"])
    yield near("lemma 5.1", "simulated final wealth", paths["final_wealth"], 1.2)
    cost = Estimate.of(paths["cost"])
    yield ordered("prop. 4.1", "simulated J", bounds("affine_lower").value, cost, rule.value)


def rows(study: Study) -> Iterator[Row]:
    problem = study.load(EXAMPLE)[0].problem
    fixed, lower, upper = rules = [best_rule(problem, p.memory, p.form) for p in PUBLISHED]
    for printed, rule in zip(PUBLISHED, rules, strict=True):
        yield from _matches(problem, printed, rule)
    gap = 100 * (1 - lower.value / upper.value)
    yield compared("6.1", "gap between the bounds, %", 24, gap, 0, digits=0.5)
    extra = 100 * (fixed.figures["risk"] / lower.figures["risk"] - 1)
    yield compared("6.1", "extra risk of open loop, %", 151, extra, 0, digits=0.5)
    deepest = best_rule(problem, problem.horizon - 1, "lower").value
    yield compared("6.1", "lower bound (4.2) with full memory, J", 0.005, deepest, 0, digits=DIGIT)
    yield from _frontier(study)
    yield from _simulated(study, upper)
