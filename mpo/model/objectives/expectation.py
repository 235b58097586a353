"""What the objectives with limits in expectation share: the problems and terms that they take."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mpo.model.matrix import Array
from mpo.model.parameters import ParameterError
from mpo.model.term import Term
from mpo.model.terms.exposure_limits import Exposure, Neutral, Weight
from mpo.model.terms.position_limits import LongOnly, Position, TotalValue
from mpo.model.terms.trading_costs import Commission, Spread

if TYPE_CHECKING:
    from mpo.model.problem import Problem

PROPORTIONAL = (Spread, Commission)
LINEAR_LIMITS = (LongOnly, Position, TotalValue, Weight, Neutral, Exposure)


def require_plain(problem: Problem, kinds: tuple[type[Term], ...]) -> None:
    """Refuse terms of other kinds, and the config keys that these objectives have no place for."""
    subject = f"the {problem.objective.key} objective"
    for name, term in problem.listed.items():
        if type(term) not in kinds:
            raise ParameterError(
                f"{subject} cannot take '{name}'",
                f"Remove it. It takes: {', '.join(kind.key for kind in kinds)}.",
            )
    if problem.infinite:
        raise ParameterError(f"{subject} needs a finite horizon", "Give a number of periods.")
    given = {
        "discount": problem.discount != 1,
        "initial_covariance": problem.initial_covariance is not None,
        "dividends": getattr(problem.dynamics, "dividend_yield", None) is not None,
        "terminal": problem.terminal is not None and problem.terminal.any(),
    }
    for key in filter(given.__getitem__, given):
        raise ParameterError(f"{subject} has no place for `{key}`", "Remove it.")


def proportional(problem: Problem) -> dict[str, Spread]:
    return {name: term for name, term in problem.listed.items() if isinstance(term, Spread)}


def trading_rates(problem: Problem) -> tuple[Array, Array]:
    """What a dollar bought, and a dollar sold, costs in all: arrays of shape (T + 1, assets)."""
    rates = np.zeros((problem.horizon + 1, 2, len(problem.assets)))
    for term in proportional(problem).values():
        rates += [term.rates(t) for t in range(problem.horizon + 1)]
    return rates[:, 0], rates[:, 1]
