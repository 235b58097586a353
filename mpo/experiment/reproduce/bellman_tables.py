"""Boyd, Mueller, O'Donoghue and Wang (2014), Tables 7.1 to 7.6, on the paper's own instance."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mpo.experiment.reproduce.study import Row, Simulated, Study, compared
from mpo.model.returns.lognormal import Lognormal
from mpo.policies.adp import Adp
from mpo.policies.base import Policy
from mpo.policies.frictionless import Frictionless
from mpo.simulation.statistics import Estimate, gap_error
from mpo.simulation.workers import Workers

EXAMPLES = ("quadratic", "unconstrained", "long-only", "leverage-limit", "sector-neutral")
# The published figures, in the order of EXAMPLES. Table 7.3 and the gaps skip the first.
BOUND = -450.1, -132.6, -41.3, -87.5, -121.3
COST = {
    "adp": (-450.0, -131.9, -41.0, -85.6, -118.9),
    "mpc": (-444.3, -130.6, -40.6, -84.7, -117.5),
}
DEVIATION = {"adp": (30.9, 9.6, 7.1, 9.8, 8.9), "mpc": (40.3, 9.9, 7.2, 9.9, 9.9)}
SIMPLE = {  # bound and performance
    "no_transaction_costs": ((-4405, 2.1e6), (-70.6, 864.5), (-241.4, 4525), (-4391, 2.1e6)),
    "quadratic": ((-450.1, 59.2), (-450.1, 162.3), (-450.1, 219.5), (-450.1, 75.6)),
}
AVERAGES = {
    "cash_in": (-9.00, -3.82, -0.86, -2.03, -3.71),
    "risk": (0.77, 0.29, 0.32, 0.54, 0.19),
    "impact": (3.73, 1.03, 0.08, 0.35, 1.02),
    "short_fee": (4.93, 0.96, 0, 0.18, 1.07),
    "spread": (0.70, 0.22, 0.04, 0.11, 0.23),
    "long": (164.16, 80.93, 25.7, 52.66, 77.2),
    "short": (168.76, 47.76, 0, 12.03, 53.5),
    "gross": (332.92, 128.7, 25.7, 64.7, 130.7),
}
SWAPPED = {"long": "short", "short": "long"}
SWAPPED_NOTE = "The paper prints these two in each other's place: crosswise, they match to 0.02%."
PERTURBED = -425.1, -123.4, -38.2, -80.3, -110.8
HEAVY_TAILED = -450.6, -132.0, -41.0, -85.5, -118.8
SHARES = {"adp": 0.003, "mpc": 0.012}  # the bound's value functions are not unique
LOOSER = "The published MPC is a little worse, most likely from a looser solver tolerance."


class _Example:
    def __init__(self, study: Study, index: int) -> None:
        self.study, self.index, self.name = study, index, EXAMPLES[index]
        self.config, self.bounds = study.load(f"boyd2014/{self.name}")
        self.adp = study.policy(self.config, self.bounds, "adp")
        self.results = {
            "adp": self.simulate(self.adp, 2048, 50_000),
            "mpc": self.simulate("mpc", 128, 5000),
        }

    def simulate(self, policy: str | Policy, few: int, full: int, **changes: Any) -> Simulated:
        """`changes` are other sections of the config, for the same policy."""
        config = self.study.load(f"boyd2014/{self.name}", changes)[0] if changes else self.config
        return self.study.simulate(config, self.bounds, policy, full if self.study.full else few)

    def row(self, table: str, what: str, published: float, value: float, **rule: Any) -> Row:
        name = self.name if self.name == "long-only" else self.name.replace("-", " ")
        return compared(table, f"{name}, {what}", published, value, **rule)

    def cost(self, table: str, what: str, published: float, found: Simulated, **rule: Any) -> Row:
        summary = found.summary
        row = self.row(table, what, published, summary["cost"], stderr=summary["stderr"], **rule)
        return replace(
            row, ok=row.ok and not (summary["unconverged"] or summary["infeasible_paths"])
        )

    def performance(self) -> Iterator[Row]:
        yield self.row("7.1", "bound", BOUND[self.index], self.bounds().value, share=0.0015)
        for name, found in self.results.items():
            rule = {"share": SHARES[name], "note": LOOSER if name == "mpc" else ""}
            yield self.cost("7.1", name.upper(), COST[name][self.index], found, **rule)
            costs, deviation = found.paths["cost"], found.summary["sample_std"]
            error = (Estimate.of((costs - costs.mean()) ** 2).stderr or 0.0) / (2 * deviation)
            published, rule = DEVIATION[name][self.index], {"share": 0.03, "errors": 3}
            yield self.row("7.2", name.upper(), published, deviation, stderr=error, **rule)

    def simple(self) -> Iterator[Row]:
        policies = {
            "no_transaction_costs": Frictionless().bind(self.bounds),
            "quadratic": Adp(values="quadratic").bind(self.bounds),
        }
        for method, policy in policies.items():
            (bound, cost), what = SIMPLE[method][self.index - 1], method.replace("_", " ")
            yield self.row("7.3", f"{what} bound", bound, self.bounds(method).value, share=0.0015)
            policy.prepare()
            rule = {"share": 0.01, "digits": 5e4 if cost > 1e6 else 0.0, "errors": 3}
            yield self.cost("7.3", f"{what} policy", cost, self.simulate(policy, 512, 5000), **rule)

    def averages(self) -> Iterator[Row]:
        found = self.results["adp"]
        if self.name == "quadratic":  # the paper shows what the absent costs would have been
            config, bounds = self.study.load("boyd2014/unconstrained")
            charged = copy.copy(self.adp)
            charged.problem = config.problem
            found = self.study.simulate(config, bounds, charged, found.summary["paths"])
        count = found.summary["paths"] * (self.config.periods + 1)
        means = {
            name.removeprefix("series_").removeprefix("cost_"): float(sums[0].sum() / count)
            for name, sums in found.totals.sums.items()
            if name.startswith("series_")
        }
        means["gross"] = means["long"] + means["short"]
        for name, published in AVERAGES.items():
            what, rule = name.replace("_", " "), {"share": 0.02, "digits": 0.005, "note": ""}
            if self.name == "quadratic" and name in SWAPPED:
                published, rule["note"] = AVERAGES[SWAPPED[name]], SWAPPED_NOTE
            yield self.row("7.4", what, published[self.index], means[name], **rule)

    def robustness(self) -> Iterator[Row]:
        model = self.config.problem.returns
        assert isinstance(model, Lognormal)
        shifts = np.random.default_rng(0).uniform(-0.003, 0.003, (10, len(model.log_mean[0])))
        cases = [
            self.simulate(self.adp, 128, 5000, simulation={"returns": {"log_mean": mean}})
            for mean in model.log_mean[0] + shifts
        ]
        costs = np.array([found.summary["cost"] for found in cases])
        # Two independent worsts of ten normal draws differ by 0.83 of their deviation.
        error = 0.83 * float(np.sqrt(np.mean((costs - self.results["adp"].summary["cost"]) ** 2)))
        note = "The ten perturbations were not published. These are new, so only the size compares."
        rule = {"share": 0, "stderr": error, "errors": 3, "note": note}
        yield self.row("7.5", "worst of ten", PERTURBED[self.index], float(costs.max()), **rule)
        heavy = self.simulate(self.adp, 512, 5000, simulation={"returns": {"model": "mixture"}})
        yield self.cost("7.6", "heavy tails", HEAVY_TAILED[self.index], heavy, share=0.004)

    def certificate(self) -> Row:
        """The gap from the pathwise bound to the min-max policy, beside the paper's own gap."""
        costs = self.study.simulate(self.config, self.bounds, "minmax", 1024).paths["adjusted_cost"]
        bounds = self.study.sampled(self.config, "pathwise", len(costs))
        percent = 100 / abs(float(bounds.mean()))
        gap, error = percent * (costs.mean() - bounds.mean()), gap_error(costs, bounds) or 0.0
        published = round(100 * (1 - COST["adp"][self.index] / BOUND[self.index]), 1)
        row = self.row("gaps", "percent", published, float(gap), share=0, stderr=percent * error)
        return replace(row, ok=bool(0 < gap < published / 2), tolerance="under half of it")


def _rows_of(study: Study, index: int) -> list[Row]:
    example = _Example(study, index)
    found = [*example.performance(), *example.averages(), *example.robustness()]
    found += example.simple() if index else ()
    return found + ([example.certificate()] if index and study.full else [])


def rows(study: Study) -> list[Row]:
    """Many paths are shared out among the workers. With few, the examples are."""
    indices = [(index,) for index in range(len(EXAMPLES))]
    if study.full:
        found = {task: _rows_of(study, *task) for task in indices}
    else:
        alone = Study(full=False, workers=Workers(1), show=False)
        found = dict(study.workers.map(partial(_rows_of, alone), indices))
    return sorted((row for task in indices for row in found[task]), key=lambda row: row.table)
