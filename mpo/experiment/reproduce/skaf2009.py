"""Skaf and Boyd (2009), section 5, on a new draw of the correlations, which it does not give.

No published figure is for this instance. Ours are held to the paper's formulas and programs,
worked out here, and to the order in which it ranks its policies.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import cvxpy as cp
import numpy as np

from mpo.experiment.reproduce.rows import SAMPLING, Figure, Row, Table, Tolerance
from mpo.experiment.reproduce.study import Simulated, Study, data_file, largest_difference
from mpo.model.matrix import Array

# The instance of sections 5.1 and 5.2. The first asset is cash.
HORIZON = 120
TARGET = 2.5937
START = np.eye(10)[0]
LOG_MEAN = (0.02 + 0.4 * np.linspace(0, 0.4, 10)) / 12
FEE = 0.0025 * (1 - START)
PATHS = 1000

# Section 6 allows random dividends, and gives no example. These are a month's, paid into cash.
DIVIDEND_MEAN = 0.001 * (1 - START)
DIVIDEND_DEVIATION = 0.005 * (1 - START)

OPTIMAL = "optimal_affine"
LYAPUNOV = "control_lyapunov"
PROJECTED = "projected_affine"
HOLD = "optimal_buy_and_hold"

RMS = "RMS error"
MEAN = "mean final wealth"
SHORTFALL = "chance of under 9.5% a year"
NEGATIVE = "chance of negative wealth"
SHORT_POSITION = "first short position"
STATISTICS = {
    MEAN: "final_wealth",
    SHORTFALL: "chance_of_shortfall",
    NEGATIVE: "chance_of_negative_wealth",
}

NEW_DRAW = "The paper's figure is for other correlations, which it does not give."
EXACT = Tolerance(share=1e-6)
SAME_TRADE = Tolerance(amount=1e-4)  # of the portfolio's gross value
CHECKED_PERIODS = range(0, HORIZON, 4)


@dataclass(frozen=True)
class Case:
    """A section of the paper, with its figures for each policy, the best policy first."""

    section: str
    config: str
    fee: Array
    long_only: bool
    published: dict[str, dict[str, float]]


FRICTIONLESS = Case(
    section="5.3",
    config="skaf2009/frictionless",
    fee=0 * FEE,
    long_only=False,
    published={
        OPTIMAL: {MEAN: 2.5937, NEGATIVE: 0.077, SHORT_POSITION: 60},
        HOLD: {RMS: 0.4820**0.5, MEAN: 2.2407, SHORTFALL: 0.674},
    },
)
FEES = Case(
    section="5.4",
    config="skaf2009/fees",
    fee=FEE,
    long_only=False,
    published={
        LYAPUNOV: {RMS: 0.0045, MEAN: 2.5914, NEGATIVE: 0.087, SHORT_POSITION: 3},
        PROJECTED: {RMS: 0.0728, MEAN: 2.5506, NEGATIVE: 0.233},
        HOLD: {RMS: 0.6998, MEAN: 2.2369, SHORTFALL: 0.673},
    },
)
NO_SHORTING = Case(
    section="5.5",
    config="skaf2009/no-shorting",
    fee=FEE,
    long_only=True,
    published={
        LYAPUNOV: {RMS: 0.2780, MEAN: 2.5298, SHORTFALL: 0.063},
        HOLD: {RMS: 0.55**0.5, MEAN: 2.1485, SHORTFALL: 0.737},
        PROJECTED: {RMS: 1.8842**0.5, SHORTFALL: 1.0},
    },
)


class Formulas:
    """Section 3's solution without fees or limits, for a month's gross returns r."""

    def __init__(self) -> None:
        log_covariance = data_file(FEES.config, "log_covariance.csv").to_numpy()
        self.mean = np.exp(LOG_MEAN + log_covariance.diagonal() / 2)
        self.second = np.outer(self.mean, self.mean) * np.exp(log_covariance)  # P = E rr'
        self.fund = np.linalg.solve(self.second, np.ones(len(START)))  # P⁻¹1

    def target(self, period: int) -> float:
        """The wealth that reaches the final target in cash alone (17)."""
        return float(TARGET / self.mean[0] ** (HORIZON - period))

    def optimum(self) -> float:
        """The least mean-square error (19)."""
        return float((1 - self.target(0)) ** 2 / self.fund.sum() ** HORIZON)

    def trade(self, period: int, holdings: Array) -> Array:
        """The optimal trade (12)."""
        shortfall = self.target(period) - holdings.sum()
        held = self.target(period) * START - shortfall * self.fund / self.fund.sum()
        return np.asarray(held - holdings)

    def _marginal_worth(self, holdings: Array) -> Array:
        """The paper's d: what one more dollar of each asset would gain."""
        targets = np.array([self.target(period + 1) for period in range(HORIZON)])
        return np.asarray(np.outer(targets, self.mean) - holdings @ self.second)

    def wants_more_cash(self, holdings: Array) -> Array:
        """Whether the portfolio is behind its target by more than rounding, as the test assumes."""
        return np.asarray(self._marginal_worth(holdings)[..., 0] > 1e-9)

    def in_no_trade_zone(self, holdings: Array, long_only: bool) -> Array:
        """Section 4.2's test, on holdings of shape (paths, periods, n).

        As printed it ignores a long-only limit, under which an asset that is not held cannot be
        sold. `long_only` leaves those assets out of the minimum.
        """
        worth = self._marginal_worth(holdings)
        selling = worth / (1 - FEE)
        if long_only:
            selling = np.where(holdings > 0, selling, np.inf)
        return np.asarray((worth / (1 + FEE)).max(axis=-1) <= selling.min(axis=-1))


