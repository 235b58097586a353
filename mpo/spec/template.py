"""Parts of a problem that are read once, and then given each date's assets, capital and tables."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from mpo.model.benchmark import Benchmark
from mpo.model.dynamics import Dynamics, Portfolio, PortfolioWithCash
from mpo.model.financing import Account
from mpo.model.ledger import fees
from mpo.model.matrix import Array
from mpo.model.parameters import ByPeriod, ParameterError, Shape, constant
from mpo.model.problem import Problem
from mpo.model.returns.base import ReturnModel
from mpo.model.returns.normal import Noise
from mpo.model.term import Cost
from mpo.spec.dated import Dated, Day, as_of
from mpo.spec.reader import Reader, keys

if TYPE_CHECKING:
    from mpo.spec.problem import Blueprint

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
        values = {name: getattr(self._built, name) for name in self._keys}
        self._dated = {name: value for name, value in values.items() if isinstance(value, Dated)}
        for name in self._keys:
            single, double = getattr(self._built, name), getattr(doubled, name)
            if isinstance(single, ByPeriod):
                found = list(map(_exponents, single.items, double.items))
            else:
                found = [_exponents(single, double) if isinstance(single, float) else None]
            if any(each is not None for each in found):
                self._exponents[name] = found

    def at(
        self,
        capital: float,
        keep: Array | None = None,
        date: Day | None = None,
        needed: Array | None = None,
    ) -> Built:
        """With every `capital` standing for this amount, and only the assets in `keep`.

        Dated tables give their values as of `date`, by default today. They must have them for the
        `needed` assets, by default those that are kept.
        """
        needed = keep if needed is None else needed
        changes: dict[str, Any] = {
            name: as_of(value, date, needed) for name, value in self._dated.items()
        }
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
        try:
            built: Built = dataclasses.replace(self._built, **changes) if changes else self._built
        except ParameterError as error:
            if not self._dated:
                raise
            node = next(iter(self._dated.values())).table.node
            raise node.error(f"as of {date}, {error.cause}", error.remedy) from None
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
        self.objective = Template(blueprint.objective, reader, capital)
        self._terms = {
            name: Template(read, reader, capital) for name, read in blueprint.term_readers.items()
        }
        self._blueprint = blueprint
        account = blueprint.account
        self._account = account and Template(lambda _: account, reader, capital)
        self._terminal_exponents = None
        if self.base.terminal is not None:
            doubled = blueprint.holdings("terminal", replace(reader, capital=2 * capital))
            self._terminal_exponents = _exponents(self.base.terminal, doubled)

    def fees(self, capital: float, date: Day, needed: Array) -> dict[str, Cost]:
        """The costs that are paid in cash, over all the assets. Only the `needed` ones pay any."""
        names = fees(self.base.listed)
        return fees({name: self._terms[name].at(capital, None, date, needed) for name in names})

    def account(self, date: Day | None) -> Account | None:
        """The account, if there is one, with its rates and limits as of a date."""
        return self._account.at(self._capital, None, date) if self._account else None

    def at(
        self,
        returns: ReturnModel,
        benchmark: Benchmark | None,
        capital: float,
        keep: Array,
        date: Day | None = None,
    ) -> Problem:
        """The problem over the assets in `keep`, whose returns these are."""
        assets = tuple(
            name for name, is_kept in zip(self.base.assets, keep, strict=True) if is_kept
        )
        account = self.account(date)
        terminal = self.base.terminal
        if terminal is not None and self._terminal_exponents is not None:
            terminal = terminal * (capital / self._capital) ** self._terminal_exponents
        orders = self._blueprint.orders(replace(self._blueprint.reader, capital=capital))
        return replace(
            self.base,
            orders=orders and orders.of(keep),
            assets=assets,
            inputs=assets,
            dynamics=self._dynamics(keep, date, account),
            account=account,
            returns=returns,
            benchmark=benchmark,
            objective=self.objective.at(capital, keep, date),
            listed={name: term.at(capital, keep, date) for name, term in self._terms.items()},
            initial=self.base.initial[keep],
            terminal=None if terminal is None else terminal[keep],
            capital=capital,
        )

    def _dynamics(self, keep: Array, date: Day | None, account: Account | None) -> Dynamics:
        whole = self.base.dynamics
        assert isinstance(whole, Portfolio)
        if isinstance(whole, PortfolioWithCash) and account and account is not self.base.account:
            whole = replace(whole, cash_rate=account.cash_rate)
        if isinstance(whole.dividend_yield, Dated):
            whole = replace(whole, dividend_yield=as_of(whole.dividend_yield, date, keep))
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
