"""How a class declares its config keys: as dataclass fields, with arrays marked by their shape."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import Enum
from typing import Annotated, Any, ClassVar, Generic, Literal, Self, TypeVar, dataclass_transform

import numpy as np
from annotated_types import Ge

from mpo.model.matrix import Array

Item = TypeVar("Item")
Other = TypeVar("Other")


@dataclass(frozen=True, eq=False)
class ByPeriod(Generic[Item]):
    """One item a period. The last item stands for all later periods."""

    items: tuple[Item, ...]

    def __getitem__(self, period: int) -> Item:
        return self.items[min(period, len(self.items) - 1)]

    def shifted(self, periods: int) -> ByPeriod[Item]:
        return ByPeriod(self.items[min(periods, len(self.items) - 1) :])

    def map(self, change: Callable[[Item], Other]) -> ByPeriod[Other]:
        return ByPeriod(tuple(change(item) for item in self.items))


Schedule = ByPeriod[Array]


def constant(value: Any) -> Schedule:
    return ByPeriod((np.asarray(value, dtype=float),))


def combine(change: Callable[..., Other], *parts: ByPeriod[Any]) -> ByPeriod[Other]:
    """`change` applied period by period to several schedules."""
    periods = max(len(part.items) for part in parts)
    return ByPeriod(tuple(change(*(part[t] for part in parts)) for t in range(periods)))


class PerTime(Enum):
    """How a value follows the length of a period, so that it can be written `3% a year`."""

    COMPOUNDS = "a return or a rate of interest"
    ADDS = "a flow, a fee or a variance"
    DEVIATION = "a standard deviation"
    LENGTH = "a number of periods"


@dataclass(frozen=True)
class Shape:
    """Marks a field as a number or array that may vary by period.

    The axes `asset` and `input` are the problem's own. Any other axis takes its length, and its
    names if it has any, from the first field of the class that uses it.
    """

    axes: tuple[str, ...] = ()
    minimum: float = -np.inf
    missing: float | None = None  # the value of a name that a mapping leaves out
    semidefinite: bool = False
    broadcast: bool = False  # a number may stand for a whole row of a matrix
    members: bool = False  # each row is written as a list of names, and becomes ones and zeros
    riskless: float | None = None  # what the riskless asset gets, unless it is given its own value
    per_time: PerTime | None = None
    estimate: Literal["volume", "volatility"] | None = None  # what `from_prices` stands for


Number = Annotated[Schedule, Shape()]
Amount = Annotated[Schedule, Shape(minimum=0)]
PerAsset = Annotated[Schedule, Shape(("asset",))]
Rate = Annotated[Schedule, Shape(("asset",), minimum=0, riskless=0.0)]
Floor = Annotated[Schedule, Shape(("asset",), missing=-np.inf)]
Cap = Annotated[Schedule, Shape(("asset",), missing=np.inf, riskless=np.inf)]
Covariance = Annotated[Schedule, Shape(("asset", "asset"), semidefinite=True)]
# Values for one period, which may be written with a unit of time.
Interest = Annotated[Schedule, Shape(per_time=PerTime.COMPOUNDS)]
Flow = Annotated[Schedule, Shape(per_time=PerTime.ADDS)]
Allowance = Annotated[Schedule, Shape(minimum=0, per_time=PerTime.ADDS)]
Deviation = Annotated[Schedule, Shape(minimum=0, per_time=PerTime.DEVIATION)]
Mean = Annotated[Schedule, Shape(("asset",), per_time=PerTime.COMPOUNDS)]
Accrual = Annotated[Schedule, Shape(("asset",), minimum=0, riskless=0.0, per_time=PerTime.ADDS)]
ReturnCovariance = Annotated[
    Schedule, Shape(("asset", "asset"), semidefinite=True, per_time=PerTime.ADDS)
]
Volume = Annotated[Schedule, Shape(("asset",), minimum=0, per_time=PerTime.ADDS, estimate="volume")]
Periods = Annotated[int, Ge(1), PerTime.LENGTH]


class ParameterError(ValueError):
    """A class refuses its parameters. The config reader adds the file and the line."""

    def __init__(self, cause: str, remedy: str | None = None) -> None:
        super().__init__(cause)
        self.cause, self.remedy = cause, remedy


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
class Configurable:
    """A frozen dataclass whose fields are config keys. Setting `key` registers the class."""

    key: ClassVar[str]
    registry: ClassVar[dict[str, Any]]
    frozen: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        dataclass(frozen=cls.frozen, kw_only=True, eq=False)(cls)
        if "key" in cls.__dict__:
            cls.registry[cls.key] = cls

    def __post_init__(self) -> None:
        """Raise ParameterError for values that do not go together."""

    @classmethod
    def implied(cls, given: Collection[str]) -> dict[str, str]:
        """Defaults that depend on which keys a config gives, written as a config would."""
        return {}

    def _values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in getattr(self, "__dataclass_fields__", ())}

    def shifted(self, periods: int) -> Self:
        """A copy whose period 0 is this one's period `periods`."""
        if not periods:
            return self
        changes = {
            name: value.shifted(periods)
            for name, value in self._values().items()
            if isinstance(value, ByPeriod | Configurable)
        }
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    def periods(self) -> int:
        """The length of the longest schedule in the fields: 1 if nothing varies."""
        values = self._values().values()
        lengths = [len(value.items) for value in values if isinstance(value, ByPeriod)]
        nested = [value.periods() for value in values if isinstance(value, Configurable)]
        return max([1, *lengths, *nested])


def require_one(instance: object, *names: str) -> None:
    if all(getattr(instance, name) is None for name in names):
        raise ParameterError("no value is given", f"Set at least one of: {', '.join(names)}.")
