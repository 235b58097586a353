"""Skaf and Boyd (2009), section 5, on a new draw of its correlations: size and order only."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from itertools import pairwise

import numpy as np

from mpo.bounds.base import Bounds
from mpo.experiment.reproduce.study import Row, Study
from mpo.model.matrix import Array
from mpo.policies.optimal_buy_and_hold import OptimalBuyAndHold
from mpo.spec.config import Config

PATHS = 1000  # the paper's number, which is quick enough without --full
DRAWS = range(1, 31)  # the seeds that set the ranges; the shipped instance has seed 0
NEW_DRAW = (
    "The instance is a new draw from the paper's recipe, as its correlations were not published: "
    f"only size and order can agree. A range is that of {len(DRAWS)} other draws."
)
HOLD, LYAPUNOV, PROJECTED = "optimal_buy_and_hold", "control_lyapunov", "projected_affine"
RMS, MEAN, SHORT = "RMS error", "mean final wealth", "chance of under 9.5% a year"
NEGATIVE, IDLE, SOLD = (
    "chance of negative wealth",
    "periods without a trade",
    "first short position",
)
OPTIMUM = "RMS error by dynamic programming"

Range = tuple[float, float]

# For each section and policy, best first: the published figure, and the range that `ranges` finds.
PUBLISHED: dict[tuple[str, str], dict[str, dict[str, tuple[float, Range]]]] = {
    ("5.3", "frictionless"): {
        "optimal_affine": {
            OPTIMUM: (2e-6**0.5, (2.9e-5, 0.09)),
            MEAN: (2.5937, (2.58, 2.6)),
            NEGATIVE: (0.077, (0.06, 0.12)),
            SOLD: (60, (3.3, 210)),
        },
        HOLD: {
            RMS: (0.4820**0.5, (0.59, 0.74)),
            MEAN: (2.2407, (2.17, 2.35)),
            SHORT: (0.674, (0.6, 0.72)),
        },
    },
    ("5.4", "fees"): {
        LYAPUNOV: {
            RMS: (0.0045, (0.00089, 0.086)),
            MEAN: (2.5914, (2.58, 2.6)),
            NEGATIVE: (0.087, (0.073, 0.12)),
            SOLD: (3, (1.4, 4.3)),
            IDLE: (0.09, (0.1, 0.28)),
        },
        PROJECTED: {
            RMS: (0.0728, (0.0014, 160)),
            MEAN: (2.5506, (-25.3, 2.6)),
            NEGATIVE: (0.233, (0.1, 0.85)),
        },
        HOLD: {
            RMS: (0.6998, (0.6, 0.75)),
            MEAN: (2.2369, (2.17, 2.34)),
            SHORT: (0.673, (0.6, 0.72)),
        },
    },
    ("5.5", "no-shorting"): {
        LYAPUNOV: {
            RMS: (0.2780, (0.22, 0.42)),
            MEAN: (2.5298, (2.47, 2.55)),
            SHORT: (0.063, (0.054, 0.13)),
            IDLE: (0.19, (0.37, 0.48)),
        },
        HOLD: {
            RMS: (0.55**0.5, (0.7, 0.81)),
            MEAN: (2.1485, (2.06, 2.25)),
            SHORT: (0.737, (0.7, 0.81)),
        },
        PROJECTED: {RMS: (1.8842**0.5, (0.38, 1.4)), SHORT: (1.0, (0.13, 1))},
    },
}


def log_covariance(seed: int) -> Array:
    """A month's, by the recipe of section 5.1: the least correlation is -0.1."""
    from scipy.optimize import brentq

    root = np.random.default_rng(seed).standard_normal((10, 10))

    def correlations(shift: float) -> Array:
        product = root @ root.T + shift
        return np.asarray(product / np.sqrt(np.outer(product.diagonal(), product.diagonal())))

    shift = brentq(lambda shift: correlations(shift).min() + 0.1, 0, 1e3)
    deviations = np.linspace(0, 0.4, 10)
    return np.asarray(correlations(shift) * np.outer(deviations, deviations) / 12)


