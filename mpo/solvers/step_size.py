"""Choosing the step sizes rho, one for each row, which decide how many iterations a solve takes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from mpo.model.matrix import Array, Matrix, padded
from mpo.model.pieces import Kinked, Piece
from mpo.model.stage import Stage
from mpo.solvers.scales import Scales
from mpo.solvers.splitting import RELAXATION, Iterates, Outcome, Splitting, Tolerance

FIRST_ROUND = 30
PATIENCE = 100  # iterations, about what a factorisation costs
CONTRAST = 3.0  # a stuck row's step is this much above its piece's level, and a free row's below
# An account's fees are small beside its positions. So the quadratic step can all but conserve
# money, and the price of money still hardly moves with one trade.
MONEY_STIFFNESS = 100.0
WIDEST = 1e5  # how far a step size may drift from its first guess


def _lengths(matrix: Matrix, weights: Array | float = 1.0) -> Array:
    """The weighted sum of squares of each row."""
    if matrix.is_zero:
        return np.zeros(matrix.shape[0])
    if matrix.is_diagonal:
        return padded((padded(matrix.diag(), matrix.shape[1]) ** 2 * weights), matrix.shape[0])
    return np.asarray((matrix.array() ** 2 * weights).sum(axis=1))


def _guess(stage: Stage, piece: Piece, floor: float) -> Array:
    """The curvature along each row, from the diagonal of the stage's cost."""
    own = stage.cost.vv.diag() + floor
    if stage.fee_rates is not None:
        own = own + padded(stage.fee_rates.square, len(own))
    on_state = piece.rows.v.is_zero
    matrix, curvature = (
        (piece.rows.x, stage.cost.xx.diag() + floor) if on_state else (piece.rows.v, own)
    )
    lengths, bends = _lengths(matrix), _lengths(matrix, 1 / curvature)
    # A row that leans on the state more than on the decision is no stiffer for that.
    leaning = _lengths(piece.rows.x) / np.where(lengths > 0, lengths, np.inf)
    rho = 2 / np.where(lengths > 0, bends * np.maximum(leaning, 1), 1 / own.mean())
    if piece.rows is stage.variables.scaled_inflow:
        return MONEY_STIFFNESS * rho
    return rho if isinstance(piece, Kinked) else np.full(len(rho), 1 / np.mean(1 / rho))


class Rows:
    """What the choice of step size needs to know about the rows of some stages."""

    def __init__(self, stages: Sequence[Stage], scales: Scales) -> None:
        known: dict[Piece, Array] = {}
        parts = [np.zeros((5, 0))]
        for stage in stages:
            for place, piece in enumerate(stage.pieces):
                if piece not in known:
                    known[piece] = table = np.full((5, len(piece.rows)), np.nan)
                    table[0], table[1] = _guess(stage, piece, 0.03 * scales.curvature), place
                    if isinstance(piece, Kinked):
                        bent = (piece.plus + piece.minus > 0) | bool(stage.budgets)
                        table[2:] = np.where(bent, 0.0, np.nan), piece.lower, piece.upper
                parts.append(known[piece])
        table = np.hstack(parts)
        self.guess, self.group, self._corners = table[0], table[1].astype(int), table[2:]

    def stuck(self, y: Array) -> Array:
        """Which rows sit on a kink or a bound. They want a larger step than free rows."""
        return np.asarray((self._corners == y).any(axis=0))


def solve_adaptively(
    splitting: Splitting,
    rows: Rows,
    initial: Array,
    iterates: Iterates,
    tolerance: Tolerance,
    iterations: int,
    alpha: float = RELAXATION,
    callback: int = 0,
    contrast: float = CONTRAST,
    pull: Array | None = None,
) -> Outcome:
    """Solve one path in rounds that grow longer, and adjust the step sizes between them.

    Each piece's step moves towards the ratio of how far its multipliers and its rows moved in the
    round. The changes grow rare, so the convergence of the fixed-step loop carries over.
    """
    done, length = 0, FIRST_ROUND * (2 if iterates.q.any() else 1)  # a warm start has its steps
    pulls = None if pull is None else pull[None]
    level = np.log(splitting.rho / rows.guess)
    level = np.bincount(rows.group, level) / np.maximum(np.bincount(rows.group), 1)
    while True:
        y, multipliers, excess = iterates.y[0].copy(), splitting.multipliers(iterates), []
        for _ in range(2):
            half = min(length // 2, iterations - done)
            outcome = splitting.solve(
                initial[None], iterates, tolerance, half, 0, alpha, callback, pulls
            )
            done += int(outcome.iterations[0])
            stopped = outcome.iterations[0] < half or not np.isfinite(outcome.norms).all()
            if outcome.converged[0] or stopped or done >= iterations:
                return replace(outcome, iterations=np.array([done]))
            excess.append(np.log(max(outcome.excess, 1.0)))
        if excess[1] * half < (excess[0] - excess[1]) * PATIENCE:
            continue  # at this rate, it ends sooner than a new factorisation would pay
        scale = rows.guess * np.exp(level[rows.group])
        primal = np.bincount(rows.group, scale * (iterates.y[0] - y) ** 2)
        dual = np.bincount(rows.group, (splitting.multipliers(iterates) - multipliers) ** 2 / scale)
        floor = 1e-4 * (primal + dual) + 1e-300
        level += np.log((dual + floor) / (primal + floor)) / 4
        level = np.clip(level, -np.log(WIDEST), np.log(WIDEST))
        factors = np.where(rows.stuck(iterates.y[0]), contrast, 1 / contrast)
        splitting.retune(rows.guess * np.exp(level[rows.group]) * factors, iterates)
        length = int(1.5 * length)


def search(start: Array, effort: Callable[[Array], float]) -> Array:
    """The factors, one for each kind of row, of least effort by a coordinate search."""
    best, least = start, effort(start)
    for stride in (3.0, 1.7):
        for direction in (np.ones(len(start)), *np.eye(len(start))):
            for factor in (stride, 1 / stride):
                moves = 0
                while moves < 6 and (tried := effort(best * factor**direction)) < 0.97 * least:
                    best, least, moves = best * factor**direction, tried, moves + 1
                if moves:
                    break
    return best
