"""What a bound is, and the registry of the methods that compute one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mpo.errors import InputError
from mpo.model.algebra import Value
from mpo.model.matrix import Array
from mpo.model.parameters import ByPeriod
from mpo.model.problem import Problem
from mpo.solvers.kernels.jit import clock

Values = ByPeriod[Value]
Table = Mapping[str, Any]  # columns of equal length


@dataclass(frozen=True, eq=False)
class Bound:
    """A number that no policy's expected cost is below, unless `caveat` says otherwise."""

    value: float
    solver: str  # which solver ran, and why if it was not the fast one
    values: Values | None = None  # V_0..V_T, each below the true value function
    exact: str | None = None  # why the bound is the optimum itself, where it is
    caveat: str | None = None  # what narrower claim the number makes, where it does
    converged: bool = True  # if not, it is still a bound, and a looser one
    details: Mapping[str, float] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    method: str = ""
    seconds: float = 0.0


Method = Callable[[Problem], Bound]
METHODS: dict[str, Method] = {}


def method(name: str) -> Callable[[Method], Method]:
    """Register a way to compute a bound. An objective lists the ones that suit it."""

    def register(function: Method) -> Method:
        METHODS[name] = function
        return function

    return register


def require_suitable(problem: Problem, name: str) -> None:
    if name not in problem.objective.bounds:
        raise InputError(
            f"'{name}' is not a bound for the {problem.objective.key} objective",
            remedy=f"Choose from: {', '.join(problem.objective.bounds)}.",
        )


def require_independent(problem: Problem) -> None:
    if not problem.returns.independent:
        raise InputError(
            "this bound needs returns that are independent over time, and the model's are not",
            key="returns.model",
            remedy="Use another return model, or an objective made for dependent returns.",
        )


class Bounds:
    """The bounds of one problem, each computed when it is first asked for."""

    def __init__(self, problem: Problem, known: Mapping[str, Bound] | None = None) -> None:
        self.problem, self._known = problem, dict(known or {})

    def __call__(self, name: str | None = None) -> Bound:
        name = name or self.problem.objective.bounds[0]
        if name not in self._known:
            require_suitable(self.problem, name)
            start = clock()
            bound = METHODS[name](self.problem)
            self._known[name] = replace(bound, method=name, seconds=clock() - start)
        return self._known[name]

    def values(self, name: str | None = None) -> Values:
        values = self(name).values
        if values is None:
            raise InputError(f"the '{name}' bound has no value functions", remedy="Choose another.")
        return values


def by_period(names: tuple[str, ...], **columns: Array) -> Table:
    """A long table from arrays of shape (periods, names)."""
    periods = len(next(iter(columns.values())))
    index = {"period": np.repeat(np.arange(periods), len(names)), "asset": list(names) * periods}
    return index | {name: values.ravel() for name, values in columns.items()}
