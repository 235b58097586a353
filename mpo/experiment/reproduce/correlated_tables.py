"""Topcu, Calafiore and El Ghaoui (2008). It prints no figures, so its results are checked."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mpo.bounds.affine import best_rule
from mpo.experiment.reproduce.sampled_rows import ERRORS, near, ordered
from mpo.experiment.reproduce.study import Row, Study
from mpo.model.matrix import Array
from mpo.model.objectives.single_asset import WorstCaseValueAtRisk
from mpo.model.problem import Problem
from mpo.model.terms.holding_costs import Risk
from mpo.simulation.statistics import Estimate, paired
from mpo.solvers.recourse.rule import Rule, expected_gains
from mpo.solvers.recourse.single_asset import gain_matrix, return_factor

VARIANCE, VALUE_AT_RISK = "topcu2008/variance", "topcu2008/value-at-risk"


def recourse_matrix(problem: Problem, rule: Rule) -> Array:
    """U, the reaction of the positions to the standardised innovations."""
    on_returns = np.zeros((problem.horizon, problem.horizon))
    for place, matrix in rule.reactions.items():
        on_returns[place] = matrix.item()
    return np.asarray(on_returns @ return_factor(problem))


def worst_probability(form: Array) -> float:
    """Lemma 2: Prob((x, 1)' form (x, 1) < 0) is at worst the least Tr(J - τ form)+ over τ."""
    from scipy.optimize import minimize_scalar

    corner, form = np.diag(np.eye(len(form))[-1]), form / np.abs(form).max()

    def trace(scale: float) -> float:
        return float(np.maximum(np.linalg.eigvalsh(corner - scale * form), 0).sum())

    return float(minimize_scalar(trace, bounds=(0, 1e4), options={"xatol": 1e-10}).fun)


def _equal(table: str, label: str, value: float, exact: float, room: float) -> Row:
    ok = abs(value - exact) <= room
    return Row(table, label, None, value, bool(ok), f"within {room:.1g} of {exact:.6g}")


def _remark_one(study: Study) -> Iterator[Row]:
    problem = study.load(VARIANCE)[0].problem
    factor, risk = return_factor(problem), problem.listed["risk"]
    assert isinstance(risk, Risk)
    exact = np.tril(factor, -1) / (2 * risk.aversion[0] * (factor**2).sum(axis=1, keepdims=True))
    fixed, rule = (best_rule(problem, memory, "lower") for memory in (0, problem.horizon - 1))
    pairs = {
        "U against Σ⁻¹ Y / 2": (recourse_matrix(problem, rule), exact),
        "nominal positions against open loop": (rule.post_trade, fixed.post_trade),
    }
    for label, (ours, theirs) in pairs.items():
        error = float(np.abs(ours - theirs).max() / np.abs(theirs).max())
        yield _equal("remark 1", f"{label}, relative difference", error, 0, 1e-6)
    worth = float((exact * factor).sum() / 2)
    yield _equal("remark 1", "worth of recourse", fixed.value - rule.value, worth, 1e-6 * worth)


def _lemma_two(study: Study) -> Iterator[Row]:
    problem = study.load(VALUE_AT_RISK)[0].problem
    assert isinstance(problem.objective, WorstCaseValueAtRisk)
    chance = problem.objective.probability
    mean, factor = expected_gains(problem)[:, 0] - 1, return_factor(problem)
    fixed, rule = (best_rule(problem, memory, "upper") for memory in (0, problem.horizon - 1))
    held = fixed.post_trade[:, 0]
    exact = float(mean @ held - np.sqrt(1 / chance - 1) * np.linalg.norm(held @ factor))
    label = "open-loop floor against Cantelli's inequality"
    yield _equal("lemma 2", label, fixed.figures["floor"], exact, 1e-6 * exact)
    form = gain_matrix(mean, factor, rule.post_trade[:, 0], recourse_matrix(problem, rule)).value
    form[-1, -1] -= rule.figures["floor"]
    label = "worst chance of a gain below the floor, by eigenvalues"
    yield _equal("lemma 2", label, worst_probability(form), chance, 1e-6)


def _simulated(study: Study, table: str, example: str) -> Iterator[Row]:
    config, bounds = study.load(example)
    count, objective = 200_000 if study.full else 8_000, config.problem.objective
    paths, fixed = (study.simulate(config, bounds, p, count).paths for p in ("affine", "open_loop"))
    limit, guarantee = bounds("affine_lower"), bounds("affine_upper")
    yield ordered(
        table, "simulated profit", -guarantee.value, Estimate.of(-paths["cost"]), -limit.value
    )
    yield near(table, "simulated gain", paths["gain"], guarantee.details["gain"])
    lead = paired(fixed["cost"], paths["cost"])
    clear, rule = lead.mean > ERRORS * (lead.stderr or 0.0), f"above {ERRORS:g} standard errors"
    yield Row(table, "profit over open loop", None, lead.mean, clear, rule, lead.stderr)
    share = Estimate.of(paths["counted_cost"] / guarantee.details["trading_cost"])
    yield ordered("lemma 1", f"mean cost over its bound, {table}", 2 / np.pi, share, 1.0)
    if isinstance(objective, WorstCaseValueAtRisk):
        below = Estimate.of(1.0 * (paths["gain"] < paths["floor"]))
        yield ordered(table, "chance of a gain below the floor", 0.0, below, objective.probability)


def rows(study: Study) -> Iterator[Row]:
    yield from _remark_one(study)
    yield from _lemma_two(study)
    yield from _simulated(study, "prop. 1", VARIANCE)
    yield from _simulated(study, "prop. 2", VALUE_AT_RISK)
