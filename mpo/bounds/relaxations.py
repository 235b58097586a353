"""Bounds from simpler problems, and the price of each limit."""

from __future__ import annotations

from dataclasses import replace

from mpo.bounds.base import Bound, method
from mpo.bounds.bellman import bellman, certify
from mpo.errors import InputError, SolverError, UnboundedError
from mpo.model.problem import Problem
from mpo.model.term import Limit
from mpo.model.terms.trading_costs import Impact, OrderBook, Spread


def without_transaction_costs(problem: Problem) -> Problem:
    return problem.without(
        *(
            name
            for name, term in problem.listed.items()
            if isinstance(term, Spread | Impact | OrderBook) or getattr(term, "on_trades", False)
        )
    )


def _relaxed(problem: Problem, description: str) -> Bound:
    try:
        return replace(bellman(problem), exact=None, tables={})
    except UnboundedError as error:
        raise UnboundedError(f"{description}, {error.cause}", remedy="Use another bound.") from None


@method("no_transaction_costs")
def frictionless(problem: Problem) -> Bound:
    """Trading costs are never negative, so the optimum without them is a bound."""
    return _relaxed(without_transaction_costs(problem), "without transaction costs")


@method("quadratic")
def quadratic(problem: Problem) -> Bound:
    """The optimum with the quadratic costs alone. A user's cost may be negative, so it stays."""
    bent = {term for stage in problem.stages() for term in stage.terms if not term.custom}
    names = [n for n, term in problem.listed.items() if isinstance(term, Limit) or term in bent]
    return _relaxed(problem.without(*names), "with its quadratic costs alone")


@method("single")
def single(problem: Problem) -> Bound:
    """One Bellman inequality in the place of the chain."""
    if not problem.infinite or problem.varies_until:
        raise InputError(
            "a single value function needs `horizon: infinite`, and constant data",
            remedy="Use riccati.",
        )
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