class TradeProgram:
    """Minimise u'Hu - 2 slope'u over the trades u that the paper's relaxed budget (26) allows."""

    def __init__(self, case: Case, curvature: Array) -> None:
        self.fee = case.fee
        self.trade = cp.Variable(len(START))
        self.slope = cp.Parameter(len(START))
        self.holdings = cp.Parameter(len(START))
        constraints = [cp.sum(self.trade) + case.fee @ cp.abs(self.trade) <= 0]
        if case.long_only:
            constraints.append(self.holdings + self.trade >= 0)
        objective = cp.quad_form(self.trade, curvature) - 2 * self.slope @ self.trade
        self.program = cp.Problem(cp.Minimize(1e3 * objective), constraints)

    def solve(self, holdings: Array, slope: Array) -> Array:
        """The best trade."""
        self.holdings.value = holdings
        self.slope.value = slope
        self.program.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        return np.asarray(self.trade.value)

    def unspent(self, trades: Array) -> Array:
        """The money that each trade throws away."""
        return np.asarray(-trades.sum(axis=-1) - np.abs(trades) @ self.fee)


def _rms(found: Simulated) -> Figure:
    """The plain RMS error, with no control variate, as in the paper."""
    squared = found.mean("cost")
    root = squared.value**0.5
    return Figure(root, (squared.stderr or 0.0) / (2 * root), found.converged)


def _figure(found: Simulated, label: str) -> Figure:
    if label == RMS:
        return _rms(found)
    if label == SHORT_POSITION:
        held = found.trajectories("post_trade")[0, 0]
        return Figure(float(-np.minimum(held, 0).sum()))
    return found.statistic(STATISTICS[label])


