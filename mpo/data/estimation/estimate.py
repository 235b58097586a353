"""From a table of history to the mean and covariance of one period's returns."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import pandas as pd

from mpo.data.estimation import moments
from mpo.data.prices.calendar import Calendar, align
from mpo.data.prices.periods import Frequency
from mpo.data.prices.table import PriceTable
from mpo.errors import InputError
from mpo.model.parameters import PerTime

_LEAST_ROWS = 2
_NAMES_SHOWN = 8
# The average number of periods in a joint return: what holidays explain, and the most that is used.
_USUAL_JOINT_PERIOD = 1.15
_LONGEST_JOINT_PERIOD = 2.5


@dataclass(frozen=True)
class Estimation:
    """Which history to use, and how. `window` and `half_life` count periods."""

    frequency: Frequency | None = None
    start: datetime.date | None = None
    end: datetime.date | None = None
    window: Annotated[int, PerTime.LENGTH] | None = None
    covariance: Literal["sample", "exponential", "ledoit_wolf", "factor"] = "sample"
    half_life: Annotated[float, PerTime.LENGTH] | None = None
    factors: int | None = None
    mean: Literal["sample", "exponential"] = "sample"
    mean_shrinkage: float | Literal["james_stein"] = 0.0
    missing: Literal["common", "pairwise"] = "common"

    def __post_init__(self) -> None:
        shrinkage = self.mean_shrinkage
        if "exponential" in (self.mean, self.covariance) and not (self.half_life or 0) > 0:
            key, cause = "half_life", "exponential weights need a positive half-life"
            remedy = "Give it in periods, such as `half_life: 36`."
        elif self.covariance == "factor" and (self.factors or 0) < 1:
            key, cause = "factors", "a factor model needs one factor or more"
            remedy = "Give their number, such as `factors: 5`."
        elif self.window is not None and self.window < _LEAST_ROWS:
            key, cause = "window", f"a window of {self.window} is too short"
            remedy = f"Give {_LEAST_ROWS} periods or more."
        elif self.start and self.end and self.start > self.end:
            key, cause = "start", f"{self.start} is after the end, {self.end}"
            remedy = "Swap them."
        elif shrinkage != "james_stein" and (isinstance(shrinkage, str) or not 0 <= shrinkage <= 1):
            key, cause = "mean_shrinkage", f"{shrinkage} is not a shrinkage"
            remedy = "Give a number from 0 to 1, or james_stein."
        else:
            return
        raise InputError(cause, key=f"returns.{key}", remedy=remedy)


@dataclass(frozen=True)
class Fit:
    """Either `covariance`, or the factor form loadings @ loadings.T + diag(specific)."""

    mean: np.ndarray
    covariance: np.ndarray | None = None
    loadings: np.ndarray | None = None
    specific: np.ndarray | None = None


def period_returns(table: PriceTable, frequency: Frequency | None = None) -> pd.DataFrame:
    """Net simple returns, with a row for each whole period, dated by its last observation."""
    returns, _ = align(table.frame, table.kind, frequency).joint_returns()
    return returns


def sample(calendar: Calendar, window: int | None) -> tuple[pd.DataFrame, list[str]]:
    """The last `window` returns, each row over one time for all assets, and warnings about them.

    Returns are compounded over each other's holidays. Where gaps are so many that this would
    give periods of quite another length, the returns that span one are left out instead.
    """
    recent = slice(-window if window else None, None)
    returns, lengths = calendar.joint_returns()
    returns = returns.dropna(how="all").iloc[recent]
    length = lengths[returns.index].mean() if len(returns) else 1.0
    if length <= _USUAL_JOINT_PERIOD:
        return returns, []
    remedy = "A coarser `returns.frequency` avoids that."
    if length <= _LONGEST_JOINT_PERIOD:
        return returns, [
            f"The assets so seldom all have a price that a return covers {length:.1f} "
            f"{calendar.frequency} periods on average, which overstates means and risk. {remedy}"
        ]
    returns = calendar.frame.where(calendar.spans == 1).dropna(how="all").iloc[recent]
    return returns, [
        f"The assets seldom all have a price, so returns that span a gap are left out. {remedy}"
    ]


def select(returns: pd.DataFrame, estimation: Estimation) -> tuple[pd.DataFrame, list[str]]:
    """The rows to estimate from, and notes on which they are and what shortened them."""
    start, end = (day and day.isoformat() for day in (estimation.start, estimation.end))
    chosen = returns.dropna(how="all").loc[start:end]
    if estimation.window:
        chosen = chosen.iloc[-estimation.window :]
    if len(chosen) < _LEAST_ROWS:
        cause = f"there are {len(chosen)} periods of returns, and {_LEAST_ROWS} are needed"
        if len(returns) < _LEAST_ROWS or not (start or end):
            raise InputError(cause, remedy="Use a longer history, or a finer `returns.frequency`.")
        raise InputError(
            f"from {start or 'the start'} to {end or 'the end'} {cause}",
            remedy=f"Set `returns.start` and `returns.end` within {_span(returns)}.",
        )
    known = chosen.notna().to_numpy()
    if len(scarce := chosen.columns[known.sum(axis=0) < _LEAST_ROWS]):
        raise InputError(
            f"from {_span(chosen)} there are fewer than {_LEAST_ROWS} returns for "
            f"{_listed(list(map(str, scarce)))}",
            remedy="Leave them out of `assets`, or change the dates or `returns.frequency`.",
        )
    short = _short_histories(chosen, known)
    used = chosen.loc[known.all(axis=1)] if estimation.missing == "common" else chosen
    if len(used) < _LEAST_ROWS:
        raise InputError(
            f"the assets share {len(used)} periods, and {_LEAST_ROWS} are needed: {short}",
            remedy="Leave some out of `assets`, or set `returns.missing: pairwise`.",
        )
    notes = [f"Estimated from {len(used):,} periods of returns, {_span(used)}."]
    if len(used) < len(chosen):
        notes.append(
            f"{len(chosen) - len(used):,} of {len(chosen):,} periods are left out: {short}."
        )
    elif short:
        notes.append(f"Each pair of assets uses the periods that it shares: {short}.")
    if len(used) <= used.shape[1] and estimation.covariance in ("sample", "exponential"):
        notes.append(
            f"With {used.shape[1]:,} assets and {len(used):,} periods the covariance is singular, "
            "so some portfolios look riskless. Try `returns.covariance: ledoit_wolf`."
        )
    return used, notes


def fit(values: np.ndarray, estimation: Estimation, with_risk: bool = True) -> Fit:
    """The mean and a positive semidefinite covariance of rows x assets, the oldest row first.

    Without `with_risk`, only the mean is estimated.
    """
    known = None
    if not np.isfinite(values).all():
        if np.isinf(values).any():
            raise InputError(
                "a return is a total loss or is infinite, so no moments can be estimated",
                remedy="Correct it, or leave out its asset or its date.",
            )
        if estimation.missing == "common":
            values = values[~np.isnan(values).any(axis=1)]
        else:
            known = ~np.isnan(values)
            values = np.where(known, values, 0.0)
    if (len(values) if known is None else known.sum(axis=0).min()) < _LEAST_ROWS:
        raise InputError(
            f"an asset has fewer than {_LEAST_ROWS} returns to estimate from",
            remedy="Use a longer history, or leave the asset out.",
        )
    decay = None
    if "exponential" in (estimation.mean, estimation.covariance) and estimation.half_life:
        ages = np.arange(len(values))[::-1] / estimation.half_life
        decay = 0.5 ** np.minimum(ages, 400)
    mean_weights = decay if estimation.mean == "exponential" else None
    risk_weights = decay if estimation.covariance == "exponential" else None
    centre = _mean(values, known, risk_weights)
    mean = centre if mean_weights is risk_weights else _mean(values, known, mean_weights)
    deviations = values - centre if known is None else (values - centre) * known
    if shrinkage := estimation.mean_shrinkage:
        if isinstance(shrinkage, str):
            shrinkage = _james_stein(mean, deviations, known, mean_weights)
        mean = mean + shrinkage * (mean.mean() - mean)
    if not with_risk:
        return Fit(mean)
    if estimation.covariance == "factor":
        loadings, specific = moments.principal_factors(deviations, known, estimation.factors or 1)
        return Fit(mean, loadings=loadings, specific=specific)
    if estimation.covariance == "ledoit_wolf":
        return Fit(mean, moments.ledoit_wolf(deviations, known))
    return Fit(mean, moments.covariance(deviations, known, risk_weights))


def _mean(values: np.ndarray, known: np.ndarray | None, weights: np.ndarray | None) -> np.ndarray:
    weights = np.ones(len(values)) if weights is None else weights
    return weights @ values / (weights.sum() if known is None else weights @ known)


def _james_stein(
    mean: np.ndarray, deviations: np.ndarray, known: np.ndarray | None, weights: np.ndarray | None
) -> float:
    """The share of the spread of the means that is sampling noise, times (n - 3) / (n - 1)."""
    assets, spread = len(mean), np.sum((mean - mean.mean()) ** 2)
    if assets <= 3 or spread == 0:
        return 0.0
    present = np.ones(deviations.shape) if known is None else known
    common = deviations.sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    relative = (deviations - common[:, None]) * present
    variances = np.sum(relative**2, axis=0) / (present.sum(axis=0) - 1)
    weights = np.ones(len(deviations)) if weights is None else weights
    noise = np.sum(variances * (weights**2 @ present) / (weights @ present) ** 2)
    return float(min(1.0, (assets - 3) / (assets - 1) * noise / spread))


def _span(returns: pd.DataFrame) -> str:
    return f"{returns.index[0]:%Y-%m-%d} to {returns.index[-1]:%Y-%m-%d}"


def _listed(items: list[str], separator: str = ", ") -> str:
    more = [f"and {len(items) - _NAMES_SHOWN:,} more"] if len(items) > _NAMES_SHOWN else []
    return separator.join(items[:_NAMES_SHOWN] + more)


def _short_histories(returns: pd.DataFrame, known: np.ndarray) -> str:
    """The assets that lack returns, the shortest history first, and where they lack them."""
    described = []
    counts = known.sum(axis=0)
    for column in np.argsort(counts, kind="stable")[: np.count_nonzero(counts < len(known))]:
        first, last = np.flatnonzero(known[:, column])[[0, -1]]
        gaps = last - first + 1 - counts[column]
        faults = [f"starts {returns.index[first]:%Y-%m-%d}"] if first else []
        faults += [f"ends {returns.index[last]:%Y-%m-%d}"] if last < len(known) - 1 else []
        faults += [f"has {gaps:,} gap{'s' * int(gaps > 1)}"] if gaps else []
        described.append(f"{returns.columns[column]} {' and '.join(faults)}")
    return _listed(described, "; ")
