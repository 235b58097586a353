"""Limits on the risk of the post-trade holdings z over the next period."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np

from mpo.model.algebra import Affine
from mpo.model.form import Form
from mpo.model.lazy import cp
from mpo.model.matrix import Array, Matrix
from mpo.model.parameters import Allowance, Amount, Deviation, ParameterError, Schedule, Shape
from mpo.model.pieces import Cone
from mpo.model.term import Limit, Step
from mpo.model.terms.holding_costs import OfVariance, deviation


class Variance(Limit):
    """z'Σz <= max, for the model's Σ or for each covariance of `scenarios`."""

    key = "variance"
    max: Allowance
    scenarios: (
        Annotated[Schedule, Shape(("scenario", "asset", "asset"), semidefinite=True)] | None
    ) = None

    def _covariances(self, period: int, own: Matrix) -> list[Matrix]:
        return [own] if self.scenarios is None else list(map(Matrix.of, self.scenarios[period]))

    def _radius(self, period: int) -> float:
        return float(np.sqrt(self.max[period]))

    def excess(self, step: Step) -> Array:
        covariances = self._covariances(step.period, step.covariance)
        worst = np.max([deviation(each, step.post_trade) for each in covariances], axis=0)
        return worst - self._radius(step.period)

    def constraints(self, step: Step) -> list[Any]:
        return [
            cp.norm(each.root() @ step.post_trade) <= self._radius(step.period) / step.unit
            for each in self._covariances(step.period, step.covariance)
        ]

    def form(self, form: Form) -> None:
        for each in self._covariances(form.period, form.covariance):
            form.ball(form.post_trade.times(each.root()), self._radius(form.period))


class Volatility(OfVariance, Limit):
    """sqrt(z'Σz) <= max v, for the value v."""

    key = "volatility"
    max: Deviation

    def excess(self, step: Step) -> Array:
        return np.asarray(np.sqrt(self.variance(step)) - self.max[step.period] * step.value[:, 0])

    def constraints(self, step: Step) -> list[Any]:
        return [cp.norm(self.swings(step)) <= self.max[step.period] * step.value]

    def form(self, form: Form) -> None:
        allowed = form.value.times(np.atleast_1d(self.max[form.period]))
        form.piece(Cone(Affine.stack([allowed, self.swing_rows(form)])))


class TrackingError(Volatility):
    """The standard deviation of the gain less the benchmark's <= max v."""

    key = "tracking_error"
    active: bool = True

    def __post_init__(self) -> None:
        if not self.active:
            raise ParameterError("a tracking error is always active", "Use `volatility`.")


class _Sampled(Limit):
    """A limit on a fixed set of draws from the return model."""

    max: Amount
    samples: int = 200
    seed: int = 0

    def __post_init__(self) -> None:
        if not 2 <= self.samples <= 100_000 or self.seed < 0:
            raise ParameterError("`samples` must be from 2 to 100,000, and `seed` at least 0")

    def _returns(self, source: Step | Form) -> Array:
        assert source.returns is not None
        return source.returns.scenarios(source.period, self.samples, self.seed)


class Downside(_Sampled):
    """The mean of ((r - mean r)'z)-^2 over the samples <= max."""

    key = "downside"

    def _surprises(self, step: Step) -> Array:
        return (self._returns(step) - step.returns.mean_at(step.period)) / np.sqrt(self.samples)

    def excess(self, step: Step) -> Array:
        shortfall = np.minimum(step.post_trade @ self._surprises(step).T, 0)
        return np.linalg.norm(shortfall, axis=-1) - np.sqrt(self.max[step.period])

    def constraints(self, step: Step) -> list[Any]:
        shortfall = cp.neg(self._surprises(step) @ step.post_trade)
        return [cp.norm(shortfall) <= np.sqrt(self.max[step.period]) / step.unit]


class ConditionalValueAtRisk(_Sampled):
    """The mean loss (1 - r)'z over the worst 1 - level of the samples <= max."""

    key = "cvar"
    level: float = 0.95

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.level < 1:
            raise ParameterError(f"the level is {self.level:g}", "Use a fraction, such as 0.95.")

    def excess(self, step: Step) -> Array:
        losses = -np.sort(step.post_trade @ (self._returns(step) - 1).T, axis=-1)
        tail = (1 - self.level) * self.samples
        return losses @ np.clip(tail - np.arange(self.samples), 0, 1) / tail - self.max[step.period]

    def constraints(self, step: Step) -> list[Any]:
        losses, threshold = (1 - self._returns(step)) @ step.post_trade, cp.Variable()
        beyond = cp.sum(cp.pos(losses - threshold)) / ((1 - self.level) * self.samples)
        return [threshold + beyond <= self.max[step.period] / step.unit]

    def form(self, form: Form) -> None:
        tail = (1 - self.level) * self.samples
        losses = form.post_trade.times((1 - self._returns(form)) / tail)
        form.largest(losses, tail, dollars=float(self.max[form.period]))
