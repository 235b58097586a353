"""Building a dataclass from a mapping in a config. Its fields are the mapping's keys."""

from __future__ import annotations

import dataclasses
import datetime
import math
import typing
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, TypeVar, cast

from mpo import ceilings
from mpo.errors import InputError, suggest
from mpo.model.matrix import Array
from mpo.model.parameters import Configurable, ParameterError, Periods, PerTime, Schedule, Shape
from mpo.spec.arrays import ArrayReader
from mpo.spec.axis import Axis, SizeUnknownError
from mpo.spec.dated import Dated, DatedArray, Day, day
from mpo.spec.node import Node
from mpo.spec.numbers import number
from mpo.spec.sources import Sources
from mpo.spec.time_units import Period, in_periods, split_time_unit

if TYPE_CHECKING:
    from mpo.spec.history import History

Built = TypeVar("Built")
FROM_PRICES = "from_prices"
_UNDATED_KEYS = {"file", "column", "default"}
_WORKING_COPIES = 6  # of a matrix, while it is checked and factored


def _parts(hint: Any) -> Iterator[Any]:
    """A type hint, and everything nested in it."""
    yield hint
    for part in typing.get_args(hint):
        yield from _parts(part)


@dataclass(frozen=True)
class Key:
    hint: Any
    required: bool
    default: Any

    @cached_property
    def shape(self) -> Shape | None:
        return next((part for part in _parts(self.hint) if isinstance(part, Shape)), None)


@cache
def keys(kind: type) -> dict[str, Key]:
    hints, missing = typing.get_type_hints(kind, include_extras=True), dataclasses.MISSING
    return {
        each.name: Key(
            hints[each.name],
            each.default is missing and each.default_factory is missing,
            each.default,
        )
        for each in dataclasses.fields(kind)
    }


