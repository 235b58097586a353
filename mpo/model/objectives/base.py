"""The Objective interface: what is minimised, beyond the costs and limits that a config lists."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from mpo.model.financing import Financing
from mpo.model.ledger import Flows
from mpo.model.matrix import Array
from mpo.model.parameters import Configurable
from mpo.model.term import Term

if TYPE_CHECKING:
    from mpo.model.problem import Problem

Columns = Mapping[str, Array]


@dataclass(frozen=True)
class Measure:
    """How people see a cost: as `offset - cost` if more is better, and else as it is."""

    name: str
    maximise: bool = False
    offset: float = 0.0
    dollars: bool = False

    def of(self, cost: float) -> float:
        return self.offset - cost if self.maximise else cost


class Objective(Configurable):
    registry: ClassVar[dict[str, Any]] = {}
    system: ClassVar[str] = "portfolio"
    policies: ClassVar[tuple[str, ...]]  # the ones that run when a config lists none
    bound: ClassVar[str]  # the method that bounds it, unless another is asked for
    has_stages: ClassVar[bool] = True  # whether the terms' stages state the whole objective
    takes_account: ClassVar[bool] = False  # whether a config may give it `account` and `signals`
    hard_limits: ClassVar[bool] = True  # false where limits hold in expectation only

    def terms(self, problem: Problem) -> dict[str, Term]:
        """All the terms that solvers and the simulator see, made from `problem.listed`.

        Raise ParameterError for a problem that the objective cannot take.
        """
        return dict(problem.listed)

    def measure(self, problem: Problem) -> Measure:
        return Measure("cost")

    def closing_trade(self, problem: Problem, holdings: Array) -> Array | None:
        """The trade at t = T, where the objective leaves no choice."""
        return None

    def financing(self) -> Financing:
        """How the ledger pays for trades, unless the config has an account."""
        return Financing()

    def series(self, problem: Problem, flows: Flows) -> Columns:
        """More series to follow along the paths: their values in one period."""
        return {}

    def record(self, problem: Problem, series: Columns) -> Columns:
        """More columns for the per-path table, from series of shape (paths, T + 1)."""
        return {}

    def pooled_costs(self, problem: Problem, paths: Columns) -> Columns:
        """Cost columns that depend on all the paths at once, as a variance does.

        Each column's mean must estimate that cost, and its spread must give the standard error.
        """
        return {}

    def statistics(self, problem: Problem, paths: Columns) -> Columns:
        """Per-path values whose means the report shows. Names starting `chance_` are shares."""
        return {}

    def missed_target(self, problem: Problem, paths: Columns) -> str | None:
        """Which target, of those that hold in expectation, the paths clearly fall short of."""
        return None
