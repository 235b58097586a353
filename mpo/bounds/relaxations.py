"""Bounds from simpler problems, and the price of each limit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpo.bounds.base import Bound, method
from mpo.bounds.bellman import bellman, certify
from mpo.errors import SolverError, UnboundedError
from mpo.model.needs import INDEPENDENT, PORTFOLIO, STAGES, STATIONARY
from mpo.model.problem import Problem
from mpo.model.rates import may_be_negative, weighs_trades
from mpo.model.stage import Stage
from mpo.model.term import Cost, Limit, Step, Term


def _removable(problem: Problem, matches: Callable[[Stage, Step], bool]) -> list[str]:
    """The terms whose stages match, less any cost that may be negative: dropping that would not
    leave a bound."""
    holdings = np.zeros((1, len(problem.assets)))
    trades = np.zeros((1, len(problem.inputs)))

    def is_removable(term: Term) -> bool:
        found = False
        for period in problem.periods_of(term):
            stage = problem.stage_of([term], period)
            step = problem.step(period, holdings, trades)
            found |= matches(stage, step)
            if isinstance(term, Cost):
                negative = term.may_be_negative(step) if stage.slow else may_be_negative(stage)
                if negative:
                    return False
        return found

    return [name for name, term in problem.listed.items() if is_removable(term)]


def _on_trades(stage: Stage, step: Step) -> bool:
    return weighs_trades(stage) or any(term.reads_trades(step) for term in stage.slow)


def without_transaction_costs(problem: Problem) -> Problem:
    """The problem without the costs and limits that depend on the trade."""
    return problem.without(*_removable(problem, _on_trades))


def without_trade_limits(problem: Problem) -> Problem:
    """The problem without the limits that depend on the trade."""
    names = _removable(problem, _on_trades)
    return problem.without(*(name for name in names if isinstance(problem.listed[name], Limit)))


def _relaxed(problem: Problem, description: str) -> Bound:
    try:
        return replace(bellman(problem), exact=None, tables={})
    except UnboundedError as error:
        raise UnboundedError(f"{description}, {error.cause}", remedy="Use another bound.") from None


@method("no_transaction_costs", STAGES, PORTFOLIO, INDEPENDENT)
def frictionless(problem: Problem) -> Bound:
    """Trading costs are never negative, so the optimum without them is a bound."""
    return _relaxed(without_transaction_costs(problem), "without transaction costs")


@method("quadratic", STAGES, INDEPENDENT)
def quadratic(problem: Problem) -> Bound:
    """The optimum with the quadratic costs alone."""
    names = _removable(problem, lambda stage, step: bool(stage.terms or stage.equality))
    return _relaxed(problem.without(*names), "with its quadratic costs alone")


@method("single", STAGES, INDEPENDENT, STATIONARY)
def single(problem: Problem) -> Bound:
    """One Bellman inequality in the place of the chain."""
    return replace(bellman(replace(problem, horizon=0)), tables={})


def limit_prices(problem: Problem, bound: float) -> dict[str, float | None]:
    """How far the bound falls when each limit alone is removed. None if it then has no value."""
    prices: dict[str, float | None] = {}
    for name, term in problem.listed.items():
        if isinstance(term, Limit):
            try:
                prices[name] = max(bound - certify(problem.without(name)).value, 0.0)
            except (UnboundedError, SolverError):
                prices[name] = None
    return prices