class Section:
    """The rows of one of the paper's three cases."""

    def __init__(self, study: Study, case: Case) -> None:
        self.study = study
        self.case = case
        self.table = Table(case.section)
        self.formulas = Formulas()

    @cached_property
    def found(self) -> dict[str, Simulated]:
        """Each policy's simulation."""
        policies = list(self.case.published)
        return self.study.simulate(self.case.config, policies, PATHS, tables=("trajectories",))

    def beside_the_paper(self) -> Iterator[Row]:
        """The published figures, and the published order of the policies' errors."""
        for policy, figures in self.case.published.items():
            for label, figure in figures.items():
                ours = _figure(self.found[policy], label)
                yield self.table.not_comparable(f"{policy}, {label}", ours, figure, NEW_DRAW)
        for better, worse in pairwise(self.case.published):
            # The paper ranks plain sample errors. Rare paths decide them, so no margin is asked.
            ours = Figure(_rms(self.found[better]).value)
            label = f"{better}, {RMS} against {worse}'s"
            yield self.table.below(label, ours, _rms(self.found[worse]).value)

    def optimal_policy(self) -> Iterator[Row]:
        """The frictionless optimum and its policy, against the paper's closed forms."""
        found = self.found[OPTIMAL]
        optimum = self.formulas.optimum()
        label = f"{OPTIMAL}, {RMS} by dynamic programming"
        yield self.table.not_comparable(label, Figure(found.bound.value**0.5), 2e-6**0.5, NEW_DRAW)
        yield self.table.calculated("least mean-square error (19)", found.bound, optimum, EXACT)
        yield self.table.calculated(f"{OPTIMAL}, simulated error", found.cost, optimum, EXACT)
        yield self._trades(OPTIMAL, "formula (12)")

    def buy_and_hold(self) -> Iterator[Row]:
        """The best single trade, against a quadratic program with ten years' exact moments."""
        found = self.found[HOLD]
        mean = self.formulas.mean**HORIZON
        second = self.formulas.second**HORIZON
        trade = TradeProgram(self.case, second).solve(START, TARGET * mean - second @ START)
        trades = np.zeros((HORIZON + 1, len(START)))
        trades[0] = trade
        difference = largest_difference(found.trajectories("trade"), trades)
        label = f"{HOLD}, largest difference in the trades"
        yield self.table.calculated(label, difference, 0.0, Tolerance(amount=1e-6))
        held = START + trade
        error = held @ second @ held - 2 * TARGET * mean @ held + TARGET**2
        yield self.table.calculated(f"{HOLD}, simulated error", found.cost, error, SAMPLING)
        wealth = found.mean("final_wealth")
        yield self.table.calculated(f"{HOLD}, simulated wealth", wealth, mean @ held, SAMPLING)

    def suboptimal_policies(self) -> Iterator[Row]:
        """The two policies of section 4, trade by trade."""
        yield self._trades(LYAPUNOV, "program (24)")
        yield self._trades(PROJECTED, "program (20)")

    def _trades(self, policy: str, source: str) -> Row:
        """How far the trades on the paths kept whole are from the paper's, at the same holdings.

        Where the relaxed budget would throw money away, as at or above the target, the paper gives
        no trade to compare with, and ours must only spend what it has.
        """
        found = self.found[policy]
        formulas = self.formulas
        curvature = formulas.second if policy == LYAPUNOV else np.eye(len(START))
        program = TradeProgram(self.case, curvature)
        all_holdings = found.trajectories("holdings")
        all_trades = found.trajectories("trade")
        errors = [np.abs(program.unspent(all_trades)).max()]
        for period in CHECKED_PERIODS:
            for holdings, ours in zip(all_holdings[:, period], all_trades[:, period], strict=True):
                if holdings.sum() > formulas.target(period) - 1e-4:
                    continue
                trade = formulas.trade(period, holdings)
                if policy == LYAPUNOV:
                    slope = formulas.target(period + 1) * formulas.mean - curvature @ holdings
                    trade = program.solve(holdings, slope)
                elif policy == PROJECTED:
                    trade = program.solve(holdings, trade)
                size = np.abs(holdings).sum()
                if program.unspent(trade) < 1e-7 * size:
                    errors.append(np.abs(ours - trade).max() / size)
        label = f"{policy}, largest difference from {source}, of the portfolio"
        difference = Figure(float(max(errors)), None, found.converged)
        return self.table.calculated(label, difference, 0.0, SAME_TRADE)

    def no_trade_periods(self) -> Iterator[Row]:
        """How often the control-Lyapunov policy leaves the portfolio exactly as it is.

        A threshold would miscount, since real trades become tiny near the target. A run keeps only
        a few paths whole, so several seeds are run.
        """
        runs: list[Simulated] = []
        for seed in range(200 if self.study.full else 10):
            overrides = {"simulation.seed": seed}
            tables = ("trajectories",)
            runs += self.study.simulate(self.case.config, [LYAPUNOV], 5, overrides, tables).values()
        holdings = np.concatenate([run.trajectories("holdings") for run in runs])[:, :HORIZON]
        trades = np.concatenate([run.trajectories("trade") for run in runs])[:, :HORIZON]
        idle = ~trades.any(axis=-1)
        share = Figure.mean(idle.mean(axis=1))
        label = f"{LYAPUNOV}, periods without a trade"
        if self.case.long_only:
            why = "The paper's 19% seems to come from its printed test, which ignores the limit."
            yield self.table.not_comparable(label, share, None, why)
            printed = self.formulas.in_no_trade_zone(holdings, long_only=False)
            label = f"{LYAPUNOV}, periods that pass the printed no-trade test"
            yield self.table.not_comparable(
                label, Figure.mean(printed.mean(axis=1)), 0.19, NEW_DRAW
            )
        else:
            yield self.table.not_comparable(label, share, 0.09, NEW_DRAW)
        in_zone = self.formulas.in_no_trade_zone(holdings, self.case.long_only)
        wrong = (idle != in_zone) & self.formulas.wants_more_cash(holdings)
        label = f"{LYAPUNOV}, share of periods that disagree with the no-trade test"
        yield self.table.calculated(label, Figure(wrong.mean()), 0.0, Tolerance())

    def rows(self) -> Iterator[Row]:
        """All of the case's rows."""
        yield from self.beside_the_paper()
        yield from self.buy_and_hold()
        if self.case is FRICTIONLESS:
            yield from self.optimal_policy()
        else:
            yield from self.suboptimal_policies()
            yield from self.no_trade_periods()


