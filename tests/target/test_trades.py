"""Trades with fees and limits, against cvxpy."""

from itertools import product

import cvxpy as cp
import numpy as np
import pytest

from mpo.bounds.base import Bounds
from mpo.model.state import UNCONVERGED
from mpo.policies.bands import no_trade_bands
from mpo.solvers.target import trader
from tests.problems import decided, traded
from tests.target.cases import FEE, SPREAD, bind, config, minimise, portfolios, worst_excess

# Each case: the config's costs and limits, then the fees and constraints on (u, z) in cvxpy.
CASES = {
    "fees": (SPREAD, {}, lambda u, z: (FEE @ cp.abs(u), [])),
    "no shorting": ({}, {"long_only": True}, lambda u, z: (0, [z >= 0])),
    "both": (SPREAD, {"long_only": True}, lambda u, z: (FEE @ cp.abs(u), [z >= 0])),
    "leverage": (
        {
            "commission": {"buy": [0.002] * 4, "sell": [0.001] * 4},
            "short_fee": {"rate": [0.003] * 4},
        },
        {"leverage": {"max": 1.4}, "turnover": {"max": 1.2}},
        lambda u, z: (
            cp.sum(0.002 * cp.pos(u) + 0.001 * cp.neg(u) + 0.003 * cp.neg(z)),
            [cp.norm1(z) <= 1.4 * cp.sum(z), cp.norm1(u) <= 1.2],
        ),
    ),
    "impact": (
        SPREAD | {"impact": {"coefficient": [0.01] * 4}},
        {"short_ratio": {"max": 0.3}},
        lambda u, z: (
            FEE @ cp.abs(u) + 0.01 * cp.sum_squares(u),
            [cp.sum(cp.neg(z)) <= 0.3 * cp.sum(z)],
        ),
    ),
    "rows": (
        SPREAD,
        {
            "weight": {"max": [0.6] * 4},
            "position": {"min": -0.1},
            "neutral": {"loadings": [[1, -1, 0, 0]]},
            "trade_size": {"buy": 0.7},
        },
        lambda u, z: (FEE @ cp.abs(u), [z <= 0.6 * cp.sum(z), z >= -0.1, z[0] == z[1], u <= 0.7]),
    ),
}


def case(name, key="control_lyapunov", **options):
    costs, limits, _ = CASES[name]
    return bind(config(costs=costs, constraints=limits, **options), key)


def aim(policy, period, z):
    """E(r'z - target)² for the next period's target."""
    returns = policy.problem.returns
    target = Bounds(policy.problem)().tables["target"]["target_wealth"][period + 1]
    risk = cp.quad_form(z, returns.covariance_at(period).array(), assume_PSD=True)
    return cp.square(returns.mean_at(period) @ z - target) + risk


@pytest.mark.parametrize(
    ("name", "key"), list(product(CASES, ["control_lyapunov", "projected_affine"]))
)
def test_trades_match_cvxpy(name, key, monkeypatch):
    monkeypatch.setattr(trader, "Interior", None)  # the kernel must do it alone
    policy, holdings = case(name, key, objective={"deposits": 0.01}), portfolios(6)
    trades = traded(policy, 2, holdings)
    assert worst_excess(policy, 2, holdings, trades).max() < 1e-11
    free = traded(bind(config(objective={"deposits": 0.01}), "optimal_affine"), 2, holdings)
    for held, ours, wanted in zip(holdings, trades, free, strict=True):
        u = cp.Variable(4)
        fees, rules = CASES[name][2](u, held + u)
        goal = cp.sum_squares(u - wanted)
        goal = 100 * aim(policy, 2, held + u) if key == "control_lyapunov" else goal
        minimise(goal, [cp.sum(u) + fees <= 0.01, *rules])
        if (cp.sum(u) + fees).value < 0.01 - 1e-6:  # the relaxation leaves money over
            underspent = u.value
            minimise(goal, [cp.sum(u) == 0.01, *rules])
            u.value = (
                underspent
                + (u.value - underspent) * (ours - underspent).sum() / (u.value - underspent).sum()
            )
        assert ours == pytest.approx(u.value, abs=1e-5)


def test_a_trade_penalty_enters_the_step():
    penalty, held = {"trade_penalty": 0.02}, portfolios(5)
    loose = config(objective=penalty, constraints={"position": {"max": 1e3}})
    exact = traded(bind(config(objective=penalty), "optimal_affine"), 1, held)
    assert traded(bind(loose, "control_lyapunov"), 1, held) == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize("name", CASES)
def test_no_money_is_thrown_away_above_the_target(name):
    policy, holdings = case(name), portfolios(200, 1.15, 1.4)
    assert worst_excess(policy, 4, holdings, traded(policy, 4, holdings)).max() < 1e-10
    assert not (decided(policy, 4, holdings).status & UNCONVERGED).any()


