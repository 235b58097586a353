"""A problem's costs and limits as tables for the compiled loop, read from their fast forms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpo.model.matrix import Array
from mpo.model.pieces import ShareLimit
from mpo.model.problem import Problem
from mpo.model.rates import Rates
from mpo.model.stage import Stage
from mpo.model.terms.account import FeesFromCash


class NoTableError(Exception):
    """A term's form is not one that the compiled loop can read."""


class TermTables(NamedTuple):
    """One period's, in the layouts of `mpo.solvers.kernels.simulation.Books`."""

    rates: Array
    squares: dict[int, Array]  # by the cost's number
    sides: Array


def triangle(matrix: Array, linear: Array) -> Array:
    """w'(matrix)w + (linear)'w, as the kernel takes a quadratic."""
    return np.vstack([np.triu(matrix) + np.tril(matrix, -1).T, linear])


def _square(stage: Stage) -> Array:
    """Of a cost that is a quadratic in the decision alone, as a charge for risk is."""
    cost = stage.cost
    reads_state = cost.x.any() or not (cost.xx.is_zero and cost.vx.is_zero)
    if reads_state or cost.constant or stage.pieces or stage.slow:
        raise NoTableError
    return triangle(cost.vv.array(), cost.v)


def _sides(stage: Stage, limit: int) -> list[tuple[float, ...]]:
    """Each finite side of a limit that goes asset by asset, or is on an account's cash."""
    variables = stage.variables
    size = len(variables.trades) + 1
    places = {variables.trades: 0, variables.post_trade: size, variables.cash: 2 * size - 1}
    if stage.slow or stage.budgets or not stage.boxed or len(stage.kinked) < len(stage.pieces):
        raise NoTableError
    sides: list[tuple[float, ...]] = []
    for piece in stage.kinked:
        if isinstance(piece, ShareLimit):
            rows, lower, upper, is_share = piece.source, piece.least, piece.most, True
        else:
            rows, lower, upper, is_share = piece.rows, piece.lower, piece.upper, False
        if rows not in places or (is_share and variables.cash is None):
            raise NoTableError
        for sign, amounts in ((-1.0, -lower), (1.0, upper)):
            for i in np.flatnonzero(np.isfinite(amounts)).tolist():
                dollars, share = (0.0, amounts[i]) if is_share else (amounts[i], 0.0)
                sides.append((limit, places[rows] + i, sign, dollars, share))
    return sides


def term_tables(problem: Problem, period: int, costs: list[str], limits: list[str]) -> TermTables:
    """Of the terms with these names. Raises NoTableError if one has no such table."""
    terms = [problem.terms[name] for name in costs + limits]
    if any(term.custom for term in terms):
        raise NoTableError
    stages = [problem.stage_of([term], period) for term in terms]
    rates = np.zeros((len(costs) + 1, 6, len(problem.assets)))
    squares = {}
    for number, (name, stage) in enumerate(zip(costs, stages, strict=False)):
        own = Rates.of(stage)
        if own is not None and not own.others:
            rates[number] = own.buy, own.sell, own.square, own.power, own.long, own.short
        elif name in problem.ledger.fees:
            raise NoTableError
        else:
            squares[number] = _square(stage)
    rates[-1] = rates[:-1][[name in problem.ledger.fees for name in costs]].sum(axis=0)
    rates[:-1][[isinstance(term, FeesFromCash) for term in terms[: len(costs)]]] = -rates[-1]
    sides = [side for k, stage in enumerate(stages[len(costs) :]) for side in _sides(stage, k)]
    return TermTables(rates.reshape(len(rates), -1), squares, np.reshape(sides, (-1, 5)))
