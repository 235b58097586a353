import numpy as np
import pytest

import mpo.bounds  # noqa: F401
from mpo.experiment.examples import example
from mpo.spec.config import Config
from tests import internals


@pytest.fixture
def study():
    return internals


@pytest.fixture
def problem_of():
    """The problem of a shipped example, with `--set` texts."""
    return lambda name, *settings: Config(example(name), settings).problem


@pytest.fixture
def lemma():
    """Lemma 5.1 of Calafiore (2009) as printed, which carries whole covariances forward.

    For t = 0..T it gives the means and covariances of the holdings x, the trade u and x + u.
    """

    def recursion(problem, trades, reactions, start=None):
        n, horizon = len(problem.assets), problem.horizon
        mean = problem.initial if start is None else start
        gamma, omega, seen = np.zeros((n, n)), np.zeros((n, 0)), np.zeros((0, 0))
        periods = []
        for t in range(horizon):
            blocks = [reactions.get((t, s), np.zeros((n, n))) for s in range(t)]
            theta = np.hstack([np.zeros((n, 0)), *blocks])
            swing, held = theta @ seen @ theta.T, mean + trades[t]
            after = gamma + swing + omega @ theta.T + theta @ omega.T
            periods.append({"x": (mean, gamma), "u": (trades[t], swing), "z": (held, after)})
            gain, sigma = problem.returns.mean_at(t), problem.returns.covariance_at(t).array()
            gamma = np.outer(held, held) * sigma + after * (sigma + np.outer(gain, gain))
            omega = np.hstack([gain[:, None] * (omega + theta @ seen), held[:, None] * sigma])
            seen = np.block([[seen, np.zeros((t * n, n))], [np.zeros((n, t * n)), sigma]])
            mean = gain * held
        return [*periods, {"x": (mean, gamma)}]

    return recursion
