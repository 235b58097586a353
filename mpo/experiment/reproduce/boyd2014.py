"""Boyd, Mueller, O'Donoghue and Wang (2014), Tables 7.1 to 7.6, on the paper's own instance."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from mpo.experiment.reproduce.rows import ERRORS, Figure, Row, Table, Tolerance
from mpo.experiment.reproduce.study import Overrides, Simulated, Study, data_file
from mpo.model.matrix import Array
from mpo.simulation.workers import Workers

EXAMPLES = ("quadratic", "unconstrained", "long-only", "leverage-limit", "sector-neutral")
HORIZON = 99
RISK_AVERSION = 0.5

# The published figures, in the order of EXAMPLES. Table 7.3 skips the first.
BOUND = (-450.1, -132.6, -41.3, -87.5, -121.3)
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
PERTURBED = (-425.1, -123.4, -38.2, -80.3, -110.8)
HEAVY_TAILED = (-450.6, -132.0, -41.0, -85.5, -118.8)

BOUND_TOLERANCE = Tolerance(share=0.0015)
COST_TOLERANCE = {"adp": Tolerance(share=0.003), "mpc": Tolerance(share=0.012)}
COST_NOTE = {
    "adp": "",
    "mpc": "The published MPC is a little worse, most likely from a looser solver tolerance.",
}
SIMPLE_POLICIES = {
    "no_transaction_costs": {"type": "no_transaction_costs"},
    "quadratic": {"type": "adp", "values": "quadratic"},
}
SWAPPED = {"long": "short", "short": "long"}
SWAPPED_NOTE = "The paper prints these two in each other's place: crosswise, they match to 0.02%."
TOKEN_SHARE = 1e-6  # of a fee: enough to measure it, and too little to change a trade

# Section 7.5 moves each log mean uniformly within ±0.003. The largest of ten standard normal
# draws has the mean and the standard deviation below.
SHIFT_DEVIATION = 0.003 / 3**0.5
WORST_OF_TEN_MEAN = 1.5388
WORST_OF_TEN_DEVIATION = 0.5868
WORST_OF_TEN_NOTE = (
    "The paper's ten perturbations were not published, so only the size compares. Ours is the "
    "mean loss of a worst of ten, and the tolerance is the relative deviation of one."
)


def _assets(column: str) -> Array:
    return np.asarray(data_file("boyd2014/quadratic", "assets.csv")[column], dtype=float)


def _moments(log_mean: Array) -> tuple[Array, Array]:
    """The mean and the second moment of the gross returns."""
    log_covariance = data_file("boyd2014/quadratic", "log_covariance.csv").to_numpy()
    mean = np.exp(log_mean + log_covariance.diagonal() / 2)
    return mean, np.outer(mean, mean) * np.exp(log_covariance)


def quadratic_cost(shift: Array) -> float:
    """The exact cost of the quadratic example's optimal policy if the log means are off by `shift`.

    This is the recursion of section 3.2, on quadratic forms in (x, 1). Beside the value function
    that the policy believes in runs the cost that it really incurs.
    """
    size = len(shift)
    mean, second = _moments(_assets("log_mean"))
    risk = np.pad(RISK_AVERSION * (second - np.outer(mean, mean)), (0, 1))
    trading = np.diag(np.append(_assets("impact"), 0.0))  # s'u² + 1'u, as a form in (u, 1)
    trading[:-1, -1] = 0.5
    trading[-1, :-1] = 0.5
    holdings = np.diag(np.append(np.ones(size), 0.0))  # maps (x, 1) to (x, 0)

    def growth(log_mean: Array) -> Array:
        """The second moment of (r, 1)."""
        mean, second = _moments(log_mean)
        return np.block([[second, mean[:, None]], [mean, 1.0]])

    def value(post_trade: Array, ahead: Array) -> Array:
        """The cost from (x, 1), if the policy moves to (z, 1) = post_trade (x, 1)."""
        trade = post_trade - holdings
        return np.asarray(trade.T @ trading @ trade + post_trade.T @ ahead @ post_trade)

    believed_growth = growth(_assets("log_mean"))
    true_growth = growth(_assets("log_mean") + shift)
    sell_all = np.eye(size + 1) - holdings
    believed = value(sell_all, risk)
    incurred = believed
    for _ in range(HORIZON):
        ahead = risk + believed * believed_growth
        total = trading + ahead
        slope = np.column_stack([trading[:-1, :-1], -total[:-1, -1]])
        post_trade = np.vstack([np.linalg.solve(total[:-1, :-1], slope), sell_all[-1]])
        believed = value(post_trade, ahead)
        incurred = value(post_trade, risk + incurred * true_growth)
    return float(incurred[-1, -1])


class Example:
    """One of the paper's five examples, with a method for each table."""

    def __init__(self, study: Study, name: str) -> None:
        self.study = study
        self.name = name
        self.config = f"boyd2014/{name}"
        self.index = EXAMPLES.index(name)
        self.title = name if name == "long-only" else name.replace("-", " ")

    def _simulate(
        self, policy: str, paths: int, overrides: Overrides, tables: tuple[str, ...] = ()
    ) -> Simulated:
        return self.study.simulate(self.config, [policy], paths, overrides, tables)[policy]

    @cached_property
    def adp(self) -> Simulated:
        """The ADP policy on the paper's returns, which most tables start from."""
        tables = ("periods", "positions", "bound/riccati/values")
        return self._simulate("adp", self.study.paths(1024, 50_000), {}, tables)

    def performance(self) -> Iterator[Row]:
        """Tables 7.1 and 7.2: the bound, and the mean and deviation of each policy's cost."""
        costs = Table("7.1")
        deviations = Table("7.2")
        bound = BOUND[self.index]
        yield costs.published(f"{self.title}, bound", self.adp.bound, bound, BOUND_TOLERANCE)
        mpc = self._simulate("mpc", self.study.paths(128, 5000), {})
        for policy, found in {"adp": self.adp, "mpc": mpc}.items():
            label = f"{self.title}, {policy.upper()}"
            cost = COST[policy][self.index]
            yield costs.published(
                label, found.cost, cost, COST_TOLERANCE[policy], COST_NOTE[policy]
            )
            deviation = DEVIATION[policy][self.index]
            tolerance = Tolerance(share=0.03, errors=3)
            yield deviations.published(label, _deviation(found), deviation, tolerance)

    def simple_policies(self) -> Iterator[Row]:
        """Table 7.3: bounds and policies that ignore some of the costs."""
        table = Table("7.3")
        for method, options in SIMPLE_POLICIES.items():
            bound, cost = SIMPLE[method][self.index - 1]
            label = f"{self.title}, {method.replace('_', ' ')}"
            found = self.study.bound(self.config, method)
            yield table.published(f"{label} bound", found, bound, BOUND_TOLERANCE)
            paths = self.study.paths(512, 5000)
            found = self._simulate(method, paths, {"policies": {method: options}}).cost
            rounding = 5e4 if cost > 1e6 else 0.0  # the paper prints 2.1 × 10⁶
            tolerance = Tolerance(share=0.01, amount=rounding, errors=3)
            yield table.published(f"{label} policy", found, cost, tolerance)

    def averages(self) -> Iterator[Row]:
        """Table 7.4: costs and positions under ADP, averaged over periods and paths."""
        means = _period_means(self.adp)
        means["gross"] = means["long"] + means["short"]
        if self.name == "quadratic":
            means |= self._absent_fees()
        for name, figures in AVERAGES.items():
            figure = figures[self.index]
            note = ""
            if self.name == "quadratic" and name in SWAPPED:
                figure = AVERAGES[SWAPPED[name]][self.index]
                note = SWAPPED_NOTE
            label = f"{self.title}, {name.replace('_', ' ')}"
            tolerance = Tolerance(share=0.02, amount=0.005)
            yield Table("7.4").published(label, Figure(means[name]), figure, tolerance, note)

    def _absent_fees(self) -> dict[str, float]:
        """What the quadratic example would have paid in the fees that the other four have."""
        fees = ("spread", "short_fee")
        token = {f"costs.{fee}.rate": (TOKEN_SHARE * _assets(fee)).tolist() for fee in fees}
        found = self._simulate("adp", self.study.paths(256, 50_000), token, ("periods",))
        means = _period_means(found)
        return {fee: means[fee] / TOKEN_SHARE for fee in fees}

    def perturbed_means(self) -> Iterator[Row]:
        """Table 7.5: what ADP loses in the worst of ten cases with other mean returns.

        The loss is nearly linear in the shift of the log means, and so nearly normal over random
        shifts. Ten random shifts of our own would give a figure that is mostly luck. The one
        simulated here goes in the direction that hurts most, as far as a worst of ten does on
        average.
        """
        table = Table("7.5")
        gradient = self._cost_gradient()
        length = WORST_OF_TEN_MEAN * SHIFT_DEVIATION
        shift = length * gradient / (np.linalg.norm(gradient) or 1.0)
        returns = {"simulation.returns.log_mean": (_assets("log_mean") + shift).tolist()}
        shifted = self._simulate("adp", self.study.paths(256, 5000), returns).cost
        nominal = self.adp.cost
        stderr = float(np.hypot(shifted.stderr or 0.0, nominal.stderr or 0.0))
        loss = Figure(shifted.value - nominal.value, stderr, shifted.converged)
        figure = round(PERTURBED[self.index] - COST["adp"][self.index], 1)
        tolerance = Tolerance(share=round(WORST_OF_TEN_DEVIATION / WORST_OF_TEN_MEAN, 2))
        label = f"{self.title}, loss in the worst of ten"
        yield table.published(label, loss, figure, tolerance, WORST_OF_TEN_NOTE)
        if self.name == "quadratic":
            exact = quadratic_cost(shift) - quadratic_cost(np.zeros_like(shift))
            tolerance = Tolerance(errors=ERRORS)
            yield table.calculated(
                f"{self.title}, that loss by exact moments", loss, exact, tolerance
            )

    def _cost_gradient(self) -> Array:
        """The slope of ADP's cost in the log means: that of Σ_t E V_t+1(r z_t), at the mean z_t."""
        mean, second = _moments(_assets("log_mean"))
        positions = self.adp.tables["positions"]["mean"].to_numpy().reshape(-1, len(mean))
        values = self.adp.tables["bound/riccati/values"]
        gradient = np.zeros(len(mean))
        for period, held in enumerate(positions[:HORIZON]):
            ahead = values[values["period"] == period + 1]
            curvature = np.stack(ahead["quadratic"]) * second
            gradient += held * (2 * curvature @ held + ahead["linear"].to_numpy() * mean)
        return gradient

    def heavy_tails(self) -> Iterator[Row]:
        """Table 7.6: ADP on a mixture with the same first two moments."""
        mixture = {"simulation.returns.model": "mixture"}
        found = self._simulate("adp", self.study.paths(512, 5000), mixture).cost
        label = f"{self.title}, heavy tails"
        yield Table("7.6").published(label, found, HEAVY_TAILED[self.index], Tolerance(share=0.004))

    def certified_gap(self) -> Iterator[Row]:
        """The gap from the pathwise bound to the min-max policy, beside the paper's own gap."""
        policy = self._simulate("minmax", 1024, {})
        bounds = self.study.sampled_bound(self.config, "pathwise", 1024)
        gaps = 100 * (policy.column("adjusted_cost") - bounds) / abs(bounds.mean())
        found = Figure.mean(gaps, policy.converged)
        figure = round(100 * (1 - COST["adp"][self.index] / BOUND[self.index]), 1)
        row = Table("gaps").published(f"{self.title}, percent", found, figure, Tolerance())
        holds = found.converged and 0 < found.value < figure / 2
        yield replace(row, ok=holds, tolerance="under half of it")

    def rows(self) -> list[Row]:
        """Every table's rows."""
        found = [*self.performance(), *self.averages(), *self.perturbed_means()]
        found += self.heavy_tails()
        if self.name != "quadratic":
            found += self.simple_policies()
            if self.study.full:
                found += self.certified_gap()
        return found


def _deviation(found: Simulated) -> Figure:
    """The standard deviation of a path's cost."""
    costs = found.column("cost")
    deviation = float(costs.std(ddof=1))
    variance = Figure.mean((costs - costs.mean()) ** 2)
    stderr = (variance.stderr or 0.0) / (2 * deviation) if deviation else 0.0
    return Figure(deviation, stderr, found.converged)


def _period_means(found: Simulated) -> dict[str, float]:
    """Each recorded series' mean over periods and paths, a cost going by its term's name."""
    means = found.tables["periods"].groupby("series")["mean"].mean()
    return {str(name).removeprefix("cost_"): float(mean) for name, mean in means.items()}


def _rows_of(study: Study, name: str) -> list[Row]:
    return Example(study, name).rows()


def rows(study: Study) -> list[Row]:
    """Many paths are shared out among the workers. With few, the examples are."""
    tasks = [(name,) for name in EXAMPLES]
    if study.full:
        found = {task: _rows_of(study, *task) for task in tasks}
    else:
        alone = replace(study, jobs=1, cluster=None, progress=False)
        found = dict(Workers(study.jobs, study.cluster).map(partial(_rows_of, alone), tasks))
    return sorted((row for task in tasks for row in found[task]), key=lambda row: row.table)
