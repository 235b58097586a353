"""The evidence on fitted signals: how they decay, and what should make a user doubt them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mpo.data.estimation import panel
from mpo.data.estimation.scores import LEAST_CHANGES, Scores
from mpo.data.estimation.signals import LEAST_RETURNS, Estimator, JointFit, Observed, SignalFit
from mpo.model.matrix import Array

SIGNIFICANT = 2.0  # a t-statistic
_LAGS = (1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233)
_HALF_LIVES_SHOWN = 4
_LEAST_LAG_SHOWN = 8
# By the number of periods ahead, the correlation with their return that no honest forecast has.
_INCREDIBLE = {1: 0.25, 2: 0.4, 3: 0.4, 5: 0.5, 10: 0.5, 21: 0.5, 63: 0.6}
_OVERLAPPING = 0.7  # a correlation between two signals' shocks
_STALE_GAPS = 3  # usual gaps between values
_OUTLYING_RANGES = 5  # of the middle 98% of values
_MATERIAL_SHARE = 0.1  # of the mean square of forecasts
_SHOWN = 6


def decay_curves(estimator: Estimator) -> dict[str, dict[str, list[Any]]]:
    """For each signal and some lags: its autocorrelation, and the return that one unit predicts.

    The return at lag 1 is the first after the value. None marks what cannot be measured.
    """
    columns = "lags", "autocorrelation", "predicted", "predicted_stderr"
    curves: dict[str, dict[str, list[Any]]] = {}
    reach = {}
    for name, half_life in estimator.half_lives.items():
        curves[name] = {column: [] for column in columns}
        reach[name] = max(_HALF_LIVES_SHOWN * half_life.value, _LEAST_LAG_SHOWN)
    longest = min(max(reach.values()), len(estimator.returns) / 4)
    for lag in (lag for lag in _LAGS if lag <= longest):
        names, slopes, covariance = estimator.slopes(lag)
        predicted = dict(zip(names, slopes.tolist(), strict=True))
        errors = dict(zip(names, np.sqrt(covariance.diagonal()).tolist(), strict=True))
        for name in (name for name in curves if lag <= reach[name]):
            curve = curves[name]
            curve["lags"].append(lag)
            curve["autocorrelation"].append(_autocorrelation(estimator.signals[name].scores, lag))
            curve["predicted"].append(predicted.get(name))
            curve["predicted_stderr"].append(errors.get(name))
    return curves


def _autocorrelation(scores: Scores, lag: int) -> float | None:
    used = scores.fresh[lag:] & scores.fresh[:-lag]
    if used.any(axis=1).sum() < LEAST_CHANGES:
        return None
    return panel.correlation(scores.values[lag:], scores.values[:-lag], used)[0]


def doubts(estimator: Estimator, fit: JointFit) -> list[str]:
    """Warnings about the signals, the gravest first."""
    found = []
    for name, signal in estimator.signals.items():
        if not signal.from_prices:
            found += _look_ahead(name, signal.scores, estimator.returns)
    for name, signal in estimator.signals.items():
        found += _noise(name, signal, fit, estimator.returns)
        found += _size(name, signal, fit.signals[name], estimator.returns)
        found += _unmeasured_decay(name, signal, fit.signals[name])
    return found


def _look_ahead(name: str, scores: Scores, returns: Array) -> list[str]:
    totals = np.cumsum(np.nan_to_num(returns), axis=0)
    counts = np.cumsum(~np.isnan(returns), axis=0)
    suspects = []
    for ahead, limit in _INCREDIBLE.items():
        if 10 * ahead > len(returns):
            break
        used = scores.fresh[:-ahead] & (counts[ahead:] - counts[:-ahead] == ahead)
        if used.any(axis=1).sum() < max(LEAST_CHANGES, 10 * ahead / scores.usual_gap):
            continue
        future = totals[ahead:] - totals[:-ahead]
        value, stderr = panel.correlation(scores.values[:-ahead], future, used, ahead - 1)
        if abs(value) - SIGNIFICANT * stderr > limit:
            suspects.append((abs(value), ahead))
    if not suspects:
        return []
    value, ahead = max(suspects)
    span = "the next period's return" if ahead == 1 else f"the return of the next {ahead} periods"
    return [
        f"The values of the signal '{name}' look like future returns (look-ahead): their "
        f"correlation with {span} is {value:.2f}. Date each value by the day on which it was "
        "known. Until then, trust no result that uses it."
    ]


def _noise(name: str, signal: Observed, joint: JointFit, returns: Array) -> list[str]:
    fit = joint.signals[name]
    statistic = fit.t_statistic
    if statistic is None or fit.raw_scale is None:
        if signal.scale is not None:
            return []
        return [
            f"The signal '{name}' moves too slowly for this history to show that it is better "
            "than noise, so it is given no weight. State its `scale`, or use a longer history."
        ]
    periods = signal.returns_seen(returns)[-1]
    evidence = f"its t-statistic is {statistic:.1f} over {periods:,} periods"
    if abs(statistic) >= SIGNIFICANT:
        if statistic * (signal.scale or 0.0) >= 0:
            return []
        return [f"The signal '{name}' has predicted the opposite of its `scale`: {evidence}."]
    overlapping = [
        f"'{second}'"
        for (first, second), between in joint.correlations.items()
        if first == name and abs(between.value) > _OVERLAPPING
    ]
    beside = f" beside {' and '.join(overlapping)}, which it overlaps" if overlapping else ""
    outcome = "Its stated `scale` is used all the same."
    if signal.scale is None:
        outcome = "Its scale is shrunk, but may still be chance."
    if fit.scale == 0:
        outcome = "It is given no weight."
    return [f"The signal '{name}' is no better than noise{beside}: {evidence}. {outcome}"]


def _size(name: str, signal: Observed, fit: SignalFit, returns: Array) -> list[str]:
    used = signal.scores.known & ~np.isnan(returns)
    if signal.scale is None or used.any(axis=1).sum() < LEAST_RETURNS:
        return []
    added = np.sqrt(np.mean(fit.expected(signal.scores)[used] ** 2))
    if added <= returns[used].std() / 2:
        return []
    return [
        f"The signal '{name}' typically adds {added:.2%} to a period's expected return, and "
        f"returns vary by {returns[used].std():.2%}. If its values are percentages or annual "
        "figures, write `scale: 1%` or `scale: 1 a year`."
    ]


def _unmeasured_decay(name: str, signal: Observed, fit: SignalFit) -> list[str]:
    half_life = fit.half_life
    if signal.half_life is not None or half_life.stderr is not None or half_life.value < 0.5:
        return []
    is_slow = half_life.value > signal.scores.usual_gap
    cause = "does not decay within the history" if is_slow else "is gone by its next value"
    return [
        f"The signal '{name}' {cause}, so its half-life is taken as {half_life.value:,.1f} "
        "periods. State `half_life` if you know it."
    ]


def gaps_in_cover(name: str, scores: Scores, assets: Array) -> list[str]:
    """Warnings of the assets that have no value at the last date, or only an old one."""
    found = []
    if len(lacking := assets[~scores.known[-1]]):
        found.append(f"The signal '{name}' has no value for {_listed(lacking)}, and adds 0 there.")
    ages = np.nan_to_num(scores.times[-1] - scores.made[-1])
    stale = ages > _STALE_GAPS * max(scores.usual_gap, 1.0)
    if stale.any():
        found.append(
            f"The signal '{name}' is stale for {_listed(assets[stale])}: the latest value is up "
            f"to {ages.max():,.0f} periods old, and counts for as much as its half-life leaves."
        )
    return found


def outliers(name: str, scores: Scores, dates: pd.DatetimeIndex, assets: Array) -> list[str]:
    """A warning of a value that is so far from all the others that it may be a mistake."""
    rows, columns = np.nonzero(scores.fresh)
    values = scores.values[rows, columns]
    low, middle, high = np.quantile(values, [0.01, 0.5, 0.99], method="nearest")
    worst = np.abs(values - middle).argmax()
    if high == low or abs(values[worst] - middle) <= _OUTLYING_RANGES * (high - low):
        return []
    return [
        f"The signal '{name}' is {values[worst]:.4g} for {assets[columns[worst]]} on "
        f"{dates[rows[worst]]:%Y-%m-%d}, and 98% of its values are from {low:.4g} to {high:.4g}. "
        "One such value can decide the estimates and the trades. Correct it, or use ranks."
    ]


def decaying_forecasts(scores: Scores, horizon: int | None) -> list[str]:
    """A warning that forecasts, which a plan holds fixed, have not lasted for its horizon."""
    if scores.changes[-1] < LEAST_CHANGES or horizon == 1:
        return []
    moving = np.sum((scores.values - scores.levels)[scores.fresh] ** 2)
    if moving < _MATERIAL_SHARE * np.sum(scores.values[scores.fresh] ** 2):
        return []
    half_life = scores.half_life(demean=True).value
    if half_life >= min(horizon or np.inf, scores.times[-1]):
        return []
    span = f"all {horizon:,} periods of the horizon" if horizon else "ever"
    return [
        f"The forecasts decay, with a half-life of about {half_life:,.1f} periods, but "
        f"`returns.forecasts` holds them fixed for {span}. That overstates the profit. "
        "Give the file under `signals` instead, where it adds to the mean and decays: "
        "`signals: {alpha: {file: FILE, scale: 1}}`."
    ]


def _listed(names: Array) -> str:
    more = [f"and {len(names) - _SHOWN:,} more"] if len(names) > _SHOWN else []
    return ", ".join([*names[:_SHOWN], *more])
