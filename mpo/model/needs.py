"""What a policy or a bound needs of a problem. Each lists its own, and nothing else keeps count."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from mpo.errors import InputError
from mpo.model.problem import Problem


@dataclass(frozen=True)
class Need:
    wording: str  # completes "it needs ..."
    is_met: Callable[[Problem], bool]
    key: str | None = None  # where in a config it is decided, unless that is the objective


def objective_among(*keys: str) -> Need:
    return Need(f"the {' or '.join(keys)} objective", lambda problem: problem.objective.key in keys)


PORTFOLIO = Need("a portfolio", lambda problem: problem.objective.system == "portfolio")
STAGES = Need("a cost that adds up over the periods", lambda problem: problem.objective.has_stages)
IN_EXPECTATION = Need(
    "limits that hold in expectation", lambda problem: not problem.objective.hard_limits
)
TARGET = objective_among("target_wealth")
INDEPENDENT = Need(
    "returns that are independent over time, with no signals",
    lambda problem: problem.independent,
    "returns.model",
)
MARKOV = Need(
    "returns that depend on the past through signals alone",
    lambda problem: problem.returns.independent,
    "returns.model",
)
OPEN = Need("a config with no `account`", lambda problem: problem.account is None, "account")
STATIONARY = Need(
    "`horizon: infinite` and constant data",
    lambda problem: problem.infinite and not problem.varies_until,
    "horizon",
)


def unmet(needs: Iterable[Need], problem: Problem) -> Need | None:
    return next((need for need in needs if not need.is_met(problem)), None)


def require(
    problem: Problem, subject: str, needs: Iterable[Need], others: Mapping[str, Iterable[Need]]
) -> None:
    """Refuse what lacks a need, and offer those of `others` that lack none."""
    need = unmet(needs, problem)
    if need is None:
        return
    suitable = [name for name, theirs in others.items() if unmet(theirs, problem) is None]
    cause = f"{subject} needs {need.wording}"
    if need.key is None:
        cause = f"{subject} does not suit the {problem.objective.key} objective"
        cause += f", as it needs {need.wording}"
    remedy = f"Choose from: {', '.join(suitable)}." if suitable else "Change the config."
    raise InputError(cause, key=need.key, remedy=remedy)
