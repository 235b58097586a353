"""Random dividends, against accounts kept by hand."""

import numpy as np
import pytest

import mpo
from mpo.model.state import Shock
from mpo.simulation.sampling import Sampler

YIELDS = np.array([0.02, 0.01, 0.0])
DEVIATIONS = np.array([0.01, 0.002, 0.0])
HELD = np.array([100.0, -40.0, 10.0])
GROWTH = np.array([1.03, 0.99, 1.0])


def config(taker, **changes):
    return {
        "horizon": 2,
        "assets": ["A", "B", "C"],
        "initial": HELD.tolist(),
        "terminal": "hold",
        "returns": {"mean": (GROWTH - 1).tolist(), "covariance": {"diagonal": 0}},
        "dividends": {"yield": YIELDS.tolist(), "volatility": [0.01, 0.002, 0.5], "account": taker},
        "constraints": {"no_trade": {"assets": ["A", "B", "C"]}},
    } | changes


def test_yields_have_the_stated_moments_and_are_never_negative():
    problem = mpo.load_problem(config("C"))
    yields = problem.dynamics.draw_dividends(np.random.default_rng(0), np.zeros(100_000, int))
    assert yields.mean(axis=0) == pytest.approx(YIELDS, rel=0.01)
    assert yields.std(axis=0) == pytest.approx(DEVIATIONS, rel=0.02)
    assert yields.min() == 0
    assert abs(np.corrcoef(yields[:, 0], yields[:, 1])[0, 1]) < 0.015


@pytest.mark.parametrize("taker", ["C", "cash"])
def test_a_dividend_is_paid_on_the_holdings_after_the_trade(taker):
    problem = mpo.load_problem(config(taker, account=True, capital=100))
    shock = Shock(GROWTH[None], np.zeros((1, 0)), dividends=np.array([[0.05, 0.01, 0.0]]))
    after, _ = problem.ledger.settle(0, problem.state(), np.array([[20.0, 0, 0]]), shock)
    paid = 120 * 0.05 - 40 * 0.01
    assert after.holdings[0] == pytest.approx([123.6, -39.6, 10 + paid * (taker == "C")])
    assert after.cash[0] == pytest.approx(30 - 20 + paid * (taker == "cash"))


def test_simulated_paths_earn_their_own_dividends(folder):
    problem = mpo.load_problem(config("C"))
    drawn = Sampler(problem, problem.returns, 3, 2).draw(0, 20)
    result = mpo.simulate(config("C"), "buy_and_hold", paths=20, seed=3)
    wealth = []
    for path in range(20):
        first, second = (shock.dividends for shock in drawn.shocks_of(path))
        wealth.append(HELD @ GROWTH**2 + HELD @ first + (HELD * GROWTH) @ second)
    assert np.std(wealth) > 0.5
    assert -result.table("paths/buy_and_hold")["cost"].to_numpy() == pytest.approx(wealth)
    expected = HELD @ GROWTH**2 + (HELD * (1 + GROWTH)) @ YIELDS
    assert -result.bound == pytest.approx(expected)
