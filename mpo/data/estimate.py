"""From a table of history to the mean and covariance of one period's returns."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from mpo.data.prices import PriceTable

Frequency = Literal["daily", "weekly", "monthly", "quarterly", "yearly"]


@dataclass(frozen=True)
class Estimation:
    frequency: Frequency | None = None
    start: datetime.date | None = None
    end: datetime.date | None = None
    window: int | None = None
    covariance: Literal["sample", "exponential", "ledoit_wolf", "factor"] = "sample"
    half_life: float | None = None
    factors: int | None = None
    mean: Literal["sample", "exponential"] = "sample"
    mean_shrinkage: float | Literal["james_stein"] = 0.0
    missing: Literal["common", "pairwise"] = "common"


@dataclass(frozen=True)
class Fit:
    mean: np.ndarray
    covariance: np.ndarray | None = None
    loadings: np.ndarray | None = None
    specific: np.ndarray | None = None


def period_returns(table: PriceTable, frequency: Frequency | None = None) -> pd.DataFrame:
    raise NotImplementedError


def periods_per_year(index: pd.DatetimeIndex) -> float:
    raise NotImplementedError


def select(returns: pd.DataFrame, estimation: Estimation) -> tuple[pd.DataFrame, list[str]]:
    raise NotImplementedError


def fit(values: np.ndarray, estimation: Estimation) -> Fit:
    raise NotImplementedError
