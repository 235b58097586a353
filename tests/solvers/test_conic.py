"""The plans that go through cvxpy, as those with a user's own terms do."""

import tracemalloc

import numpy as np
import pytest

from mpo.solvers.conic import ConicPlan
from mpo.solvers.scales import measure
from tests.problems import load

MEANS = np.array([0.01, 0.02, -0.01])
VARIANCE = 0.04


def frictionless(means, horizon, aversion, **more):
    return {
        "horizon": horizon,
        "returns": {"mean": means, "covariance": VARIANCE * np.eye(len(means))},
        "costs": {"risk": {"aversion": aversion}},
    } | more


def plan_of(config):
    problem = load(config)[0].problem
    stages = problem.stages()
    return ConicPlan(stages, measure(stages, problem.initial)), problem.initial


@pytest.mark.parametrize("dollars", [1.0, 1e9])
def test_a_pull_adds_to_the_expected_return_of_its_own_stage_and_solve(dollars):
    plan, start = plan_of(frictionless(MEANS, 3, 1 / dollars))
    pull = np.array([[0.03, 0.0, -0.01], [0.0, 0.05, 0.02]])
    for given, added in ((pull, np.vstack([pull, np.zeros(3)])), (None, np.zeros((3, 3)))):
        assert plan.solve(start, given) == "solved"
        holdings = dollars * (MEANS + added) / (2 * VARIANCE)
        profit = np.sum((MEANS + added) * holdings) / 2
        assert plan.trajectory()[1][:3] == pytest.approx(holdings, abs=1e-6 * dollars)
        assert plan.value == pytest.approx(-profit, rel=1e-6)


def test_memory_grows_in_proportion_to_the_horizon():
    def peak(horizon):
        config = frictionless(np.full(30, 0.01), horizon, 1.0, constraints={"long_only": True})
        plan, start = plan_of(config)
        tracemalloc.start()
        try:
            assert plan.solve(start) == "solved"
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)  # cvxpy imports more of itself at its first solve
    assert peak(24) < 6 * peak(6)
