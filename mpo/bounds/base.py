"""What a bound is, and the registry of the methods that compute one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from mpo.errors import InputError, suggest
from mpo.model import needs
from mpo.model.algebra import Value
from mpo.model.matrix import Array
from mpo.model.parameters import ByPeriod
from mpo.model.problem import Problem
from mpo.model.state import Shock
from mpo.solvers.kernels.notice import clock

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


class SampledBound(Protocol):
    """A bound that is the mean of a value for each path. The simulation layer draws the paths."""

    block: int  # how many paths to take at once

    def __call__(self, initial: Array, shocks: Sequence[Shock]) -> float: ...


class Method(NamedTuple):
    compute: Callable[[Problem], Any]  # a Bound, or if `is_sampled` a SampledBound
    needs: tuple[needs.Need, ...]
    is_sampled: bool


METHODS: dict[str, Method] = {}
Compute = TypeVar("Compute", bound=Callable[..., Any])


def method(name: str, *wants: needs.Need, sampled: bool = False) -> Callable[[Compute], Compute]:
    """Register a way to compute a bound. It is offered for every problem that meets its needs."""

    def register(compute: Compute) -> Compute:
        METHODS[name] = Method(compute, wants, sampled)
        return compute

    return register


def is_sampled(name: str) -> bool:
    return name in METHODS and METHODS[name].is_sampled


def suits(problem: Problem, name: str) -> bool:
    return name in METHODS and needs.unmet(METHODS[name].needs, problem) is None


def require_suitable(problem: Problem, name: str) -> None:
    if name not in METHODS:
        known = [each for each in METHODS if suits(problem, each)]
        raise InputError(f"'{name}' is not a bound", remedy=suggest(name, known))
    others = {key: each.needs for key, each in METHODS.items()}
    needs.require(problem, f"the bound '{name}'", METHODS[name].needs, others)


class Bounds:
    """The bounds of one problem, each computed when it is first asked for."""

    def __init__(self, problem: Problem, known: Mapping[str, Bound] | None = None) -> None:
        self.problem = problem
        self._known = dict(known or {})
        self.shared: dict[str, Any] = {}  # other work on the problem that several policies use

    def __call__(self, name: str | None = None) -> Bound:
        name = name or self.problem.objective.bound
        if name not in self._known:
            require_suitable(self.problem, name)
            start = clock()
            bound = METHODS[name].compute(self.problem)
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
