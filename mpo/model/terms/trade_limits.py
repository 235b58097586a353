"""Limits on the trade u, at t = 0..T-1."""

from __future__ import annotations

from collections.abc import Collection
from typing import Annotated, Any

import numpy as np

from mpo.model.form import Form, Usage
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.parameters import (
    Allowance,
    Cap,
    ParameterError,
    PerTime,
    Schedule,
    Shape,
    Volume,
    require_one,
)
from mpo.model.term import Limit, Step
from mpo.model.terms.ranges import Range, range_constraints, range_excess

Size = Annotated[
    Schedule, Shape(("asset",), minimum=0, missing=np.inf, riskless=np.inf, per_time=PerTime.ADDS)
]


class _TradeRange(Limit):
    on_trades = True

    def limits(self, period: int) -> Range:
        raise NotImplementedError

    def excess(self, step: Step) -> Array:
        return range_excess(step.trades, self.limits(step.period))

    def constraints(self, step: Step) -> list[Any]:
        return range_constraints(step.trades, self.limits(step.period), step.unit)

    def form(self, form: Form) -> None:
        form.box(form.trades, *self.limits(form.period))


class TradeSize(_TradeRange):
    """-sell <= u <= buy. `max` caps both sides."""

    key = "trade_size"
    max: Size | None = None
    buy: Size | None = None
    sell: Size | None = None

    def __post_init__(self) -> None:
        require_one(self, "max", "buy", "sell")

    def limits(self, period: int) -> Range:
        both, buy, sell = (
            np.inf if side is None else side[period] for side in (self.max, self.buy, self.sell)
        )
        return -np.minimum(both, sell), np.minimum(both, buy)


class Participation(_TradeRange):
    """|u| <= max × volume. The volume comes from the price files unless it is given."""

    key = "participation"
    max: Cap
    volume: Volume

    @classmethod
    def implied(cls, given: Collection[str]) -> dict[str, str]:
        return {"volume": "from_prices"}

    def __post_init__(self) -> None:
        if any(((item < 0) | ((item > 1) & np.isfinite(item))).any() for item in self.max.items):
            raise ParameterError("`max` is a share of the volume", "Write it like 5%.")

    def limits(self, period: int) -> Range:
        share = self.max[period]
        size = np.full(len(share), np.inf)
        np.multiply(share, self.volume[period], out=size, where=np.isfinite(share))
        return -size, size


class NoTrade(_TradeRange):
    """u = 0 for the listed assets."""

    key = "no_trade"
    assets: Annotated[Schedule, Shape(("asset",), members=True)]

    def limits(self, period: int) -> Range:
        size = np.where(self.assets[period] > 0, 0.0, np.inf)
        return -size, size


class Turnover(Limit):
    """||u||_1 <= max: purchases plus sales."""

    key = "turnover"
    on_trades = True
    max: Allowance

    def excess(self, step: Step) -> Array:
        return np.abs(step.trades).sum(axis=-1) - self.max[step.period]

    def constraints(self, step: Step) -> list[Any]:
        return [cp.norm1(step.trades) <= self.max[step.period] / step.unit]

    def form(self, form: Form) -> None:
        form.budget(self.max[form.period], Usage(form.trades, 1.0, 1.0))
