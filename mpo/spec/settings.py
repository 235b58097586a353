"""The sections of a config that say how to run, and not what the problem is."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Gt, Le

from mpo import ceilings
from mpo.errors import InputError
from mpo.model.financing import NOTHING
from mpo.model.parameters import Interest, Periods, PerTime

Paths = Annotated[int, Ge(1), Le(ceilings.PATHS)]


@dataclass(frozen=True)
class Simulation:
    paths: Paths = 1000
    seed: Annotated[int, Ge(0), Le(2**63 - 1)] = 0
    periods: Annotated[int, Ge(1), Le(10 * ceilings.HORIZON)] | None = (
        None  # of an infinite horizon
    )
    precision: str | None = None


@dataclass(frozen=True)
class BoundSettings:
    methods: tuple[str, ...] = ()  # computed by `mpo run` as well as the objective's default
    paths: Paths = 256  # of a sampled bound
    chain: Annotated[int, Ge(0), Le(ceilings.HORIZON)] = 50  # of an infinite horizon
    tighten: bool = False
    price_limits: bool = True


@dataclass(frozen=True)
class Backtest:
    start: datetime.date | None = None
    end: datetime.date | None = None
    capital: Annotated[float, Gt(0)] | None = None
    horizon: Literal["sliding", "shrinking"] = "sliding"
    cash_rate: Interest = NOTHING
    benchmark: str | None = None  # a column of the price data; by default, equal weights
    min_history: Annotated[int, Ge(2), PerTime.LENGTH] | None = None
    scale_with_wealth: bool = True
    lag: Annotated[int, Ge(0), Le(ceilings.HORIZON), PerTime.LENGTH] = 0  # from decision to fill
    rebalance: Periods | Literal["daily", "weekly", "monthly", "quarterly", "yearly"] = 1

    def __post_init__(self) -> None:
        if not all(-1 < rate <= 1 for rate in self.cash_rate.items):
            raise InputError(
                "the rate is not between -100% and 100% a period",
                key="backtest.cash_rate",
                remedy="Write it like 3% a year. A table in percent needs `kind: percent`.",
            )
