"""Skaf and Boyd (2009), section 5, on a new draw of its correlations: size and order only."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from mpo.experiment.reproduce.study import Row, Study
from mpo.policies.optimal_buy_and_hold import OptimalBuyAndHold

PATHS = 1000  # the paper's number, which is quick enough without --full
NEW_DRAW = (
    "The instance is a new draw from the paper's recipe, as its correlations were not published: "
    "only size and order can agree."
)
HOLD, LYAPUNOV, PROJECTED = "optimal_buy_and_hold", "control_lyapunov", "projected_affine"
RMS, MEAN, SHORT = "RMS error", "mean final wealth", "chance of under 9.5% a year"
NEGATIVE, IDLE, SOLD = (
    "chance of negative wealth",
    "periods without a trade",
    "first short position",
)

# For each section and policy, best first: the published figures, and the factor by which ours may
# differ. Rare paths decide the error of a policy that can short, so its factor is wide.
PUBLISHED = {
    ("5.3", "frictionless"): {
        "optimal_affine": {MEAN: (2.5937, 1.01), NEGATIVE: (0.077, 2), SOLD: (60, 3)},
        HOLD: {RMS: (0.4820**0.5, 1.2), MEAN: (2.2407, 1.05), SHORT: (0.674, 1.2)},
    },
    ("5.4", "fees"): {
        LYAPUNOV: {
            RMS: (0.0045, 10),
            MEAN: (2.5914, 1.01),
            NEGATIVE: (0.087, 2),
            SOLD: (3, 3),
            IDLE: (0.09, 3),
        },
        PROJECTED: {RMS: (0.0728, 10), MEAN: (2.5506, 1.05), NEGATIVE: (0.233, 2)},
        HOLD: {RMS: (0.6998, 1.2), MEAN: (2.2369, 1.05), SHORT: (0.673, 1.2)},
    },
    ("5.5", "no-shorting"): {
        LYAPUNOV: {RMS: (0.2780, 1.2), MEAN: (2.5298, 1.05), SHORT: (0.063, 2), IDLE: (0.19, 3)},
        HOLD: {RMS: (0.55**0.5, 1.2), MEAN: (2.1485, 1.05), SHORT: (0.737, 1.2)},
        PROJECTED: {RMS: (1.8842**0.5, 2), SHORT: (1.0, 1.05)},
    },
}


def _sized(table: str, label: str, value: float, published: float, factor: float) -> Row:
    ok = bool(published / factor <= value <= published * factor)
    return Row(table, label, published, value, ok, f"a factor of {factor:g}")


def _section(study: Study, table: str, name: str) -> Iterator[Row]:
    config, bounds = study.load(f"skaf2009/{name}")
    errors = []
    if bounds().exact:
        yield _sized(table, "optimal RMS error", bounds().value ** 0.5, 2e-6**0.5, 30)
    for key, published in PUBLISHED[table, name].items():
        policy = study.policy(config, bounds, key)
        run = study.simulate(config, bounds, policy, PATHS)
        summary, start = run.summary, config.problem.initial[None]
        errors.append(summary["sample_mean"])  # as in the paper, with no control variate
        figures = {
            RMS: errors[-1] ** 0.5,
            MEAN: summary["statistics"]["final_wealth"]["mean"],
            SHORT: summary["statistics"]["chance_of_shortfall"]["mean"],
            NEGATIVE: summary["statistics"]["chance_of_negative_wealth"]["mean"],
            IDLE: summary["no_trade_share"],
            SOLD: float(-np.minimum(start + policy.execute(0, start), 0).sum()),
        }
        for label, (figure, factor) in published.items():
            yield _sized(table, f"{key}, {label}", figures[label], figure, factor)
        if isinstance(policy, OptimalBuyAndHold):
            ratio, error = summary["cost"] / policy.planned_cost(), summary["stderr"]
            ok = abs(summary["cost"] - policy.planned_cost()) <= 4 * error
            label = f"{key}, simulated over planned error"
            yield Row(table, label, None, ratio, ok, "1, within 4 standard errors")
        elif bounds().exact:
            ratio = summary["cost"] / bounds().value
            label = f"{key}, simulated over optimal error"
            yield Row(table, label, None, ratio, abs(ratio - 1) <= 1e-6, "1, within 1e-6")
    ranks = sum(better < worse for better, worse in pairwise(errors))
    order, pairs = " < ".join(PUBLISHED[table, name]), len(errors) - 1
    yield Row(table, f"inequalities that hold: {order}", pairs, ranks, ranks == pairs, "all")


def rows(study: Study) -> Iterator[Row]:
    for table, name in PUBLISHED:
        yield from (replace(row, note=NEW_DRAW) for row in _section(study, table, name))
