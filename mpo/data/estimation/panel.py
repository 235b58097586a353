"""Regressions over dates and assets, with standard errors that allow for their dependence.

Arrays have a row for each date and a column for each asset. `used` marks the cells that count.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mpo.model.matrix import Array

_WEAKEST_INSTRUMENT = 0.2  # its correlation with its regressor
_SWEEPS = 50


def asset_means(values: Array, used: Array) -> Array:
    """Each asset's mean, or 0 if it has no value."""
    return np.asarray(np.where(used, values, 0.0).sum(axis=0) / np.maximum(used.sum(axis=0), 1))


def centred(values: Array, used: Array) -> Array:
    """The values less their asset's mean, with 0 in the cells that are not used."""
    return np.where(used, values - asset_means(values, used), 0.0)


def standardised(values: Array, used: Array) -> Array:
    """The centred values over their asset's standard deviation."""
    deviations = centred(values, used)
    sizes = np.sqrt(asset_means(deviations**2, used))
    return np.asarray(deviations / np.where(sizes > 0, sizes, np.inf))


def instrument(values: Array, used: Array) -> Array:
    """Weights that follow the values, sum to 0 for each asset, and depend on no later value.

    Taking out an asset's mean over the whole sample lets later values into earlier dates. That
    finds a reversal in a random walk. Weighting by these is the same as comparing each outcome
    with the mean of the later ones, which has no such bias (Hjalmarsson, 2010).
    """
    values = np.where(used, values, 0.0)
    remaining = np.cumsum(used[::-1], axis=0)[::-1]
    shared_out = np.cumsum(values / np.maximum(remaining, 1), axis=0)
    return np.where(used, values - shared_out, 0.0)


def is_weak(weights: Array, regressor: Array) -> bool:
    """Whether an instrument follows its regressor too loosely to measure its effect."""
    sizes = np.linalg.norm(weights) * np.linalg.norm(regressor)
    return bool(np.vdot(weights, regressor) <= _WEAKEST_INSTRUMENT * sizes)


def covariance_of_sum(by_date: Array, overlap: int = 0) -> Array:
    """The covariance of the columns' sums, by Driscoll and Kraay's method.

    Each row is one date's total over the assets, so the assets may be correlated in any way.
    Nearby dates may be correlated too, and `overlap` more of them if outcomes span several.
    """
    active = max(int(by_date.any(axis=1).sum()), 2)
    lags = min(int(4 * (len(by_date) / 100) ** (2 / 9)) + 2 * overlap, len(by_date) - 1)
    total = by_date.T @ by_date
    for lag in range(1, lags + 1):
        products = by_date[lag:].T @ by_date[:-lag]
        total += (1 - lag / (lags + 1)) * (products + products.T)
    return np.asarray(total * active / (active - 1))


def regress(
    outcome: Array, regressors: Sequence[Array], instruments: Sequence[Array]
) -> tuple[Array, Array]:
    """The slopes of one regression with an intercept for each asset, and their covariance.

    The outcome has NaN where it is unknown, and the instruments have 0 there.
    """
    used = ~np.isnan(outcome)
    outcome = centred(outcome, used)
    sizes = np.array([np.linalg.norm(each) for each in instruments])
    units = np.outer(sizes, sizes)
    products = np.array([[np.vdot(z, x) for x in regressors] for z in instruments])
    inverse = np.linalg.pinv(products / units) / units
    slopes = inverse @ np.array([np.vdot(each, outcome) for each in instruments])
    fitted = sum(slope * each for slope, each in zip(slopes, regressors, strict=True))
    residuals = centred(outcome - fitted, used)
    by_date = np.column_stack([(each * residuals).sum(axis=1) for each in instruments])
    rounding = np.diag((1e-9 * np.linalg.norm(outcome) / sizes) ** 2)
    return slopes, inverse @ covariance_of_sum(by_date) @ inverse.T + rounding


def correlation(first: Array, second: Array, used: Array, overlap: int = 0) -> tuple[float, float]:
    """The correlation within an asset, pooled over the assets, and its standard error."""
    first = standardised(first, used)
    second = standardised(second, used)
    total = np.linalg.norm(first) * np.linalg.norm(second)
    if total == 0:
        return 0.0, 1.0
    value = float(np.clip(np.vdot(first, second) / total, -1, 1))
    influence = first * second - value * (first**2 + second**2) / 2
    variance = covariance_of_sum(influence.sum(axis=1, keepdims=True), overlap)
    return value, float(np.sqrt(variance[0, 0]) / total)


def shrunk(slopes: Array, covariance: Array) -> Array:
    """The slopes, moved towards 0 by as much as they are uncertain.

    Each true slope is taken as normal around 0, with the variance that makes the estimates
    likeliest. One slope alone keeps 1 - 1/t² of its size, and none if its t-statistic is below 1.
    Two regressors that overlap keep what they show together.
    """
    errors = np.sqrt(covariance.diagonal())
    statistics = slopes / errors
    noise = covariance / np.outer(errors, errors)
    variances = np.zeros(len(slopes))
    for _ in range(_SWEEPS):
        for k in range(len(slopes)):
            variances[k] = 0.0
            row = np.linalg.inv(noise + np.diag(variances))[k]
            variances[k] = max((row @ statistics / row[k]) ** 2 - 1 / row[k], 0.0)
    return np.asarray(errors * variances * np.linalg.solve(noise + np.diag(variances), statistics))
