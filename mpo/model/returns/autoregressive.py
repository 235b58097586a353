"""Returns that depend on earlier ones: the vector autoregressive model."""

from __future__ import annotations

from functools import cached_property
from typing import Annotated

import numpy as np

from mpo import ceilings
from mpo.model.matrix import Array, Matrix, square_root
from mpo.model.parameters import ParameterError, Schedule, Shape
from mpo.model.returns.base import ReturnModel
from mpo.model.returns.normal import Normal

ByLag = Annotated[Schedule, Shape(("lag", "asset"), broadcast=True)]


class Autoregressive(Normal):
    """r_t - mean = A_1 (r_t-1 - mean) + ... + A_p (r_t-p - mean) + e_t, in net returns.

    e_t is normal with `covariance`. A_j is `matrices[j]`, or the diagonal matrix `coefficients[j]`.
    `recent` has the last p returns, the latest first. Moments are conditional on them.
    """

    key = "autoregressive"
    coefficients: ByLag | None = None
    matrices: Annotated[Schedule, Shape(("lag", "asset", "asset"))] | None = None
    recent: ByLag | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.coefficients is None) == (self.matrices is None):
            raise ParameterError(
                "exactly one of `coefficients` and `matrices` is needed",
                "Write `coefficients: [0.3, 0.1]` for each asset's own lags.",
            )
        if ReturnModel.periods(self) > 1:
            raise ParameterError("an autoregression is the same in every period", "Give one value.")
        if self._radius >= 1 - 1e-9:
            raise ParameterError(
                f"the autoregression is not stable: it has a root of size {self._radius:.3g}",
                "Use smaller coefficients, or fit fewer lags to a longer history.",
            )

    @property
    def independent(self) -> bool:
        return not self.lags.any()

    @cached_property
    def lags(self) -> Array:
        """[A_1 ... A_p], side by side."""
        if self.matrices is not None:
            return np.hstack(list(self.matrices[0]))
        assert self.coefficients is not None
        return np.hstack([np.diag(row) for row in self.coefficients[0]])

    @cached_property
    def _radius(self) -> float:
        size, stacked = self.lags.shape
        companion = np.vstack([self.lags, np.eye(stacked - size, stacked)])
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def periods(self) -> int:
        """After this many periods the moments have settled, to rounding."""
        settling = 40 / -np.log(self._radius) if self._radius > 0 else 0.0
        return min(int(settling) + self.lags.shape[1] + 1, 10 * ceilings.HORIZON)

    def _advance(self, past: Array) -> Array:
        """The last p deviations from the mean, the latest first, one period on without noise."""
        return np.concatenate([self.lags @ past, past[: -len(self.lags)]])

    @cached_property
    def start(self) -> Array:
        """The `recent` returns less the mean, side by side."""
        if self.recent is None:
            return np.zeros(self.lags.shape[1])
        return np.asarray(self.recent[0] - self.mean[0]).ravel()

    @cached_property
    def _known(self) -> list[tuple[Array, Array, Array]]:
        size, stacked = self.lags.shape
        response = np.eye(stacked, size) @ self._roots[0].T
        return [(self._advance(self.start), response, self.covariance[0])]

    def _moments(self, period: int) -> tuple[Array, Array, Array]:
        """The stacked mean, its response to period 0's noise, and the return's covariance."""
        while len(self._known) <= period:
            mean, response, covariance = self._known[-1]
            response = self._advance(response)
            latest = response[: len(covariance)]
            self._known.append((self._advance(mean), response, covariance + latest @ latest.T))
        return self._known[period]

    def mean_at(self, period: int) -> Array:
        return 1 + self.mean[0] + self._moments(period)[0][: len(self.lags)]

    def covariance_at(self, period: int) -> Matrix:
        return Matrix.of(self._moments(period)[2])

    def response(self, lag: int) -> Array:
        """How a return moves with the standardised noise of `lag` periods before."""
        return self._moments(lag)[1][: len(self.lags)]

    def draw(self, generator: np.random.Generator, periods: Array) -> Array:
        """A path for the periods 0, 1, 2, ...; for any others, each row is a draw of its own."""
        size = len(self.lags)
        if not np.array_equal(periods, np.arange(len(periods))):
            roots = {t: square_root(self.covariance_at(t).array()) for t in set(periods.tolist())}
            noise = generator.standard_normal((len(periods), size))
            rows = zip(periods.tolist(), noise, strict=True)
            return np.array([self.mean_at(t) + e[: len(roots[t])] @ roots[t] for t, e in rows])
        noise = generator.standard_normal((len(periods), len(self._roots[0]))) @ self._roots[0]
        path = np.concatenate([noise[::-1].ravel(), self.start])  # the latest first
        for end in range(noise.size, 0, -size):
            path[end - size : end] += self.lags @ path[end : end + len(self.start)]
        return 1 + self.mean[0] + path[: noise.size].reshape(noise.shape)[::-1]
