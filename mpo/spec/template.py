"""Parts of a problem that are read once, and then given each date's assets and capital."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, TypeVar

import numpy as np

from mpo.model.benchmark import Benchmark
from mpo.model.dynamics import Dynamics, Portfolio
from mpo.model.ledger import fees
from mpo.model.matrix import Array
from mpo.model.parameters import ByPeriod, Shape, constant
from mpo.model.problem import Problem
from mpo.model.returns.base import ReturnModel
from mpo.model.returns.normal import Noise
from mpo.model.term import Cost
from mpo.spec.problem import Blueprint
from mpo.spec.reader import Reader, keys

Built = TypeVar("Built")


def _exponents(single: Any, double: Any) -> Array | None:
    """The power of the capital in each number, from its values at a capital and at twice that."""
    if np.array_equal(single, double):
        return None
    changed = np.not_equal(single, double)
    ratios = np.divide(double, single, out=np.ones(np.shape(single)), where=changed)
    return np.round(np.log2(np.abs(ratios)))


def kept(values: Array, shape: Shape, keep: Array) -> Array:
    """An array without the assets that are not kept."""
    for position, name in enumerate(shape.axes):
        if name in ("asset", "input"):
            values = np.compress(keep, values, axis=position)
    return values


class Template(Generic[Built]):
    """A dataclass from a config. It is read at two capitals, to see how its numbers follow that."""

    def __init__(self, read: Callable[[Reader], Built], reader: Reader, capital: float) -> None:
        self._capital = capital
        self._built: Any = read(replace(reader, capital=capital))
        kind: Any = type(self._built)
        self._keys = keys(kind)
        doubled = read(replace(reader, capital=2 * capital))
        self._exponents: dict[str, list[Array | None]] = {}
        for name in self._keys:
            single, double = getattr(self._built, name), getattr(doubled, name)
            if isinstance(single, ByPeriod):
                found = list(map(_exponents, single.items, double.items))
            else:
                found = [_exponents(single, double) if isinstance(single, float) else None]
            if any(each is not None for each in found):
                self._exponents[name] = found

    def at(self, capital: float, keep: Array | None = None) -> Built:
        """With every `capital` standing for this amount, and only the assets in `keep`."""
        changes: dict[str, Any] = {}
        ratio = capital / self._capital
        for name, exponents in self._exponents.items() if ratio != 1 else ():
            value = getattr(self._built, name)
            items = value.items if isinstance(value, ByPeriod) else (value,)
            scaled = tuple(
                item if power is None else item * ratio**power
                for item, power in zip(items, exponents, strict=True)
            )
            changes[name] = ByPeriod(scaled) if isinstance(value, ByPeriod) else float(scaled[0])
        if keep is not None and not keep.all():
            for name, key in self._keys.items():
                value = changes.get(name, getattr(self._built, name))
                if key.shape is not None and value is not None:
                    items = tuple(kept(item, key.shape, keep) for item in value.items)
                    changes[name] = ByPeriod(items)
        built: Built = dataclasses.replace(self._built, **changes) if changes else self._built
        return built


class ProblemTemplate:
    """A config's problem, read once. A back-test puts each date's numbers in."""

    def __init__(self, blueprint: Blueprint, capital: float) -> None:
        reader = blueprint.reader
        self._capital = capital
        size = len(blueprint.assets)
        staked = replace(blueprint, reader=replace(reader, capital=capital))
        stand_in = Benchmark(name="", weights=constant(np.zeros(size)))
        self.base = staked.build(Noise(size=size, covariance=None), stand_in)
        self._objective = Template(blueprint.objective, reader, capital)
        self._terms = {
            name: Template(read, reader, capital) for name, read in blueprint.term_readers.items()
        }
        self._blueprint = blueprint
        self._terminal_exponents = None
        if self.base.terminal is not None:
            doubled = blueprint.holdings("terminal", replace(reader, capital=2 * capital))
            self._terminal_exponents = _exponents(self.base.terminal, doubled)

    def fees(self, capital: float) -> dict[str, Cost]:
        """The costs that are paid in cash, over all the assets."""
        return fees({name: self._terms[name].at(capital) for name in fees(self.base.listed)})

    def at(
        self, returns: ReturnModel, benchmark: Benchmark | None, capital: float, keep: Array
    ) -> Problem:
        """The problem over the assets in `keep`, whose returns these are."""
        assets = tuple(
            name for name, is_kept in zip(self.base.assets, keep, strict=True) if is_kept
        )
        terminal = self.base.terminal
        if terminal is not None and self._terminal_exponents is not None:
            terminal = terminal * (capital / self._capital) ** self._terminal_exponents
        orders = self._blueprint.orders(replace(self._blueprint.reader, capital=capital))
        return replace(
            self.base,
            orders=orders and orders.of(keep),
            assets=assets,
            inputs=assets,
            dynamics=self._dynamics(keep),
            returns=returns,
            benchmark=benchmark,
            objective=self._objective.at(capital, keep),
            listed={name: term.at(capital, keep) for name, term in self._terms.items()},
            initial=self.base.initial[keep],
            terminal=None if terminal is None else terminal[keep],
            capital=capital,
        )

    def _dynamics(self, keep: Array) -> Dynamics:
        whole = self.base.dynamics
        assert isinstance(whole, Portfolio)
        if keep.all():
            return whole
        paid, volatility = whole.dividend_yield, whole.dividend_volatility
        if not np.append(keep, True)[whole.dividend_account]:
            paid = volatility = None
        return replace(
            whole,
            size=int(keep.sum()),
            dividend_yield=paid and paid.map(lambda item: item[keep]),
            dividend_volatility=volatility and volatility.map(lambda item: item[keep]),
            dividend_account=int(keep[: whole.dividend_account].sum()),
        )
