"""Costs of the trade u. They are paid at t = 0..T, the closing trade included."""

from __future__ import annotations

from collections.abc import Collection
from typing import Annotated, Any

import numpy as np

from mpo.model.form import Form
from mpo.model.lazy import cp
from mpo.model.matrix import Array, Matrix
from mpo.model.parameters import ParameterError, PerTime, Rate, Schedule, Shape, Volume, require_one
from mpo.model.term import Cost, Step

Volatility = Annotated[
    Schedule,
    Shape(("asset",), minimum=0, riskless=0.0, per_time=PerTime.DEVIATION, estimate="volatility"),
]


class Spread(Cost):
    """buy'(u)+ + sell'(u)-. `rate` sets both sides."""

    key = "spread"
    at_end = True
    rate: Rate | None = None
    buy: Rate | None = None
    sell: Rate | None = None

    def __post_init__(self) -> None:
        require_one(self, "rate", "buy", "sell")
        if self.rate is not None and (self.buy is not None or self.sell is not None):
            raise ParameterError("`rate` is given with `buy` or `sell`", "Keep one or the other.")

    def rates(self, period: int) -> tuple[Array, Array]:
        """What a dollar bought, and a dollar sold, costs in each asset."""
        given = self.rate or self.buy or self.sell
        assert given is not None
        buy, sell = self.rate or self.buy, self.rate or self.sell
        none = np.zeros_like(given[period])
        return buy[period] if buy else none, sell[period] if sell else none

    def value(self, step: Step) -> Array:
        buy, sell = self.rates(step.period)
        return np.maximum(step.trades, 0) @ (buy + sell) - step.trades @ sell

    def expression(self, step: Step) -> Any:
        buy, sell = self.rates(step.period)
        return (buy + sell) @ cp.pos(step.trades) - sell @ step.trades

    def form(self, form: Form) -> None:
        form.kink(form.trades, *self.rates(form.period))


class Commission(Spread):
    """A broker's charge: buy'(u)+ + sell'(u)-. `rate` sets both sides."""

    key = "commission"


class Impact(Cost):
    """coefficient'|u|^power. With `volume`, the coefficient is divided by volume^(power - 1).

    `multiplier` gives the square-root law instead: the coefficient is then multiplier × volatility,
    the power is 1.5, and the volume and the volatility come from the price files unless given.
    """

    key = "impact"
    at_end = True
    coefficient: Rate | None = None
    power: float = 2.0
    volume: Volume | None = None
    multiplier: Rate | None = None
    volatility: Volatility | None = None

    @classmethod
    def implied(cls, given: Collection[str]) -> dict[str, str]:
        if "coefficient" in given or not {"multiplier", "volatility", "volume"} & set(given):
            return {}
        estimated = dict.fromkeys(("volume", "volatility"), "from_prices")
        return {"multiplier": "1", "power": "1.5", **estimated}

    def __post_init__(self) -> None:
        require_one(self, "coefficient", "multiplier")
        if self.coefficient is not None and (self.multiplier or self.volatility):
            raise ParameterError(
                "`coefficient` is given with `multiplier` or `volatility`, whose product it is",
                "Remove `coefficient`, and give `multiplier`.",
            )
        if self.power not in (1.5, 2.0):
            raise ParameterError(f"the power is {self.power:g}", "Use 2 or 1.5.")
        if self.volume is not None and any((item <= 0).any() for item in self.volume.items):
            raise ParameterError("a volume is zero", "Give the dollars traded in a period.")

    def weights(self, period: int) -> Array:
        volume = 1.0 if self.volume is None else self.volume[period]
        if self.coefficient is not None:
            return self.coefficient[period] / volume ** (self.power - 1)
        assert self.multiplier is not None and self.volatility is not None
        return self.multiplier[period] * self.volatility[period] / volume ** (self.power - 1)

    def value(self, step: Step) -> Array:
        powered = step.trades**2 if self.power == 2 else np.abs(step.trades) ** self.power
        return powered @ self.weights(step.period)

    def expression(self, step: Step) -> Any:
        weights = self.weights(step.period) * step.unit ** (self.power - 1)
        size = step.trades if self.power == 2 else cp.abs(step.trades)
        return weights @ cp.power(size, self.power)

    def form(self, form: Form) -> None:
        weights = self.weights(form.period)
        if not weights.any():
            return
        if self.power == 2:
            form.cost(form.trades.square(Matrix.of(weights)))
        else:
            form.kink(form.trades, 0.0, 0.0, power=weights)


class OrderBook(Cost):
    """Each dollar traded beyond sizes[k] pays rates[k], until the next size is reached."""

    key = "order_book"
    at_end = True
    sizes: Annotated[Schedule, Shape(("level", "asset"), minimum=0, broadcast=True)]
    rates: Annotated[Schedule, Shape(("level", "asset"), minimum=0, broadcast=True, riskless=0.0)]

    def __post_init__(self) -> None:
        if any((np.diff(item, axis=0) < 0).any() for item in self.sizes.items + self.rates.items):
            raise ParameterError(
                "sizes or rates fall from one level to the next, which is not convex",
                "List the levels from the top of the book down.",
            )

    def _tiers(self, period: int) -> list[tuple[Array, Array]]:
        steps = np.diff(self.rates[period], axis=0, prepend=0)
        return list(zip(self.sizes[period], steps, strict=True))

    def value(self, step: Step) -> Array:
        size = np.abs(step.trades)
        tiers = self._tiers(step.period)
        return np.sum([np.maximum(size - start, 0) @ rate for start, rate in tiers], axis=0)

    def expression(self, step: Step) -> Any:
        size = cp.abs(step.trades)
        return sum(
            rate @ cp.pos(size - start / step.unit) for start, rate in self._tiers(step.period)
        )

    def form(self, form: Form) -> None:
        for start, rate in self._tiers(form.period):
            if start.any():
                form.kink(form.trades.minus(start), rate, 0.0)
                form.kink(form.trades.minus(-start), 0.0, rate)
            else:
                form.kink(form.trades, rate, rate)