def _run(study: Study, config: Config, bounds: Bounds, key: str) -> dict[str, float]:
    policy = study.policy(config, bounds, key)
    summary = study.simulate(config, bounds, policy, PATHS).summary
    start, statistics = config.problem.initial[None], summary["statistics"]
    planned = policy.planned_cost() if isinstance(policy, OptimalBuyAndHold) else bounds().value
    return {
        OPTIMUM: bounds().value ** 0.5,
        RMS: summary["sample_mean"] ** 0.5,  # as in the paper, with no control variate
        MEAN: statistics["final_wealth"]["mean"],
        SHORT: statistics["chance_of_shortfall"]["mean"],
        NEGATIVE: statistics["chance_of_negative_wealth"]["mean"],
        IDLE: summary["no_trade_share"],
        SOLD: float(-np.minimum(start + policy.execute(0, start), 0).sum()),
        "cost": summary["cost"],
        "stderr": summary["stderr"],
        "planned": planned,
    }


def _outward(values: list[float], digits: int) -> Range:
    low = Context(digits, ROUND_FLOOR).create_decimal(f"{min(values):.12g}")
    high = Context(digits, ROUND_CEILING).create_decimal(f"{max(values):.12g}")
    return float(low), float(high)


def ranges(
    study: Study, table: str, name: str, seeds: Iterable[int]
) -> dict[tuple[str, str], Range]:
    """By policy and figure, over new correlations and paths, rounded outward."""
    found = defaultdict(list)
    for seed in seeds:
        draw = {"returns.log_covariance": log_covariance(seed).tolist(), "simulation.seed": seed}
        config, bounds = study.load(f"skaf2009/{name}", draw)
        for key, published in PUBLISHED[table, name].items():
            figures = _run(study, config, bounds, key)
            for label in published:
                found[key, label].append(figures[label])
    return {row: _outward(values, 3 if row[1] == MEAN else 2) for row, values in found.items()}


def sized(table: str, key: str, label: str, value: float, published: float, span: Range) -> Row:
    """Ours and the paper's must both be in the range, except a share that no draw reproduces."""
    (low, high), name = span, f"{key}, {label}"
    within, rule = bool(low <= value <= high), f"from {low:g} to {high:g}"
    if label == IDLE:
        note = (
            f"The paper's {published:.0%} is not reproduced: it is below every draw, and the paper "
            "does not say how it counts a trade. This row checks ours alone."
        )
        return Row(table, name, None, value, within, rule, note=note)
    return Row(table, name, published, value, within and low <= published <= high, f"both {rule}")


def _section(study: Study, table: str, name: str) -> Iterator[Row]:
    config, bounds = study.load(f"skaf2009/{name}")
    measured, errors = ranges(study, table, name, DRAWS if study.full else ()), []
    for key, published in PUBLISHED[table, name].items():
        figures = _run(study, config, bounds, key)
        errors.append(figures[RMS])
        for label, (figure, span) in published.items():
            yield sized(table, key, label, figures[label], figure, measured.get((key, label), span))
        ratio, error = (figures[part] / figures["planned"] for part in ("cost", "stderr"))
        if key == HOLD:
            label, ok = f"{key}, simulated over planned error", abs(ratio - 1) <= 4 * error
            yield Row(table, label, None, ratio, ok, "1, within 4 standard errors", error)
        elif bounds().exact:
            label = f"{key}, simulated over optimal error"
            yield Row(table, label, None, ratio, abs(ratio - 1) <= 1e-6, "1, within 1e-6")
    ranks = sum(better < worse for better, worse in pairwise(errors))
    order, pairs = " < ".join(PUBLISHED[table, name]), len(errors) - 1
    yield Row(table, f"inequalities that hold: {order}", pairs, ranks, ranks == pairs, "all")


def rows(study: Study) -> Iterator[Row]:
    for table, name in PUBLISHED:
        yield from (replace(row, note=row.note or NEW_DRAW) for row in _section(study, table, name))