@cache
def adapter(hint: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(hint)


def _main_key(known: Mapping[str, Key]) -> str | None:
    """The key that a lone value, as in `weight: 20%`, is most likely meant for."""
    required = [name for name, key in known.items() if key.required]
    usual = [name for name in ("max", "rate") if name in known]
    valued = [name for name, key in known.items() if key.hint is not bool]
    return next(iter(usual + required + valued), None)


def require_room(node: Node, sizes: Sequence[int]) -> None:
    """Refuse a dense array that would not fit in memory, before any of it is made."""
    try:
        ceilings.require_memory(
            8.0 * _WORKING_COPIES * math.prod(sizes),
            f"a matrix of {' by '.join(f'{size:,}' for size in sizes)}",
            "Use fewer assets, or a factor model of the returns.",
        )
    except InputError as error:
        raise node.error(error.cause, error.remedy) from None


@dataclass(eq=False)
class Reader:
    sources: Sources
    axes: dict[str, Axis]  # "asset" and "input"
    horizon: int | None  # None if infinite
    capital: float | None = None
    period: Period | None = None
    history: History | None = None  # the price files, once they are read
    tables: dict[str, DatedArray] = field(default_factory=dict)  # the dated ones, by key
    # The names of the groups or factors in what it has built, by the config's key.
    factor_names: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def _capital(self, node: Node) -> float:
        if self.capital is None:
            raise node.error(
                "the value refers to `capital`, which is not set",
                "Add `capital: DOLLARS` at the top.",
            )
        return self.capital

    def number(self, node: Node, per_time: PerTime | None = None, infinite: bool = False) -> float:
        """`per_time` says how a unit of time converts. Without it, none is allowed."""
        amount = number(node, self._capital, infinite, per_time)
        if split_time_unit(node.text)[1] is None:
            return amount
        return in_periods(node, amount, per_time, self.period)

    def _arrays(self, node: Node, shape: Shape, own: dict[str, Axis]) -> ArrayReader:
        axes = [
            self.axes[name] if name in self.axes else own.setdefault(name, Axis(name))
            for name in shape.axes
        ]
        if len(axes) > 1 and all(axis.known for axis in axes):
            require_room(node, [len(axis) for axis in axes])
        return ArrayReader(shape, axes, self.sources, self.number)

    def array(self, node: Node, shape: Shape) -> Array:
        return self._arrays(node, shape, {}).array(node)

    def schedule(
        self, node: Node, shape: Shape, at_end: bool = False, own: dict[str, Axis] | None = None
    ) -> Schedule:
        """An array for each period. That of a dated table is today's, and is a `Dated`."""
        periods = None if self.horizon is None else self.horizon + at_end
        arrays = self._arrays(node, shape, {} if own is None else own)
        fields = node.value if isinstance(node.value, dict) else {}
        if shape.estimate and (node.value == FROM_PRICES or FROM_PRICES in fields):
            return self._dated(self._estimated(node, arrays))
        if "file" not in fields:
            return arrays.schedule(node, periods)
        if arrays.axes and fields["file"] not in self.sources.dated:
            before = [dict(vars(axis)) for axis in arrays.axes]
            try:
                return arrays.schedule(node, periods)
            except InputError:
                if fields.keys() <= _UNDATED_KEYS and not self.sources.has_dates(fields["file"]):
                    raise
            # What the dates were taken for must not name an axis.
            for axis, state in zip(arrays.axes, before, strict=True):
                vars(axis).update(state)
        from mpo.spec.dated_files import DatedReader

        return self._dated(DatedReader(self, node, shape, arrays.axes).read())

    def _estimated(self, node: Node, arrays: ArrayReader) -> DatedArray:
        """A dated table that is worked out from the price files."""
        from mpo.spec.dated_files import DatedReader

        if self.history is None:
            raise node.error(
                "the value is to come from price files, and there are none",
                "Give it in the config, or use `returns: {prices: FILE}`.",
            )
        fields = (
            {} if isinstance(node.value, str) else node.fields([FROM_PRICES, "window", "default"])
        )
        window = self.scalar(fields["window"], Periods) if "window" in fields else None
        try:
            frame = self.history.trailing(str(arrays.shape.estimate), window)
        except InputError as error:
            raise node.error(error.cause, error.remedy) from None
        shape = arrays.shape
        source = f"the price data's {shape.estimate}"
        return DatedReader(self, node, shape, arrays.axes).vectors(frame, source)

    def _dated(self, table: DatedArray) -> Dated:
        self.tables[table.node.key] = table
        return Dated.of(table, self.today)

    @property
    def today(self) -> Day | None:
        """The date as of which dated tables are used outside a back-test. None is their last."""
        return None if self.history is None else day(self.history.today)

    def scalar(self, node: Node, hint: Any) -> Any:
        """A value that is not an array, checked by pydantic."""
        from pydantic import ValidationError

        parts, value = list(_parts(hint)), node.plain()
        if node.is_null:
            value = None
        elif (float in parts or int in parts) and value not in parts and str not in parts:
            per_time = next((part for part in parts if isinstance(part, PerTime)), None)
            words = [part for part in parts if isinstance(part, str)]
            if words and isinstance(value, str) and value.isalpha():
                remedy = f"Give a number, or one of: {', '.join(words)}."
                raise node.error(f"{node.description} is not allowed", remedy)
            if list not in [*map(typing.get_origin, parts)]:
                value = self.number(node, per_time)
                if float not in parts and split_time_unit(node.text)[1] and value > 0:
                    value = max(round(value), 1)  # of whole periods
            if isinstance(node.value, str) and node.value.isdecimal() and float not in parts:
                value = int(node.value)
        elif datetime.date in parts and isinstance(value, str) and value.isdecimal():
            value = f"{value}-01-01" if len(value) == 4 else ""
        try:
            return adapter(hint).validate_python(value)
        except ValidationError as error:
            words = [part for part in parts if isinstance(part, str)]
            problem = error.errors()[0]["msg"].replace("Input should", "It should")
            remedy = "Write it as YYYY-MM-DD." if datetime.date in parts else f"{problem}."
            if words and (int in parts or float in parts):
                remedy = f"{problem}, or one of: {', '.join(words)}."
            elif words:
                remedy = suggest(str(value), words)
            raise node.error(
                f"{node.description} is not allowed",
                remedy,
            ) from None

    def build(self, kind: type[Built], node: Node, given: Mapping[str, Any] | None = None) -> Built:
        """`given` holds the fields that the config does not set here."""
        values = dict(given or {})
        known = {name: key for name, key in keys(cast(Any, kind)).items() if name not in values}
        fields = {} if node.flag else node.fields(known, example=_main_key(known))
        fields = {
            name: child
            for name, child in fields.items()
            if known[name].required or not child.is_null
        }
        if issubclass(kind, Configurable):
            implied = kind.implied(fields.keys())
            fields = {name: node.child(name, text) for name, text in implied.items()} | fields
        for name, key in known.items():
            if key.required and name not in fields:
                raise node.error(
                    f"the key '{name}' is missing", f"Add it; the keys here are {', '.join(known)}."
                )
        own: dict[str, Axis] = {}
        pending = sorted(fields, key=list(known).index)
        while pending:
            waiting, unsized = [], None
            for name in pending:
                try:
                    shape, at_end = known[name].shape, getattr(kind, "at_end", False)
                    child = fields[name]
                    values[name] = (
                        self.schedule(child, shape, at_end, own)
                        if shape
                        else self.scalar(child, known[name].hint)
                    )
                except SizeUnknownError as error:
                    waiting.append(name)
                    unsized = error.args[0]
            if unsized is not None and len(waiting) == len(pending):
                unsized.settle()
            pending = waiting
        if "factor" in own and own["factor"].names:
            self.factor_names[node.key] = own["factor"].names
        try:
            return kind(**values)
        except ParameterError as error:
            raise node.error(error.cause, error.remedy) from None
        except InputError as error:
            at = fields.get((error.key or "").rpartition(".")[2], node)
            raise at.error(error.cause, error.remedy) from None

    def choose(
        self, node: Node, name: str, registry: Mapping[str, Any], noun: str, by: str = "type"
    ) -> tuple[Any, Node]:
        """The class that a `type` key names, or else `name` does, and the remaining keys."""
        fields = dict(node.value) if isinstance(node.value, dict) else None
        label = fields.pop(by, None) if fields is not None else None
        word = name if label is None else label.text
        if word not in registry:
            remedy = suggest(word, registry)
            if label is None and not remedy.startswith("Did"):
                remedy = f"{remedy[:-1]}; a name of your own needs a `{by}`."
            raise (label or node).error(f"unknown {noun} '{word}'", remedy)
        return registry[word], node if fields is None else node.among(fields)
