"""`fixed_weights` and `buy_and_hold` under the objectives whose limits hold in expectation."""

import numpy as np
import pytest

import mpo

BASELINES = ["fixed_weights", "buy_and_hold"]


def test_under_mean_variance_each_has_its_own_variance(folder):
    mean = np.array([0.1, 0.0])
    variance = np.array([0.04, 0.0])
    config = {
        "horizon": 3,
        "assets": ["stock", "cash"],
        "initial": [0.5, 0.5],
        "returns": {"mean": mean, "covariance": np.diag(variance)},
        "objective": {"type": "mean_variance", "target_return": 0.1},
    }
    result = mpo.simulate(config, BASELINES, paths=4000)
    moments = {
        "fixed_weights": (1.05**3, (1.05**2 + 0.01) ** 3 - 1.05**6),
        "buy_and_hold": (0.5 + 0.5 * 1.1**3, 0.25 * ((1.1**2 + 0.04) ** 3 - 1.1**6)),
    }
    for name, (wealth, risk) in moments.items():
        entry = result.json()["policies"][name]
        final = entry["statistics"]["final_wealth"]
        assert final["mean"] == pytest.approx(wealth, abs=4 * final["stderr"])
        assert entry["cost"] == pytest.approx(risk, abs=4 * entry["stderr"])
        assert entry["stderr"] < 0.04 * risk
        assert result.bound < risk


def test_under_single_asset_both_keep_the_position_and_pay_to_close_it(folder):
    config = {
        "horizon": 2,
        "assets": ["stock"],
        "initial": 1.0,
        "returns": {"mean": 0.02, "covariance": [[1e-4]]},
        "objective": {"type": "single_asset"},
        "costs": {"spread": {"rate": 0.005}, "risk": {"aversion": 20}},
    }
    result = mpo.simulate(config, BASELINES, paths=2000)
    risk = 20 * 1e-4 * (1 + 1.02**2 + 1e-4)
    for name in BASELINES:
        entry = result.json()["policies"][name]
        profit = entry["statistics"]["net_profit"]
        assert profit["mean"] == pytest.approx(0.995 * 1.02**2 - 1, abs=4 * profit["stderr"])
        assert entry["components"]["risk"] == pytest.approx(risk, rel=1e-3)
        assert entry["components"]["spread"] == pytest.approx(0.005 * 1.02**2, rel=2e-3)
        assert entry["no_trade_share"] == 1
