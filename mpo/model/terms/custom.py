"""Bases for a user's own terms, which need a cvxpy expression in dollars and nothing else."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mpo.errors import InputError
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.term import Cost, Limit, Step

VIEWS = ("holdings", "trades", "post_trade")


def _in_dollars(step: Step) -> Step:
    return replace(step, unit=1.0, **{name: step.unit * getattr(step, name) for name in VIEWS})


def _by_path(step: Step, key: str, build: Callable[[Step], list[Any]]) -> Array:
    """The largest entry of some cvxpy expressions, at each path of a batch."""
    variables = {name: cp.Variable(getattr(step, name).shape[-1]) for name in VIEWS}
    expressions = build(replace(step, **variables))
    values = np.empty(len(step.holdings))
    for path in range(len(values)):
        for name, variable in variables.items():
            variable.value = getattr(step, name)[path]
        found = [expression.value for expression in expressions]
        if any(value is None for value in found):
            raise InputError(
                f"the term '{key}' has variables of its own, so it has no value on a path",
                remedy="Write it in step.holdings, step.trades and step.post_trade alone.",
            )
        values[path] = max((np.max(value) for value in found), default=-np.inf)
    return values


def _not_convex(key: str) -> InputError:
    return InputError(
        f"cvxpy cannot show that the term '{key}' is convex",
        remedy="Rewrite it to follow cvxpy's DCP rules, with a scalar for a cost.",
    )


class CustomCost(Cost):
    """Subclass this, set `key`, and write `cost`."""

    custom = True
    systems = ("portfolio", "linear")

    def cost(self, step: Step) -> Any:
        """A convex scalar cvxpy expression, in dollars."""
        raise NotImplementedError

    def expression(self, step: Step) -> Any:
        cost = self.cost(_in_dollars(step))
        if not (cost.is_scalar() and cost.is_convex()):
            raise _not_convex(self.key)
        return cost / step.unit

    def value(self, step: Step) -> Array:
        return _by_path(step, self.key, lambda symbols: [self.cost(symbols)])


class CustomLimit(Limit):
    """Subclass this, set `key`, and write `limit`."""

    custom = True
    systems = ("portfolio", "linear")

    def limit(self, step: Step) -> Any:
        """A convex cvxpy constraint made with <=, >= or ==, or a list of them, in dollars."""
        raise NotImplementedError

    def constraints(self, step: Step) -> list[Any]:
        given = self.limit(_in_dollars(step))
        constraints = given if isinstance(given, list) else [given]
        if not all(constraint.is_dcp() for constraint in constraints):
            raise _not_convex(self.key)
        return constraints

    def excess(self, step: Step) -> Array:
        def sides(symbols: Step) -> list[Any]:
            return [
                cp.abs(each.expr) if isinstance(each, cp.constraints.Equality) else each.expr
                for each in self.constraints(symbols)
            ]

        return _by_path(step, self.key, sides)
