"""`cvar` and `concentration` in the fast solvers, against cvxpy."""

import cvxpy as cp
import numpy as np
import pytest

import mpo
from mpo.model.term import Term
from mpo.model.terms.position_limits import Concentration
from mpo.model.terms.risk_limits import ConditionalValueAtRisk
from mpo.solvers.interior import InteriorPoint
from mpo.solvers.kernels.lanes import WIDTH
from mpo.solvers.projection import Projection
from mpo.solvers.scales import measure
from tests.problems import bound_policy, decided, load

ASSETS = 6
LIMITS = {
    "cvar": lambda dollars: {"max": 0.02 * dollars, "samples": 40, "level": 0.9},
    "fractional_tail": lambda dollars: {"type": "cvar", "max": 0.02 * dollars, "samples": 50},
    "worst_sample": lambda dollars: {"type": "cvar", "max": 0.02 * dollars, "level": 0.999},
    "concentration": lambda dollars: {"count": 2, "max": 0.4},
    "every_asset": lambda dollars: {"type": "concentration", "count": 9, "max": 0.5},
}


def drawn(seed, name, dollars, account):
    random = np.random.default_rng(seed)
    factors = random.normal(0, 0.03, (2, ASSETS))
    covariance = factors.T @ factors + np.diag(random.uniform(0.02, 0.05, ASSETS) ** 2)
    config = {
        "horizon": 3,
        "capital": dollars,
        "assets": list("ABCDEF"),
        "initial": (random.uniform(0, 0.15, ASSETS) * dollars).tolist(),
        "returns": {"mean": random.uniform(0, 0.02, ASSETS).tolist(), "covariance": covariance},
        "costs": {
            "risk": {"aversion": 1 / dollars},
            "impact": {"coefficient": 0.005 / dollars},
            "spread": {"rate": 0.001},
        },
        "constraints": {"long_only": True, name: LIMITS[name](dollars)},
    }
    if account:
        config["account"] = True
        # Through cvxpy, an account's bound leaves out the curvature of its fees, and is looser.
        del config["costs"]["impact"]
    return config


def answers(given):
    config, bounds = load(given)
    problem = config.problem
    trades = decided(bound_policy(config, bounds, "mpc"), 0, problem.initial[None]).trades
    return problem, bounds().value, trades


@pytest.mark.parametrize("account", [False, True], ids=["open", "account"])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(LIMITS)))
def test_the_bound_and_the_trade_are_cvxpys_at_any_size(monkeypatch, seed, name, account):
    with monkeypatch.context() as patch:
        patch.setattr(Concentration, "form", Term.form)
        patch.setattr(ConditionalValueAtRisk, "form", Term.form)
        slow, bound, trades = answers(drawn(seed, name, 1.0, account))
        assert slow.slow_terms() == [name]
    for dollars in (1.0, 1e9):
        problem, fast_bound, fast_trades = answers(drawn(seed, name, dollars, account))
        assert not problem.slow_terms()
        assert fast_bound / dollars == pytest.approx(bound, abs=1e-6)
        assert fast_trades / dollars == pytest.approx(trades, abs=2e-4)
        excess = problem.limits[name].excess(problem.step(0, problem.initial[None], fast_trades))
        assert -1e-4 < excess[0] / dollars < 1e-8, "the limit binds, and is met"


@pytest.mark.parametrize("name", ["fractional_tail", "concentration"])
def test_projections_are_cvxpys_even_with_ties(name):
    problem = mpo.load_problem(drawn(0, name, 1.0, account=False))
    stage = problem.stage(0)
    scales = measure([stage], problem.start)
    wanted = np.random.default_rng(0).integers(0, 4, (WIDTH + 2, ASSETS)) / 4
    states = np.zeros_like(wanted)
    projection = Projection(stage, scales)
    found, converged = projection._by_splitting(states, wanted, len(wanted))
    assert converged.all()
    held = cp.Variable(ASSETS)
    point = cp.Parameter(ASSETS)
    step = mpo.Step(0, 0, held, held, problem.returns)
    rules = [held >= 0, *problem.limits[name].constraints(step)]
    nearest = cp.Problem(cp.Minimize(cp.sum_squares(held - point)), rules)
    interior = InteriorPoint([projection._distance], scales)
    for path in range(len(wanted)):
        point.value = wanted[path]
        nearest.solve(solver="CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12)
        assert found[path] == pytest.approx(held.value, abs=1e-5)
        assert interior.solve(states[path], 2 * wanted[path][None]) == "solved"
        assert interior.trajectory()[1][0] == pytest.approx(held.value, abs=1e-4)


@pytest.mark.parametrize("account", [False, True], ids=["open", "account"])
def test_simulated_trades_meet_both_limits(folder, account):
    config = drawn(7, "cvar", 1e6, account)
    config["constraints"]["concentration"] = LIMITS["concentration"](1e6)
    result = mpo.simulate(config, "mpc", paths=32).json()
    entry = result["policies"]["mpc"]
    assert entry["max_violation"] < 0.01
    assert entry["infeasible_paths"] == entry["unconverged"] == 0
    assert entry["cost"] + 4 * entry["stderr"] >= result["bound"]