def _dividend_optimum() -> float:
    """The least error with random dividends, by dynamic programming on all ten holdings.

    Values are quadratic forms in (x, 1). The next holdings are A z, where A is diag(r) with the
    yields added to its row for cash.
    """
    formulas = Formulas()
    size = len(START)
    mean = np.diag(np.append(formulas.mean, 1.0))
    mean[0, :size] += DIVIDEND_MEAN
    return_covariance = np.pad(formulas.second - np.outer(formulas.mean, formulas.mean), (0, 1))
    yield_covariance = np.diag(np.append(DIVIDEND_DEVIATION**2, 0.0))
    trades = np.vstack([-np.ones(size - 1), np.eye(size - 1), np.zeros(size - 1)])  # from cash
    error = np.append(np.ones(size), -TARGET)
    value = np.outer(error, error)
    for _ in range(HORIZON):
        ahead = mean.T @ value @ mean + value * return_covariance + value[0, 0] * yield_covariance
        slope = trades.T @ ahead
        value = ahead - slope.T @ np.linalg.solve(slope @ trades, slope)
        value = (value + value.T) / 2  # or rounding errors grow
    start = np.append(START, 1.0)
    return float(start @ value @ start)


def random_dividends(study: Study) -> Iterator[Row]:
    """Section 6: the frictionless case, with dividends of random size."""
    table = Table("6")
    dividends = {
        "yield": DIVIDEND_MEAN.tolist(),
        "volatility": DIVIDEND_DEVIATION.tolist(),
        "account": "cash",
    }
    found = study.simulate(FRICTIONLESS.config, [OPTIMAL], 64, {"dividends": dividends})[OPTIMAL]
    optimum = _dividend_optimum()
    yield table.calculated("random dividends, least mean-square error", found.bound, optimum, EXACT)
    label = f"random dividends, {OPTIMAL}, simulated error"
    yield table.calculated(label, found.cost, optimum, EXACT)


def rows(study: Study) -> Iterator[Row]:
    """Sections 5.3 to 5.5, and 6."""
    for case in (FRICTIONLESS, FEES, NO_SHORTING):
        yield from Section(study, case).rows()
    yield from random_dividends(study)
