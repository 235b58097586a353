"""The Policy interface. Monte Carlo, the back-test and `mpo trade` all call the same object."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

from mpo.bounds.base import Bounds, Table
from mpo.model import needs
from mpo.model.parameters import Configurable
from mpo.model.problem import Problem
from mpo.model.state import Decision, State
from mpo.solvers.descent import Descents


@dataclass(frozen=True)
class Description:
    """What the simulator and the report should know of a bound policy."""

    solver: str = "closed form"  # which one makes the trades, and why if it is not the fast one
    block: int = 256  # how many paths to simulate at once
    is_greedy: bool = False  # whether it is optimal wherever the objective's own bound is exact
    details: Mapping[str, float | str] = field(default_factory=dict)  # figures for the report
    promises: Mapping[str, float] = field(default_factory=dict)  # figures that the objective checks
    tables: Callable[[], Mapping[str, Table]] = dict  # for the run folder


class Policy(Configurable):
    """A rule for trading. Its fields are its options in a config, and `key` is its type there."""

    registry: ClassVar[dict[str, Any]] = {}
    frozen = False
    needs: ClassVar[tuple[needs.Need, ...]] = ()
    reads_period: ClassVar[bool] = False  # whether it must be shown the config's own periods

    def require_suitable(self, problem: Problem) -> None:
        others = {key: kind.needs for key, kind in Policy.registry.items()}
        needs.require(problem, f"the policy '{self.key}'", self.needs, others)

    def bind(self, bounds: Bounds, previous: Policy | None = None) -> Self:
        """A copy that trades `bounds.problem`. A back-test passes the last date's as `previous`."""
        self.require_suitable(bounds.problem)
        policy = dataclasses.replace(self)
        policy.problem = bounds.problem
        policy.setup(bounds, previous)
        return policy

    def setup(self, bounds: Bounds, previous: Policy | None) -> None:
        """Work done once for a problem."""
        self.problem: Problem

    def prepare(self) -> None:
        """Work that pays only when many paths follow."""

    def step(self, period: int, state: State, carry: Any) -> Decision:
        """The period's trades. `carry` is that of the last decision on these paths, or None."""
        raise NotImplementedError

    def describe(self) -> Description:
        return Description()

    def descents(self) -> Descents | None:
        """For the compiled loop, if `step` is nothing but a coordinate descent."""
        return None

    def overstep(self) -> float | None:
        """By how much of a typical position its trades may break a limit as mere rounding.

        Trades are then moved within the limits. None says that they need no moving.
        """
        return 0.0 if self.problem.objective.hard_limits else None
