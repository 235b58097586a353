"""Target wealth: a control-Lyapunov step against warm OSQP, and the exact policy at scale."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import osqp
import scipy.sparse as sparse

from benchmarks.harness import Row, best_time, ratio, rms, size, timed
from mpo.bounds.base import Bounds
from mpo.experiment.examples import example
from mpo.model.dynamics import Portfolio
from mpo.model.loop import Event, simulate
from mpo.model.matrix import Array
from mpo.model.objectives.target_wealth import financing
from mpo.model.parameters import constant
from mpo.model.returns.normal import Factor
from mpo.model.returns.riskless import WithRiskless
from mpo.model.state import State
from mpo.policies.control_lyapunov import ControlLyapunov
from mpo.policies.execution import Execution
from mpo.policies.optimal_affine import OptimalAffine
from mpo.simulation.sampling import Sampler
from mpo.spec.config import Config

PEER_PATHS = 8
ACCURACY = 1e-4  # the RMS error that OSQP may leave in a trade, for a portfolio of about 2


def _visited(policy: ControlLyapunov) -> Array:
    """The holdings along simulated paths: (periods, paths, assets)."""
    problem = policy.problem
    sampler = Sampler(problem, problem.returns, 0, problem.horizon)
    events: list[Event] = []
    simulate(Execution(policy), sampler.draw(0, policy.describe().block), events.append)
    return np.array([event.state.holdings for event in events[: problem.horizon]])


def _osqp(policy: ControlLyapunov, states: Array, tolerance: float) -> tuple[float, Array]:
    """Seconds a step, and the trades. The variables are holdings, purchases and sales.

    It is set up once, and each step starts from the last one of the same path.
    """
    problem, n = policy.problem, states.shape[2]
    rates = problem.rates(financing(problem).convex_fees, 0)
    hessian, eye = policy.rules[0].aim.curvature.array(), np.eye(n)
    bounded = np.eye(3 * n)[0 if "long_only" in problem.listed else n :]
    budget = np.concatenate([np.zeros(n), 1 + rates.buy, rates.sell - 1])
    rows = np.vstack([np.hstack([eye, -eye, eye]), budget, bounded])
    lower, upper = np.zeros(len(rows)), np.full(len(rows), np.inf)
    lower[n], upper[n], linear = -np.inf, 0.0, np.zeros(3 * n)
    solver = osqp.OSQP()
    solver.setup(
        sparse.csc_matrix(np.pad(np.triu(hessian), (0, 2 * n))),
        linear,
        sparse.csc_matrix(rows),
        lower,
        upper,
        eps_abs=tolerance,
        eps_rel=tolerance,
        max_iter=20_000,
        verbose=False,
    )
    trades, began = np.empty_like(states), time.perf_counter()
    for path, t in np.ndindex(states.shape[1], len(states)):
        linear[:n] = -policy.rules[t].aim.pull
        lower[:n] = upper[:n] = states[t, path]
        solver.update(q=linear, l=lower, u=upper)
        trades[t, path] = solver.solve(raise_error=False).x[:n] - states[t, path]
    return (time.perf_counter() - began) / states[..., 0].size, trades


def _step(name: str) -> Row:
    policy = ControlLyapunov().bind(Bounds(Config(example(f"skaf2009/{name}")).problem))
    states = _visited(policy)

    def trades() -> list[Array]:
        return [policy.step(t, State.of(held), None).trades for t, held in enumerate(states)]

    ours, sample = best_time(trades) / states[..., 0].size, states[:, :PEER_PATHS]
    exact = np.array(trades())[:, :PEER_PATHS]
    # OSQP's relaxation throws money away above the target, so only the other steps are compared.
    targets = Bounds(policy.problem)().tables["target"]["target_wealth"]
    below = sample.sum(axis=2) < targets[:-1, None]
    for tolerance in 10.0 ** -np.arange(3, 11):
        _, theirs = _osqp(policy, sample, tolerance)
        if rms((theirs - exact)[below]) <= ACCURACY:
            break
    seconds = min(_osqp(policy, sample, tolerance)[0] for _ in range(size(3, 1)))
    return ratio(f"Control-Lyapunov step, {name}", ours, "warm OSQP", seconds)


def _factor_model(assets: int = 10_000, factors: int = 30) -> Row:
    generator, risky = np.random.default_rng(0), assets - 1
    model = Factor(
        mean=constant(generator.normal(0.002, 0.0005, risky)),
        loadings=constant(generator.normal(0, 0.01, (factors, risky))),
        specific_variance=constant(generator.uniform(0.002, 0.02, risky)),
    )
    names = tuple(f"asset{i}" for i in range(assets))
    problem = replace(
        Config(example("skaf2009/frictionless")).problem,
        assets=names,
        inputs=names,
        dynamics=Portfolio(size=assets),
        returns=WithRiskless(risky=model, rate=constant(0.001), position=0),
        initial=np.full(assets, 1 / assets),
    )

    def solve() -> None:
        bounds = Bounds(problem)
        bounds()
        OptimalAffine().bind(bounds).step(0, problem.state(), None)

    what = f"Exact target-wealth policy and value, {assets:,} assets, {factors} factors"
    return timed(what, best_time(solve))


def rows() -> Iterator[Row]:
    yield _step("fees")
    yield _step("no-shorting")
    yield _factor_model()
