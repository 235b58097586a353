"""Each compiled form of the splitting loop, and each back end, against Clarabel."""

import numpy as np
import pytest

from mpo.solvers import backends
from mpo.solvers.conic import ConicPlan
from mpo.solvers.scales import measure
from mpo.solvers.splitting import EVEN, Focus, Splitting, Tolerance
from mpo.solvers.step_size import Rows
from tests.problems import bound_policy, load, random_config, traded


def first_decisions(problem, states):
    stages = problem.stages()
    plan = ConicPlan(stages, measure(stages, problem.initial))
    return np.array([plan.trajectory()[1][0] for x in states if plan.solve(x) == "solved"])


def split(problem, states, backend, single=False, accuracy=1e-7, focus=EVEN):
    stages = problem.stages()
    scales = measure(stages, problem.initial)
    splitting = Splitting(stages, Rows(stages, scales).guess, backend)
    iterates = splitting.iterates(len(states), single=single)
    tolerance = Tolerance.relative(accuracy, scales)
    outcome = splitting.solve(states, iterates, tolerance, 20_000, focus=focus)
    assert outcome.converged.all()
    return outcome.decisions


@pytest.mark.parametrize(
    ("paths", "backend", "single"),
    [(1, "riccati", 0), (1, "ldl", 0), (19, "riccati", 0), (19, "ldl", 0), (19, "riccati", 1)],
)
def test_loop_matches_clarabel(paths, backend, single):
    problem = load(random_config(3, ["spread", "short_fee", "short_ratio", "variance"]))[0].problem
    states = np.random.default_rng(0).uniform(-1, 1, (paths, len(problem.assets)))
    found = split(problem, states, backend, single, 1e-5 if single else 1e-7)
    assert found == pytest.approx(first_decisions(problem, states), abs=2e-4 if single else 2e-5)


@pytest.mark.parametrize("near", [1, 3, 100])
@pytest.mark.parametrize("terms", [["spread", "short_fee"], ["spread", "leverage", "variance"]])
def test_more_sweeps_of_the_near_stages_lead_to_the_same_plan(terms, near):
    problem = load(random_config(near, terms))[0].problem
    states = np.random.default_rng(0).uniform(-1, 1, (19, len(problem.assets)))
    found = split(problem, states, "riccati", focus=Focus(near, 3))
    assert found == pytest.approx(first_decisions(problem, states), abs=2e-5)
    assert np.array_equal(split(problem, states[17:], "riccati", focus=Focus(near, 3)), found[17:])


@pytest.mark.parametrize("seed", range(12))
def test_the_compiled_recursion_is_the_general_one(seed):
    terms = [["spread"], ["neutral", "spread"], ["variance", "quadratic"], ["short_ratio"]][
        seed % 4
    ]
    config = random_config(seed, terms, dollars := 1000.0 ** (seed % 4))
    if seed % 3 == 0:
        config |= {"account": {"cash_rate": 0.01}, "capital": 3 * dollars, "terminal": "hold"}
        config["costs"].pop("quadratic", None)
    problem = load(config)[0].problem
    stages, scales = problem.stages(), measure(problem.stages(), problem.start)
    splitting = Splitting(stages, Rows(stages, scales).guess)
    assert isinstance(splitting.factorisation, backends.CompiledStep)
    found = []
    for step in (splitting.factorisation, backends.RiccatiStep(stages, splitting.rho)):
        splitting.factorisation = step
        splitting.solve(problem.start[None], splitting.iterates(1), Tolerance(0, 0, 0, 0), 3)
        found.append(np.hstack(splitting.trajectory()))
    assert found[0] == pytest.approx(found[1], abs=1e-9 * dollars)


def test_a_path_does_not_depend_on_its_block():
    problem = load(random_config(4, ["spread", "leverage"]))[0].problem
    states = np.random.default_rng(0).uniform(-1, 1, (20, len(problem.assets)))
    together = split(problem, states, "riccati", True, 1e-3)
    assert np.array_equal(split(problem, states[17:19], "riccati", True, 1e-3), together[17:19])


@pytest.mark.parametrize("width", [1, 10**6], ids=["border", "in the factor"])
def test_factor_model_on_ldl_matches_clarabel(width, monkeypatch):
    monkeypatch.setattr(backends, "BORDER_WIDTH", width)
    random, config = np.random.default_rng(0), random_config(0, ["spread", "long_only"])
    size = len(config["assets"])
    config["returns"] = {
        "mean": random.normal(0.02, 0.03, size),
        "loadings": random.normal(0, 0.1, (2, size)),
        "specific_variance": 0.004,
    }
    problem, states = load(config | {"discount": 0.05})[0].problem, random.uniform(0, 1, (2, size))
    assert split(problem, states, "ldl") == pytest.approx(
        first_decisions(problem, states), abs=2e-5
    )


@pytest.mark.parametrize("paths", [1, 5])
def test_separable_adp_uses_coordinate_descent(paths):
    config, bounds = load(random_config(1, ["spread", "short_fee", "position"]))
    policy = bound_policy(config, bounds, "adp")
    states = np.random.default_rng(0).uniform(-1, 1, (paths, len(config.problem.assets)))
    found = states + traded(policy, 0, states)
    plan = ConicPlan(policy.stages_from(0), policy.scales)
    expected = [plan.trajectory()[1][0] for x in states if plan.solve(x) == "solved"]
    assert policy.describe().solver == "coordinate descent"
    assert found == pytest.approx(np.array(expected), abs=2e-5)
