"""Solving with a positive definite Matrix, in O(n k²) where it is diagonal plus rank k."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mpo.model.matrix import Array, Matrix

SINGULAR = 1e-13  # a pivot below this share of its diagonal entry is rounding
NEGLIGIBLE = 1e-9  # a smaller share of a diagonal entry is not divided by

Inverse = Callable[[Array], Array]


def _dense(matrix: Array) -> Inverse:
    """Solves with a dense matrix, after checking that it is not singular to rounding."""
    lower = np.linalg.cholesky(matrix)
    if (lower.diagonal() ** 2 <= SINGULAR * matrix.diagonal()).any():
        raise np.linalg.LinAlgError
    return lambda sides: np.linalg.solve(matrix, sides)


def _low_rank(diagonal: Array, factor: Array) -> Inverse:
    """Woodbury's formula on the entries with a diagonal, and a Schur complement on the rest."""
    bare = diagonal <= NEGLIGIBLE * np.einsum("ki,ki->i", factor, factor)
    if np.count_nonzero(diagonal == 0) > len(factor):
        raise np.linalg.LinAlgError
    inverse = np.divide(1, diagonal, out=np.zeros(len(diagonal)), where=~bare)[:, None]
    core = np.eye(len(factor)) + factor @ (inverse * factor.T)
    own = factor[:, bare]
    through = np.linalg.solve(core, own)
    schur = _dense(np.diag(diagonal[bare]) + own.T @ through)

    def solve(sides: Array) -> Array:
        exposure = np.linalg.solve(core, factor @ (inverse * sides))
        rest = schur(sides[bare] - own.T @ exposure)
        solution = inverse * (sides - factor.T @ (exposure + through @ rest))
        solution[bare] = rest
        return solution

    return solve


def solve_definite(matrix: Matrix, sides: Array) -> Array:
    """The solution for each row of `sides`, refined twice. Raises LinAlgError if singular."""
    if matrix.dense is None and matrix.factor is not None:
        diagonal = np.zeros(matrix.shape[0]) if matrix.diagonal is None else matrix.diagonal
        inverse = _low_rank(diagonal, matrix.factor)
    else:
        inverse = _dense(matrix.array())
    solution = inverse(sides.T).T
    for _ in range(2):
        solution = solution + inverse((sides - matrix.apply(solution)).T).T
    return solution
