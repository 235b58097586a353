"""What the objectives with limits in expectation share: the problems and terms that they take."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mpo.model.ledger import fees
from mpo.model.matrix import Array
from mpo.model.parameters import ParameterError
from mpo.model.rates import Rates, weighs_trades
from mpo.model.stage import Stage
from mpo.model.term import Cost, Limit, Term

if TYPE_CHECKING:
    from mpo.model.problem import Problem

Takes = Callable[[Term, Stage], bool]


def is_proportional_fee(term: Term, stage: Stage) -> bool:
    rates = Rates.of(stage)
    return isinstance(term, Cost) and term.is_cash and rates is not None and rates.is_proportional


def is_linear_limit(term: Term, stage: Stage) -> bool:
    """Whether a term is a linear limit on the post-trade holdings, so that its mean can meet it."""
    straight = all(np.array_equal(each.plus, -each.minus) for each in stage.budgets)
    straight &= not any(each.is_curved for each in stage.budgets)
    only_kinks = len(stage.kinked) == len(stage.pieces) and not stage.slow
    return isinstance(term, Limit) and straight and only_kinks and not weighs_trades(stage)


def require_plain(problem: Problem, kinds: tuple[Takes, ...], wording: str) -> None:
    """Refuse terms of other kinds, and the config keys that these objectives have no place for."""
    subject = f"the {problem.objective.key} objective"
    if problem.infinite:
        raise ParameterError(f"{subject} needs a finite horizon", "Give a number of periods.")
    for name, term in problem.listed.items():
        is_convex = not isinstance(term, Cost) or term.is_convex
        stages = (problem.stage_of([term], t) for t in problem.periods_of(term))
        if not (is_convex and all(any(kind(term, s) for kind in kinds) for s in stages)):
            raise ParameterError(
                f"{subject} cannot take '{name}'", f"Remove it. It takes {wording}."
            )
    given = {
        "discount": problem.discount != 1,
        "initial_covariance": problem.initial_covariance is not None,
        "dividends": getattr(problem.dynamics, "dividend_yield", None) is not None,
        "terminal": problem.terminal is not None and problem.terminal.any(),
    }
    for key, is_given in given.items():
        if is_given:
            raise ParameterError(f"{subject} has no place for `{key}`", "Remove it.")


def trading_rates(problem: Problem) -> tuple[Array, Array]:
    """What a dollar bought, and a dollar sold, costs in all: arrays of shape (T + 1, assets)."""
    periods = [problem.rates(fees(problem.listed).values(), t) for t in range(problem.horizon + 1)]
    sides = np.array([(rates.buy, rates.sell) for rates in periods if rates is not None])
    return sides[:, 0], sides[:, 1]
