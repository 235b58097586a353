"""Each sampler has the moments that its model states, or the control variate would be biased."""

import numpy as np
import pytest

from mpo.spec.config import Config

MOMENTS = {"mean": [0.02, -0.01], "covariance": [[0.01, 0.004], [0.004, 0.02]]}
MODELS = {
    "moments": MOMENTS,
    "singular": MOMENTS | {"covariance": [[0.01, -0.02], [-0.02, 0.04]]},
    "normal": MOMENTS | {"model": "normal"},
    "lognormal": {"log_mean": MOMENTS["mean"], "log_covariance": MOMENTS["covariance"]},
    "mixture": MOMENTS | {"model": "mixture"},
    "factor": {"mean": [0.02, 0], "loadings": [[0.1, -0.05]], "specific_variance": 0.003},
    "riskless": MOMENTS | {"riskless": {"rate": 0.003}},
    "history": {"prices": "sample:stocks"},
    "bootstrap": {"prices": "sample:stocks", "model": "bootstrap"},
}


def model(name):
    return Config({"horizon": 2, "assets": ["IBM", "XRX"], "returns": MODELS[name]}).problem.returns


@pytest.mark.parametrize("name", MODELS)
def test_draws_have_the_stated_moments(name):
    returns, count = model(name), 200_000
    centred = returns.draw(np.random.default_rng(0), np.zeros(count, int)) - returns.mean_at(0)
    products = centred[:, :, None] * centred[:, None] - returns.covariance_at(0).array()
    for errors in (centred, products):
        assert (np.abs(errors.mean(axis=0)) <= 4 * errors.std(axis=0) / count**0.5 + 1e-15).all()


def test_the_mixture_has_heavy_tails_and_a_singular_model_says_what_it_draws():
    draws = model("mixture").draw(np.random.default_rng(0), np.zeros(50_000, int))[:, 0]
    assert ((draws - draws.mean()) ** 4).mean() / draws.var() ** 2 > 7
    assert "normal" in model("singular").notes()[0]