def test_a_steep_impact_is_paid_far_above_the_target():
    policy = bind(config(costs={"impact": {"coefficient": 0.1}}), "control_lyapunov")
    holdings = portfolios(50, 1.5, 5.0)
    assert worst_excess(policy, 4, holdings, traded(policy, 4, holdings)).max() < 1e-10
    assert not (decided(policy, 4, holdings).status & UNCONVERGED).any()


def test_above_the_target_the_trade_is_the_frictionless_one_after_fees():
    holdings = portfolios(20, 1.3, 1.5)
    trades = traded(case("fees"), 4, holdings)
    after = holdings - np.outer(np.abs(trades) @ FEE, [0, 0, 0, 1])
    wanted = after + traded(bind(config(), "optimal_affine"), 4, after)
    assert holdings + trades == pytest.approx(wanted, abs=1e-10)


@pytest.mark.parametrize("name", ["no shorting", "leverage", "impact"])
def test_clarabel_takes_the_same_trades(name):
    costs, limits, _ = CASES[name]
    slow = bind(
        config(costs=costs, constraints=limits | {"volatility": {"max": 9}}), "control_lyapunov"
    )
    holdings = portfolios(6, 0.9, 1.5)
    trades = traded(slow, 3, holdings)
    assert "Clarabel" in slow.describe().solver
    assert trades == pytest.approx(traded(case(name), 3, holdings), abs=1e-4)
    assert worst_excess(slow, 3, holdings, trades).max() < 1e-7


def test_a_failed_solver_is_counted(monkeypatch):
    policy = bind(config(constraints={"volatility": {"max": 0.05}}), "control_lyapunov")
    monkeypatch.setattr("mpo.solvers.conic.solve", lambda program: "failed")
    assert (decided(policy, 0, portfolios(3)).status == UNCONVERGED).all()


@pytest.mark.parametrize("name", CASES)
def test_a_path_does_not_depend_on_its_block(name):
    policy, holdings = case(name), portfolios(40, 0.8, 1.4)
    alone = np.vstack([traded(policy, 1, held[None]) for held in holdings])
    assert alone == pytest.approx(traded(policy, 1, holdings), abs=1e-12)


@pytest.mark.parametrize("name", ["fees", "both"])
def test_the_cone_holds_the_portfolios_that_are_not_traded(name):
    policy, random = case(name), np.random.default_rng(4)
    start = portfolios(500, 0.9, 1.15)
    best = start + traded(bind(config(constraints=CASES[name][1]), policy.key), 2, start)
    holdings = best * random.uniform(0.95, 1.05, start.shape)
    inside = policy.cone(2).contains(holdings)
    assert 50 < inside.sum() < 450
    assert (inside == ~traded(policy, 2, holdings).any(axis=1)).all()

    held = holdings[inside][0]
    for asset, (lower, upper) in enumerate(
        zip(*no_trade_bands(policy, 2, policy.problem.state(held)), strict=True)
    ):
        probes = np.tile(held, (4, 1))
        probes[:, asset] = lower - 1e-6, lower + 1e-6, upper - 1e-6, upper + 1e-6
        moved = traded(policy, 2, probes).any(axis=1)
        assert list(moved) == [True, lower == upper, lower == upper, True]


def test_fixed_fees_are_paid_and_the_heuristic_is_near_the_best_set():
    costs = SPREAD | {"fixed_fee": {"amount": [0.002, 0.002, 0.002, 0]}}
    policy = bind(config(costs=costs, constraints={"long_only": True}), "control_lyapunov")
    holdings = portfolios(6, 1.1, 1.18)
    trades = traded(policy, 3, holdings)
    assert "heuristic" in policy.describe().details and "heuristic" in policy.describe().solver
    spent = trades.sum(axis=1) + np.abs(trades) @ FEE + 0.002 * (trades[:, :3] != 0).sum(axis=1)
    assert np.abs(spent).max() < 1e-12
    assert (trades != 0).sum() < (traded(case("both"), 3, holdings) != 0).sum()
    for held, ours in zip(holdings, trades, strict=True):
        u, best = cp.Variable(4), np.inf
        goal = aim(policy, 3, held + u)
        for chosen in map(np.array, product([0, 1], repeat=3)):
            budget = cp.sum(u) + FEE @ cp.abs(u) + 0.002 * chosen.sum() <= 0
            rules = [budget, held + u >= 0, cp.multiply(1 - chosen, u[:3]) == 0]
            best = min(best, minimise(goal, rules))
        u.value = ours
        assert best - 1e-9 <= goal.value <= 1.02 * best
