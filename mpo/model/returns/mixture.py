"""Heavy-tailed returns with the first two moments of another model."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from mpo.model.matrix import Array, Matrix, is_semidefinite, square_root
from mpo.model.parameters import ByPeriod, ParameterError, Schedule
from mpo.model.returns.base import ReturnModel, at, correlated
from mpo.model.returns.lognormal import relative_moments


class Mixture(ReturnModel):
    """A lognormal whose log covariance is `scale` times larger with probability `probability`.

    Both components have the mean of `base`. The calm one's log covariance S solves
    (1 - probability) exp(S) + probability exp(scale S) = E[r r'] / (E[r] E[r]'), entry by entry.
    """

    key = "mixture"
    base: ReturnModel
    probability: float = 0.2
    scale: float = 10.0

    def __post_init__(self) -> None:
        if not (0 < self.probability < 1 and 1 <= self.scale <= 1000):
            raise ParameterError("`probability` must be between 0 and 1, and `scale` 1 to 1,000")

    @cached_property
    def _log_covariance(self) -> Schedule | None:
        relative = relative_moments(self.base)
        if any((item <= -1).any() for item in relative.items):
            return None
        solved = relative.map(self._solve)
        return solved if all(is_semidefinite(item, 1e-13) for item in solved.items) else None

    def _solve(self, relative: Array) -> Array:
        """Newton's method, from above the root of a convex increasing function."""
        p, scale = self.probability, self.scale
        root = np.log1p(relative) / (1 - p + p * scale)
        for _ in range(200):
            calm, wild = (1 - p) * np.expm1(root), p * np.expm1(scale * root)
            step = (calm + wild - relative) / (calm + 1 - p + scale * (wild + p))
            root = root - step
            if np.abs(step).max() <= 1e-15 * np.abs(root).max():
                break
        return root

    @cached_property
    def _parts(self) -> tuple[Schedule, Schedule, Schedule]:
        """The means, and the calm component's variances and root, by period."""
        periods = range(self.periods())
        share = 1 - self.probability + self.probability * self.scale
        calm = self._log_covariance or ByPeriod(
            tuple(self.covariance_at(t).array() / share for t in periods)
        )
        means = ByPeriod(tuple(map(self.mean_at, periods)))
        return means, calm.map(np.diag), calm.map(square_root)

    def mean_at(self, period: int) -> Array:
        return self.base.mean_at(period)

    def covariance_at(self, period: int) -> Matrix:
        return self.base.covariance_at(period)

    def draw(self, generator: np.random.Generator, periods: Array) -> Array:
        means, variances, roots = self._parts
        normal = correlated(generator, roots, periods)
        scale = np.where(generator.random((len(periods), 1)) < self.probability, self.scale, 1.0)
        if self._log_covariance is None:
            return at(means, periods) + np.sqrt(scale) * normal
        logs = np.sqrt(scale) * normal - scale * at(variances, periods) / 2
        return at(means, periods) * np.exp(logs)

    def notes(self) -> list[str]:
        if self._log_covariance is None:
            return ["No lognormal mixture has these moments, so a mixture of normals is drawn."]
        return []
