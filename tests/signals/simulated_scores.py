"""Returns and scores with a known truth."""

import numpy as np
import pandas as pd

VOLATILITY = 0.01


def simulate(seed, dates, assets, half_lives=(10,), scales=(5e-4,), with_return=0.0, between=0.0):
    """Returns, and scores of deviation 1. Row t of the scores predicts row t + 1 of the returns.

    Half of the returns' variance, and of the scores', is common to all assets. `with_return` is
    the first score's correlation with the surprise, and `between` that of the scores' own noise.
    """
    generator = np.random.default_rng(seed)

    def shocks():
        own = generator.standard_normal((dates, assets))
        return (own + generator.standard_normal((dates, 1))) / np.sqrt(2)

    surprises = shocks()
    shared = shocks()
    returns = VOLATILITY * surprises + generator.normal(3e-4, 3e-4, assets)
    scores = []
    for half_life, scale in zip(half_lives, scales, strict=True):
        if scores:
            shock = between * shared + np.sqrt(1 - between**2) * shocks()
        else:
            shock = with_return * surprises + np.sqrt(1 - with_return**2) * shared
        kept = 0.5 ** (1 / half_life)
        values = shock.copy()
        for t in range(1, dates):
            values[t] = kept * values[t - 1] + np.sqrt(1 - kept**2) * shock[t]
        returns[1:] += scale * values[:-1]
        scores.append(values)
    return returns, scores


def framed(values):
    dates = pd.bdate_range("2015-01-05", periods=len(values), name="date")
    return pd.DataFrame(values, dates, [f"S{number}" for number in range(values.shape[1])])
