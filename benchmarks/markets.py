"""Seeded markets, and their price files."""

from pathlib import Path

import numpy as np
import pandas as pd


def dated(values: np.ndarray, frequency: str) -> pd.DataFrame:
    """A table with a row a date from 1990, and a column an asset."""
    dates = pd.date_range("1990-01-01", periods=len(values), freq=frequency, name="date")
    return pd.DataFrame(values, dates, [f"S{k:03}" for k in range(values.shape[1])])


def write_prices(folder: Path, returns: np.ndarray, frequency: str) -> str:
    """Write prices.csv, and returns.csv with each return dated by the start of its period."""
    prices = 100 * np.vstack([np.ones(returns.shape[1]), np.cumprod(1 + returns, axis=0)])
    dated(prices, frequency).to_csv(folder / "prices.csv")
    last = np.zeros(returns.shape[1])  # a row for the date on which the last trade is valued
    dated(np.vstack([returns, last]), frequency).to_csv(folder / "returns.csv")
    return str(folder / "prices.csv")


def monthly_stocks(folder: Path) -> str:
    """The price file of 20 stocks with one common factor, over 35 years."""
    random = np.random.default_rng(0)
    months = 420
    returns = 0.008 + 0.04 * random.standard_normal((months, 1)) * random.uniform(0.5, 1.5, 20)
    returns += 0.06 * random.standard_normal((months, 20))
    return write_prices(folder, returns, "MS")


def daily_risk(assets: int, factors: int) -> tuple[np.ndarray, np.ndarray]:
    """Loadings (factors, assets), of which the first are the market's, and specific deviations."""
    random = np.random.default_rng(0)
    loadings = random.normal(0, 0.005 / np.sqrt(factors), (factors, assets))
    loadings[0] = 0.01 * random.uniform(0.7, 1.3, assets)
    return loadings, random.uniform(0.01, 0.02, assets)


def daily_surprises(
    random: np.random.Generator, days: int, loadings: np.ndarray, specific: np.ndarray
) -> np.ndarray:
    """Returns with mean zero and that risk, with a row a day."""
    common = random.standard_normal((days, len(loadings))) @ loadings
    return common + specific * random.standard_normal(common.shape)
