"""Bases for a user's own terms, which need a cvxpy expression in dollars and nothing else."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mpo.errors import InputError, MpoError
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.term import Cost, Limit, Step, Term

VIEWS = ("holdings", "trades", "post_trade")


def _in_dollars(step: Step) -> Step:
    return replace(step, unit=1.0, **{name: step.unit * getattr(step, name) for name in VIEWS})


def _symbols(step: Step) -> Step:
    variables: dict[str, Any] = {n: cp.Variable(getattr(step, n).shape[-1]) for n in VIEWS}
    return replace(step, **variables)


class _Watched:
    """Stands for a step, and notes whether its period is read."""

    def __init__(self, step: Step) -> None:
        self._step, self.timed = step, False

    def __getattr__(self, name: str) -> Any:
        self.timed |= name == "period"
        return getattr(self._step, name)


class _Custom(Term):
    custom = True
    systems = ("portfolio", "linear")
    _skipped = 0

    def _written(self, step: Any) -> Any:
        """What the user's own method returns."""
        raise NotImplementedError

    def _call(self, step: Step, watch: Callable[[Step], Any] = lambda step: step) -> Any:
        counted = replace(step, period=step.period + self._skipped, skipped=self._skipped)
        try:
            return self._written(watch(counted))
        except MpoError:
            raise
        except Exception as error:
            raise InputError(
                f"the term '{self.key}' failed at period {counted.period}: "
                f"{type(error).__name__}: {error}",
                remedy="Write it with cvxpy's functions, for one path.",
            ) from error

    def shifted(self, periods: int) -> Self:
        """The user's code keeps seeing the config's own periods."""
        later = copy.copy(self)
        vars(later)["_skipped"] = self._skipped + periods
        return later

    def reads_period(self, step: Step) -> bool:
        watched = _Watched(_symbols(step))
        self._call(step, lambda _: watched)
        return watched.timed

    def _not_convex(self) -> InputError:
        return InputError(
            f"cvxpy cannot show that the term '{self.key}' is convex",
            remedy="Follow cvxpy's DCP rules: a scalar for a cost, and <=, >= or == in a limit.",
        )

    def _by_path(self, step: Step, build: Callable[[Step], list[Any]]) -> Array:
        """The largest entry of some cvxpy expressions, at each path of a batch."""
        symbols = _symbols(step)
        expressions, values = build(symbols), np.empty(len(step.holdings))
        for path in range(len(values)):
            for name in VIEWS:
                getattr(symbols, name).value = getattr(step, name)[path]
            found = [expression.value for expression in expressions]
            if any(value is None for value in found):
                raise InputError(
                    f"the term '{self.key}' has variables of its own, so it has no value on a path",
                    remedy="Write it in step.holdings, step.trades and step.post_trade alone.",
                )
            values[path] = max((np.max(value) for value in found), default=-np.inf)
        return values


class CustomCost(_Custom, Cost):
    """Subclass this, set `key`, and write `cost`."""

    def cost(self, step: Step) -> Any:
        """A convex scalar cvxpy expression, in dollars."""
        raise NotImplementedError

    def _written(self, step: Any) -> Any:
        return cp.Constant(0.0) + self.cost(step)

    def expression(self, step: Step) -> Any:
        cost = self._call(_in_dollars(step))
        if not (cost.is_scalar() and cost.is_convex()):
            raise self._not_convex()
        return cost / step.unit

    def value(self, step: Step) -> Array:
        return self._by_path(step, lambda symbols: [self._call(symbols)])


class CustomLimit(_Custom, Limit):
    """Subclass this, set `key`, and write `limit`."""

    def limit(self, step: Step) -> Any:
        """A convex cvxpy constraint made with <=, >= or ==, or a list of them, in dollars."""
        raise NotImplementedError

    def _written(self, step: Any) -> Any:
        given = self.limit(step)
        return list(given) if isinstance(given, list | tuple) else [] if given is None else [given]

    def constraints(self, step: Step) -> list[Any]:
        constraints: list[Any] = self._call(_in_dollars(step))
        plain = cp.constraints.Inequality, cp.constraints.Equality
        if not all(isinstance(each, plain) and each.is_dcp() for each in constraints):
            raise self._not_convex()
        return constraints

    def excess(self, step: Step) -> Array:
        def sides(symbols: Step) -> list[Any]:
            return [
                cp.abs(each.expr) if isinstance(each, cp.constraints.Equality) else each.expr
                for each in self.constraints(symbols)
            ]

        return self._by_path(step, sides)
