"""What one more dollar is worth to an account, beyond what its policy's step believes.

Scaling an account up scales its trades. So the error in the worth of its value W is the sum of the
policy's later errors in valuing its own holdings. Those are fitted as (a + b W) W in each period.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mpo.model.matrix import Array


@dataclass(frozen=True, eq=False)
class Observed:
    """One period of some training paths."""

    values: Array
    errors: Array  # the expected cost of the decision at the next costates, less what the step took
    growth: Array  # of the value, on each of the fresh draws


@dataclass(frozen=True, eq=False)
class WorthCorrection:
    levels: Array
    slopes: Array

    @staticmethod
    def fit(periods: list[Observed], discount: float) -> WorthCorrection:
        levels, slopes = np.zeros((2, len(periods) + 1))
        for t, period in reversed(list(enumerate(periods))):
            is_sound = period.values > 0
            if not is_sound.any():
                continue
            values, growth = period.values[is_sound], period.growth[:, is_sound]
            errors = period.errors[is_sound] / values
            spread = values - values.mean()
            slope = spread @ errors / (spread @ spread + len(values) * (0.01 * values.mean()) ** 2)
            levels[t] = errors.mean() - slope * values.mean()
            levels[t] += discount * growth.mean() * levels[t + 1]
            slopes[t] = slope + discount * (growth**2).mean() * slopes[t + 1]
        return WorthCorrection(levels, slopes)

    def __call__(self, period: int, values: Array) -> Array:
        """To be added to every costate of each path."""
        return np.asarray(self.levels[period] + self.slopes[period] * values)[:, None]
