"""The public OSC solver."""

import cvxpy as cp
import numpy as np
import pytest

import mpo

TIGHT = {"eps_abs": 1e-8, "eps_rel": 1e-8}


def data(seed, n=4, m=2, horizon=6):
    random = np.random.default_rng(seed)
    root = random.standard_normal((horizon + 1, n + m, n + m))
    hessian = root @ root.transpose(0, 2, 1) / (n + m)
    return {
        "horizon": horizon,
        "A": random.normal(0, 0.5, (horizon, n, n)),
        "B": random.standard_normal((n, m)),
        "c": random.normal(0, 0.1, n),
        "Q": hessian[:, :n, :n],
        "S": hessian[:, :n, n:],
        "R": hessian[:, n:, n:],
        "q": random.standard_normal(n),
        "r": random.standard_normal((horizon + 1, m)),
        "initial": random.normal(0, 2, n),
    }


def by_cvxpy(systems, shares, penalty=0.0, limit=1e3, state_limit=1e3):
    horizon, total = systems[0]["horizon"], 0
    u = cp.Variable((horizon + 1, systems[0]["B"].shape[1]))
    rules = [cp.abs(u) <= limit]
    for d, share in zip(systems, shares, strict=True):
        x = cp.Variable((horizon + 1, len(d["initial"])))
        rules += [x[0] == d["initial"], x[1:] <= state_limit]
        rules += [x[t + 1] == d["A"][t] @ x[t] + d["B"] @ u[t] + d["c"] for t in range(horizon)]
        for t in range(horizon + 1):
            hessian = np.block([[d["Q"][t], d["S"][t]], [d["S"][t].T, d["R"][t]]])
            curved = cp.quad_form(cp.hstack([x[t], u[t]]), hessian, assume_PSD=True) / 2
            total += share * (curved + d["q"] @ x[t] + d["r"][t] @ u[t] + penalty * cp.norm1(u[t]))
    return cp.Problem(cp.Minimize(total), rules).solve(solver="CLARABEL"), u.value


LASSO = {
    "prox": lambda t, x, u, rho: (x, np.sign(u) * np.maximum(np.abs(u) - 0.7 / rho, 0)),
    "penalty": lambda t, x, u: 0.7 * np.abs(u).sum(),
}


@pytest.mark.parametrize("backend", ["riccati", "ldl"])
@pytest.mark.parametrize("rho", [None, 2.0])
def test_bounds_on_states_and_inputs(backend, rho):
    problem = mpo.ControlProblem(**data(0), u_min=-1, u_max=1, x_max=3)
    solver = mpo.OSC(problem, backend=backend, rho=rho)
    found, (value, inputs) = solver.solve(**TIGHT), by_cvxpy([data(0)], [1], 0, 1, 3)
    assert (found.status, solver.backend) == ("solved", backend)
    assert found.objective == pytest.approx(value, rel=1e-6)
    assert found.inputs == pytest.approx(inputs, abs=1e-4)
    assert np.abs(found.inputs).max() == 1


def test_a_users_prox():
    found = mpo.OSC(mpo.ControlProblem(**data(1), **LASSO)).solve(**TIGHT)
    value, inputs = by_cvxpy([data(1)], [1], 0.7)
    assert found.objective == pytest.approx(value, rel=1e-6)
    assert found.inputs == pytest.approx(inputs, abs=1e-4)
    assert (found.inputs == 0).any()


@pytest.mark.parametrize("backend", ["riccati", "ldl"])
def test_scenarios_share_their_inputs(backend):
    systems, shares = [data(seed) for seed in range(3)], [0.5, 0.3, 0.2]
    problems = [mpo.ControlProblem(**each, **LASSO, u_min=-1, u_max=1) for each in systems]
    found = mpo.OSC(mpo.Scenarios(problems, shares), backend=backend).solve(**TIGHT)
    value, inputs = by_cvxpy(systems, shares, 0.7, 1)
    assert found.objective == pytest.approx(value, rel=1e-6)
    assert found.inputs == pytest.approx(inputs, abs=1e-4)


def test_a_warm_start_saves_iterations_and_keeps_the_factorisation():
    solver = mpo.OSC(mpo.ControlProblem(**data(2), u_min=-0.5, u_max=0.5))
    first, nearby = solver.solve(), 1.02 * data(2)["initial"]
    factorisation = solver._splitting.factorisation
    assert solver.solve(nearby, warm=first).iterations < solver.solve(nearby, warm=False).iterations
    assert solver._splitting.factorisation is factorisation


def test_a_non_convex_prox_is_called_a_heuristic():
    def whole(t, x, u, rho):
        return x, np.round(u)

    problem = mpo.ControlProblem(**data(3), prox=whole, convex=False)
    found = mpo.OSC(problem, rho=50.0, alpha=1.0).solve()
    assert found.status in ("heuristic", "iteration_limit")
    assert np.array_equal(found.inputs, np.round(found.inputs))


def test_statuses_are_honest():
    hopeless = mpo.ControlProblem(**data(0), u_min=0, u_max=0, x_max=-50)
    assert mpo.OSC(hopeless).solve(max_iterations=500).status == "iteration_limit"
    free = mpo.ControlProblem(horizon=2, A=[[1.0]], B=[[1.0]], r=[1.0], initial=[0.0])
    assert mpo.OSC(free).solve().status == "unbounded"
    broken = mpo.ControlProblem(**data(0), prox=lambda t, x, u, rho: (x, u * np.nan))
    assert mpo.OSC(broken).solve().status == "numerical_error"


def test_an_exception_in_prox_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        mpo.OSC(mpo.ControlProblem(**data(0), prox=lambda *_: 1 / 0)).solve()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"A": np.eye(3)}, "the shape is"),
        ({"q": [np.nan] * 4}, "not a finite number"),
        ({"R": -np.eye(2)}, "not positive semidefinite"),
        ({"initial": None}, "no initial state"),
    ],
)
def test_bad_data(change, cause):
    with pytest.raises(mpo.InputError, match=cause):
        mpo.OSC(mpo.ControlProblem(**data(0) | change)).solve()
