"""Writes configs/skaf2009/log_covariance.csv: a seeded draw from the recipe of section 5.1."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

FOLDER = Path(__file__).resolve().parent.parent / "configs" / "skaf2009"


def log_covariance(seed: int) -> np.ndarray:
    """A month's covariance of log returns, in which the least correlation is -0.1."""
    root = np.random.default_rng(seed).standard_normal((10, 10))

    def correlations(shift: float) -> np.ndarray:
        product = root @ root.T + shift
        return product / np.sqrt(np.outer(product.diagonal(), product.diagonal()))

    shift = brentq(lambda shift: correlations(shift).min() + 0.1, 0, 1e3)
    deviations = np.linspace(0, 0.4, 10)
    return correlations(shift) * np.outer(deviations, deviations) / 12


if __name__ == "__main__":
    assets = pd.read_csv(FOLDER / "assets.csv", index_col=0).index
    table = pd.DataFrame(log_covariance(0) + 0.0, assets, assets)
    table.to_csv(FOLDER / "log_covariance.csv", float_format="%.12g")
