import datetime

import numpy as np
import pandas as pd
import pytest

from mpo.data.estimation.estimate import Estimation, fit, select
from mpo.errors import InputError

RANDOM = np.random.default_rng(0)
VALUES = RANDOM.normal(0.01, 0.05, (40, 6)) + RANDOM.normal(0, 0.05, (40, 1))


def dense(result):
    if result.covariance is not None:
        return result.covariance
    return result.loadings @ result.loadings.T + np.diag(result.specific)


def test_sample():
    result = fit(VALUES, Estimation())
    np.testing.assert_allclose(result.mean, VALUES.mean(axis=0))
    np.testing.assert_allclose(result.covariance, np.cov(VALUES.T))


def test_exponential():
    result = fit(VALUES, Estimation(mean="exponential", covariance="exponential", half_life=10))
    weighted = pd.DataFrame(VALUES).ewm(halflife=10)
    np.testing.assert_allclose(result.mean, weighted.mean().iloc[-1])
    np.testing.assert_allclose(result.covariance, weighted.cov().loc[39])


def test_ledoit_wolf_against_its_definition():
    centred = VALUES - VALUES.mean(axis=0)
    sample = sum(np.outer(row, row) for row in centred) / 40
    target = np.trace(sample) / 6 * np.eye(6)
    noise = sum(np.linalg.norm(np.outer(row, row) - sample) ** 2 for row in centred) / 40**2
    share = noise / np.linalg.norm(sample - target) ** 2
    assert 0 < share < 1
    result = fit(VALUES, Estimation(covariance="ledoit_wolf"))
    np.testing.assert_allclose(result.covariance, share * target + (1 - share) * sample)


@pytest.mark.parametrize("values", [VALUES, VALUES.T])
def test_factors_are_the_principal_components(values):
    result = fit(values, Estimation(covariance="factor", factors=2))
    sample = np.cov(values.T)
    variances, directions = np.linalg.eigh(sample)
    leading = directions[:, -2:] * variances[-2:] @ directions[:, -2:].T
    assert result.covariance is None
    np.testing.assert_allclose(result.loadings @ result.loadings.T, leading, atol=1e-14)
    np.testing.assert_allclose(np.diag(dense(result)), np.diag(sample))


@pytest.mark.parametrize("covariance", ["sample", "exponential", "ledoit_wolf", "factor"])
def test_gaps_and_many_assets_stay_semidefinite(covariance):
    values = VALUES.T.copy()
    values[:3, :10] = values[3:, 10:20] = np.nan
    values[:, -1] = 0
    result = fit(
        values, Estimation(covariance=covariance, half_life=3, factors=2, missing="pairwise")
    )
    assert np.linalg.eigvalsh(dense(result)).min() > -1e-14
    np.testing.assert_allclose(result.mean, np.nanmean(values, axis=0))
    if covariance in ("sample", "factor"):
        np.testing.assert_allclose(
            np.diag(dense(result)), np.nanvar(values, axis=0, ddof=1), atol=1e-14
        )


def test_shrunk_means():
    values = VALUES + 0.02 * np.arange(6)
    mean = values.mean(axis=0)
    np.testing.assert_allclose(
        fit(values, Estimation(mean_shrinkage=0.5)).mean, (mean + mean.mean()) / 2
    )
    noise = np.var(values - values.mean(axis=1, keepdims=True), axis=0, ddof=1).sum() / 5 / 40
    share = 3 * noise / np.sum((mean - mean.mean()) ** 2)
    result = fit(values, Estimation(mean_shrinkage="james_stein"))
    np.testing.assert_allclose(result.mean, (1 - share) * mean + share * mean.mean())


def test_select():
    returns = pd.DataFrame(
        VALUES[:12, :2], pd.date_range("2020-01-31", periods=12, freq="ME"), ["A", "B"], copy=True
    )
    returns.iloc[:4, 1] = np.nan
    used, notes = select(returns, Estimation())
    assert notes == [
        "Estimated from 8 periods of returns, 2020-05-31 to 2020-12-31.",
        "4 of 12 periods are left out: B starts 2020-05-31.",
    ]
    assert len(select(returns, Estimation(missing="pairwise"))[0]) == 12
    used, _ = select(returns, Estimation(end=datetime.date(2020, 9, 30), window=3))
    assert list(used.index.month) == [7, 8, 9]
    with pytest.raises(InputError, match="fewer than 2 returns for B"):
        select(returns, Estimation(end=datetime.date(2020, 4, 30)))
    with pytest.raises(InputError, match="there are 0 periods"):
        select(returns, Estimation(start=datetime.date(2021, 1, 1)))


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"covariance": "exponential"}, "half_life"),
        ({"covariance": "factor"}, "factors"),
        ({"window": 1}, "window"),
        ({"mean_shrinkage": 2}, "mean_shrinkage"),
    ],
)
def test_incomplete_settings(options, key):
    with pytest.raises(InputError, match=f"returns.{key}"):
        Estimation(**options)
