"""Step sizes and precision, as they are chosen for blocks of paths."""

import numpy as np

from mpo.solvers.controller import Controller
from tests.problems import bound_policy, load


def test_trial_paths_stay_in_their_block_where_single_precision_stalls(monkeypatch):
    """An account under a tracking error is such a plan. A path solved alone is far slower."""
    random = np.random.default_rng(0)
    betas = random.uniform(0.6, 1.4, 20)
    specific = random.uniform(0.04, 0.09, 20)
    config = {
        "horizon": 36,
        "period": "monthly",
        "capital": 1e6,
        "initial": 5e4,
        "account": {"cash_rate": "3% a year"},
        "benchmark": "equal",
        "returns": {
            "mean": 0.002 + 0.005 * betas + random.normal(0, 0.003, 20),
            "covariance": np.outer(betas, betas) * 0.045**2 + np.diag(specific**2),
        },
        "costs": {"spread": {"rate": "10 bp"}, "risk": {"aversion": "2.5 / capital"}},
        "constraints": {
            "long_only": True,
            "weight": {"max": "10%"},
            "tracking_error": {"max": "3% a year"},
        },
    }
    alone = []
    solve = Controller._alone
    monkeypatch.setattr(Controller, "_alone", lambda *given: alone.append(1) or solve(*given))
    policy = bound_policy(*load(config), "mpc")
    policy.prepare()
    assert policy.planner.is_prepared
    assert len(alone) < 16
