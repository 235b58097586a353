"""Bound >= the exact optimum >= each policy, on scenario trees, from $1 to $1e9."""

import cvxpy as cp
import numpy as np
import pytest

import mpo
from mpo.bounds.base import Bounds
from mpo.errors import SolverError
from mpo.policies.base import Policy
from mpo.solvers.conic import ConicPlan
from tests.trees import Market, bound_on_profit, exact_profit

POLICIES = "adp mpc minmax markowitz no_transaction_costs affine fixed_weights buy_and_hold"
# For a capital of $1. The first two have a fast form, and the others go to cvxpy.
COSTS = {
    "power": lambda u: 0.01 * cp.sum(cp.power(cp.abs(u), 1.5)),
    "sides": lambda u: 0.004 * cp.sum(cp.pos(u)) + 0.002 * cp.sum(cp.neg(2 * u)),
    "cubic": lambda u: 0.05 * cp.sum(cp.power(cp.abs(u), 3)),
    "largest": lambda u: 0.01 * cp.norm_inf(u),
    "huber": lambda u: 0.05 * cp.sum(cp.huber(u, 0.1)),
    "pooled": lambda u: 0.02 * cp.power(cp.norm1(u), 1.7),
}
# The same in dollars, as a user would write them: with the capital in the coefficient.
IN_DOLLARS = {
    "power": lambda u, c: 0.01 / c**0.5 * cp.sum(cp.power(cp.abs(u), 1.5)),
    "sides": lambda u, c: COSTS["sides"](u),
    "cubic": lambda u, c: 0.05 / c**2 * cp.sum(cp.power(cp.abs(u), 3)),
    "largest": lambda u, c: COSTS["largest"](u),
    "huber": lambda u, c: 0.05 / c * cp.sum(cp.huber(u, 0.1 * c)),
    "pooled": lambda u, c: 0.02 / c**0.7 * cp.power(cp.norm1(u), 1.7),
}


def own_cost(name, dollars):
    class Own(mpo.CustomCost):
        key = "own"
        at_end = True

        def cost(self, step):
            return IN_DOLLARS[name](step.trades, dollars)

    return {"own": True}


@pytest.mark.parametrize("account", [False, True], ids=["open", "account"])
@pytest.mark.parametrize("seed", range(8))
def test_the_optimum_lies_between_the_bound_and_every_policy(seed, account):
    market = Market.random(seed, account)
    dollars = 10.0 ** (3 * (seed % 4))
    bounds, optimum = Bounds(market.problem(dollars)), market.optimum()
    assert optimum - 1e-7 <= bound_on_profit(bounds) / dollars <= optimum + 0.02
    profits = {}
    for name in POLICIES.split():
        profit, excess = exact_profit(Policy.registry[name]().bind(bounds))
        profits[name] = profit / dollars
        assert profits[name] <= optimum + 1e-7, name
        assert excess <= 2e-8 * dollars, name
    assert max(profits.values()) >= optimum - 0.003


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize("account", [False, True], ids=["open", "account"])
def test_a_users_cost_gives_the_same_true_bound_at_every_scale(name, account):
    market = Market.random(list(COSTS).index(name), account)
    market.extra = {name: COSTS[name]}
    found = []
    for dollars in (1.0, 1e6, 1e9):
        problem = market.problem(dollars, costs=own_cost(name, dollars))
        assert bool(problem.slow_terms()) == (name not in ("power", "sides"))
        found.append(bound_on_profit(Bounds(problem)) / dollars)
    assert min(found) >= market.optimum() - 1e-7
    assert found == pytest.approx([found[0]] * 3, abs=2e-6)


@pytest.mark.parametrize("dollars", [1.0, 1e6, 1e9])
def test_a_users_limit_in_squared_dollars_equals_the_built_in_one(dollars):
    market = Market.random(1)

    class Own(mpo.CustomLimit):
        key = "own"

        def limit(self, step):
            return cp.quad_form(step.post_trade, market.covariance) <= (0.02 * dollars) ** 2

    own = Bounds(market.problem(dollars, constraints={"own": True}))
    built_in = Bounds(market.problem(constraints={"variance": {"max": 0.02**2}}))
    # The built-in limit also bounds the variance of the positions, so its bound is the tighter.
    assert bound_on_profit(own) / dollars >= bound_on_profit(built_in) - 1e-7
    profit, excess = exact_profit(Policy.registry["mpc"]().bind(own))
    expected, _ = exact_profit(Policy.registry["mpc"]().bind(built_in))
    assert profit / dollars == pytest.approx(expected, abs=1e-6)
    assert excess <= 1e-7 * dollars


def test_a_wrong_tangent_gives_no_bound(monkeypatch):
    solve = ConicPlan.solve

    def with_wrong_multipliers(plan, *arguments):
        status = solve(plan, *arguments)
        for copy in filter(None, plan._copies):
            tie = copy.ties[1]
            tie.save_dual_value(tie.dual_value + 3.0)
        return status

    monkeypatch.setattr(ConicPlan, "solve", with_wrong_multipliers)
    problem = Market.random(2).problem(1e6, costs=own_cost("cubic", 1e6))
    with pytest.raises(SolverError, match="there is no bound"):
        Bounds(problem)()


@pytest.mark.parametrize("twin", ["sides", "largest"])
def test_a_users_trading_cost_is_dropped_like_a_spread(twin):
    market = Market.random(3)
    plain = Bounds(market.problem())("no_transaction_costs").value
    own = Bounds(market.problem(costs=own_cost(twin, 1.0)))("no_transaction_costs").value
    assert own == pytest.approx(plain, abs=1e-9)


def test_a_rebate_is_not_dropped_as_a_trading_cost():
    class Rebate(mpo.CustomCost):
        key = "rebate"

        def cost(self, step):
            return -0.01 * cp.sum(step.trades) + 0.001 * cp.norm1(step.trades)

    bounds = Bounds(Market.random(3).problem(costs={"rebate": True}))
    assert bounds("no_transaction_costs").value <= bounds().value + 1e-9


@pytest.mark.parametrize("objective", ["mean_variance", "target_wealth"])
def test_a_users_spread_works_wherever_the_built_in_one_does(folder, objective):
    class Fee(mpo.CustomCost):
        key = "fee"
        at_end = True

        def cost(self, step):
            return 0.002 * cp.norm1(step.post_trade - step.holdings)

    aims = {"mean_variance": {"target_return": 0.03}, "target_wealth": {"target": 1.1}}
    config = {
        "horizon": 3,
        "initial": [0.5, 0.5],
        "returns": {"mean": [0.02, 0.005], "covariance": np.diag([0.01, 0.001])},
        "objective": {"type": objective, **aims[objective]},
        "simulation": {"paths": 16},
    }
    own = mpo.simulate(config | {"costs": {"fee": True}}, out="own")
    built_in = mpo.simulate(config | {"costs": {"spread": {"rate": 0.002}}}, out="built_in")
    assert own.summary["cost"].to_numpy() == pytest.approx(built_in.summary["cost"], rel=1e-7)
    assert list(own.summary["solver"]) == list(built_in.summary["solver"])
