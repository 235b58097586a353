"""Random combinations of costs and limits, held to independent references and to invariances."""

import numpy as np
import pytest

from tests import problems
from tests.problems import (
    NO_SDP,
    SAMPLED_LIMITS,
    TERMS,
    bound_policy,
    load,
    random_config,
    traded,
)

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
seeds = pytest.mark.parametrize("seed", range(len(TERMS)), ids=TERMS)


def drawn(seed, **changes):
    return load(random_config(seed, problems.random_terms(seed), **changes))


@seeds
@pytest.mark.parametrize("prepare", [False, True], ids=["one", "batch"])
def test_trades_match_cvxpy_and_meet_every_limit(seed, prepare):
    config, bounds = drawn(seed)
    problem, random = config.problem, np.random.default_rng(seed)
    period = int(random.integers(problem.horizon))
    holdings = random.uniform(-0.5, 1, (2, len(problem.assets)))
    wanted = {
        "adp": [problems.adp_by_cvxpy(problem, bounds.values(), period, x) for x in holdings],
        "mpc": [problems.mpc_by_cvxpy(problem, period, x) for x in holdings],
    }
    for name, expected in wanted.items():
        policy = bound_policy(config, bounds, name, prepare)
        trades, _, status = problems.decided(policy, period, holdings)
        # Batches of MPC stop at a residual of 1e-3, which is their documented accuracy.
        assert trades == pytest.approx(np.array(expected), abs=5e-3 if prepare else 1e-4), name
        assert not status.any()
        step = problem.step(period, holdings, trades)
        assert all(limit.excess(step).max() <= 1e-7 for limit in problem.limits.values())


@seeds
def test_bound_is_below_every_policy(seed):
    config, bounds = drawn(seed)
    paths = 12 if config.problem.slow_terms() else 64
    for name in ("adp", "minmax"):
        result = problems.simulated(config, bounds, name, paths)
        assert result["cost"] + 4 * result["stderr"] + 1e-7 >= bounds().value
        assert result["infeasible_paths"] == result["unconverged"] == 0


@seeds
def test_bound_is_the_literal_sdp(seed):
    terms = [name for name in problems.random_terms(seed) if name not in NO_SDP]
    _, bounds = load(random_config(seed, terms))
    assert bounds().converged
    assert bounds().value == pytest.approx(bounds("sdp").value, rel=1e-5, abs=1e-7)


@seeds
def test_order_of_assets_and_size_of_dollars_change_nothing(seed):
    terms = [name for name in problems.random_terms(seed) if name not in SAMPLED_LIMITS]

    def answers(**changes):
        config, bounds = load(random_config(seed, terms, **changes))
        start = config.problem.initial[None]
        trades = [traded(bound_policy(config, bounds, name), 0, start) for name in ("adp", "mpc")]
        return bounds().value, np.vstack(trades)

    value, trades = answers()
    for changes, scale, order in (({"reverse": True}, 1, -1), ({"dollars": 1e8}, 1e8, 1)):
        other_value, other_trades = answers(**changes)
        assert other_value / scale == pytest.approx(value, rel=1e-6, abs=1e-7)
        assert other_trades[:, ::order] / scale == pytest.approx(trades, abs=1e-4)
