"""The vector autoregressive return model, given and fitted."""

import numpy as np
import pytest

import mpo
from mpo.data.estimation.estimate import Estimation
from mpo.experiment.examples import example
from mpo.spec.config import Config
from mpo.spec.history import FitAutoregressive

MATRICES = np.array([[[0.4, 0.3], [-0.1, 0.2]], [[-0.2, 0.0], [0.15, 0.1]]])
NOISE = np.array([[4e-4, 1e-4], [1e-4, 2e-4]])
RETURNS = {
    "model": "autoregressive",
    "mean": [0.01, 0.02],
    "covariance": NOISE.tolist(),
    "matrices": MATRICES.tolist(),
    "recent": [[0.05, -0.02], [0.0, 0.04]],
}


def model(**changes):
    """The model as it is given. The revenue objective would restate it as a signal."""
    config = {"horizon": 4, "objective": "mean_variance", "initial": 1}
    return Config(config | {"returns": RETURNS | changes}).problem.returns


def test_the_first_mean_follows_the_recent_returns():
    moved = MATRICES[0] @ [0.04, -0.04] + MATRICES[1] @ [-0.01, 0.02]
    assert model().mean_at(0) == pytest.approx(np.array([1.01, 1.02]) + moved)
    assert not model().independent


def test_a_trade_for_revenue_follows_the_recent_returns():
    moved = MATRICES[0] @ [0.04, -0.04] + MATRICES[1] @ [-0.01, 0.02]
    config = {"horizon": 4, "returns": RETURNS, "costs": {"risk": {"aversion": 1}}}
    expected = np.linalg.solve(2 * NOISE, np.array([0.01, 0.02]) + moved)
    trades = mpo.trade(config, policy="mpc").trades["trade"]
    assert trades.to_numpy() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("as_paths", [True, False])
def test_draws_have_the_stated_moments(as_paths):
    given, generator, count = model(), np.random.default_rng(0), 10_000
    if as_paths:
        draws = np.array([given.draw(generator, np.arange(4))[3] for _ in range(count)])
    else:
        draws = given.scenarios(3, count, 0)
    covariance = given.covariance_at(3).array()
    errors = (draws.mean(axis=0) - given.mean_at(3)) / np.sqrt(covariance.diagonal() / count)
    assert np.abs(errors).max() < 3.5
    scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    assert np.abs((np.cov(draws.T) - covariance) / scale).max() < 3.5 * np.sqrt(2 / count)


def test_the_moments_have_settled_after_its_periods():
    given = model()
    last = given.periods() - 1
    assert given.mean_at(last) == pytest.approx([1.01, 1.02], abs=1e-14)
    assert given.covariance_at(last).array() == pytest.approx(given.covariance_at(2 * last).array())


def test_a_fit_recovers_the_model():
    net = model().draw(np.random.default_rng(1), np.arange(40_000)) - 1
    fitted = FitAutoregressive(order=2).fit(net, Estimation(), np.full(2, np.nan))
    assert fitted.matrices[0] == pytest.approx(MATRICES, abs=0.025)
    assert fitted.covariance[0] == pytest.approx(NOISE, rel=0.05)
    assert fitted.recent[0] == pytest.approx(net[[-1, -2]])


def test_a_fitted_model_can_be_simulated_as_independent_and_the_reverse():
    fitted = example("topcu2008/fitted")
    assert Config(fitted, ["simulation.returns={model: history}"]).simulated.independent
    settings = ["simulation.returns={model: autoregressive, order: 2}"]
    assert not Config(example("stocks"), settings).simulated.independent


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"matrices": (5 * MATRICES).tolist()}, "not stable"),
        ({"coefficients": [0.1, 0.1]}, "exactly one"),
        ({"mean": {"by_period": [[0.01, 0.02]] * 4}}, "same in every period"),
        ({"recent": [[0.0, 0.0]]}, "recent"),
    ],
)
def test_a_bad_model_is_refused(changes, words):
    with pytest.raises(mpo.InputError, match=words):
        model(**changes)


def test_a_short_history_is_refused():
    with pytest.raises(mpo.InputError, match="order 10 needs 32 periods"):
        mpo.check(example("topcu2008/fitted"), overrides=["returns.window=20"])
