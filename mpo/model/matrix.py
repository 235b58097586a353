"""Matrices that keep their structure, so that diagonal and factor-model algebra stays cheap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

LOW_RANK_FROM = 200  # below this size a dense product beats keeping its factor


def _sum(first: Array | None, second: Array | None) -> Array | None:
    if first is None or second is None:
        return second if first is None else first
    return first + second


def padded(values: Array, size: int, axis: int = -1) -> Array:
    """An array cut, or filled with zeros, to a size along one axis."""
    have = values.shape[axis]
    if have == size:
        return values
    shape = list(values.shape)
    shape[axis] = size
    result = np.zeros(shape)
    common = slice(min(have, size))
    result.swapaxes(axis, 0)[common] = values.swapaxes(axis, 0)[common]
    return result


@dataclass(eq=False, slots=True)
class Matrix:
    """diag(diagonal) + dense + factor'factor, where any part may be absent. Never mutated.

    A matrix that is not square may have a diagonal too, as one that picks the first entries does.
    """

    shape: tuple[int, int]
    diagonal: Array | None = None
    dense: Array | None = None
    factor: Array | None = None

    @staticmethod
    def of(values: Array) -> Matrix:
        """A vector as a diagonal matrix, or a two-dimensional array as it is."""
        if values.ndim == 1:
            return Matrix((len(values), len(values)), diagonal=values)
        return Matrix((values.shape[0], values.shape[1]), dense=values)

    @property
    def is_diagonal(self) -> bool:
        return self.dense is None and self.factor is None

    @property
    def is_zero(self) -> bool:
        return self.diagonal is None and self.dense is None and self.factor is None

    @property
    def T(self) -> Matrix:
        if self.dense is None and self.shape[0] == self.shape[1]:
            return self
        dense = None if self.dense is None else self.dense.T
        return Matrix((self.shape[1], self.shape[0]), self.diagonal, dense, self.factor)

    def __add__(self, other: Matrix) -> Matrix:
        if self.is_zero or other.is_zero:
            return other if self.is_zero else self
        factors = [part.factor for part in (self, other) if part.factor is not None]
        return Matrix(
            self.shape,
            _sum(self.diagonal, other.diagonal),
            _sum(self.dense, other.dense),
            np.vstack(factors) if factors else None,
        )

    def __mul__(self, scale: float) -> Matrix:
        if scale == 1 or self.is_zero:
            return self
        if scale < 0 and self.factor is not None:
            return Matrix.of(scale * self.array())
        return Matrix(
            self.shape,
            None if self.diagonal is None else scale * self.diagonal,
            None if self.dense is None else scale * self.dense,
            None if self.factor is None else np.sqrt(scale) * self.factor,
        )

    def __matmul__(self, other: Matrix) -> Matrix:
        shape = (self.shape[0], other.shape[1])
        if self.is_zero or other.is_zero:
            return Matrix(shape)
        if self.is_diagonal and other.is_diagonal:
            size = min(shape)
            return Matrix(shape, padded(self.diag(), size) * padded(other.diag(), size))
        if other.is_diagonal:
            return Matrix.of(padded(self.array(), shape[1]) * padded(other.diag(), shape[1]))
        if self.is_diagonal:
            scale = padded(self.diag(), shape[0])[:, None]
            return Matrix.of(scale * padded(other.array(), shape[0], axis=0))
        return Matrix.of(self.array() @ other.array())

    def apply(self, vectors: Array) -> Array:
        """The product with one vector, or with each row of a batch."""
        total = None
        if self.diagonal is not None:
            total = padded(vectors[..., : len(self.diagonal)] * self.diagonal, self.shape[0])
        if self.dense is not None:
            total = _sum(total, vectors @ self.dense.T)
        if self.factor is not None:
            total = _sum(total, vectors @ self.factor.T @ self.factor)
        return np.zeros((*vectors.shape[:-1], self.shape[0])) if total is None else total

    def form(self, vectors: Array) -> Array:
        """x'Mx for one vector, or for each row of a batch."""
        return np.einsum("...i,...i->...", self.apply(vectors), vectors)

    def sandwich(self, middle: Matrix) -> Matrix:
        """self' middle self, for a positive semidefinite middle."""
        rows, size = self.shape
        if self.is_zero or middle.is_zero:
            return Matrix((size, size))
        if self.is_diagonal and rows != size:
            return Matrix.of(padded(self.diag(), size)).sandwich(middle.resized(size))
        if middle.factor is not None and self.is_diagonal and middle.dense is None:
            scale = self.diag()
            diagonal = None if middle.diagonal is None else middle.diagonal * scale**2
            return Matrix(self.shape, diagonal, None, middle.factor * scale)
        if self.is_diagonal and middle.factor is None:
            scale, inner = self.diag(), middle.diag() if middle.is_diagonal else middle.array()
            return Matrix.of(
                scale * scale * inner if inner.ndim == 1 else scale[:, None] * inner * scale
            )
        thin = size >= max(LOW_RANK_FROM, 4 * rows) and self.dense is not None
        if thin and middle.is_diagonal:
            return Matrix((size, size), factor=np.sqrt(middle.diag())[:, None] * self.array())
        return self.T @ middle @ self

    def resized(self, size: int) -> Matrix:
        """A square matrix cut, or filled with zeros, to another size."""
        diagonal, dense, factor = self.diagonal, self.dense, self.factor
        return Matrix(
            (size, size),
            None if diagonal is None else padded(diagonal, size),
            None if dense is None else padded(padded(dense, size), size, axis=0),
            None if factor is None else padded(factor, size),
        )

    def diag(self) -> Array:
        total = self.diagonal
        if total is not None and self.dense is None and self.factor is None:
            return total
        if self.dense is not None:
            total = _sum(total, self.dense.diagonal())
        if self.factor is not None:
            total = _sum(total, np.einsum("ki,ki->i", self.factor, self.factor))
        return np.zeros(min(self.shape)) if total is None else total

    def array(self) -> Array:
        """The dense form. It may be shared, so do not write to it."""
        total = _sum(self.dense, None if self.factor is None else self.factor.T @ self.factor)
        if total is None or self.diagonal is not None:
            total = np.zeros(self.shape) if total is None else total.copy()
            if self.diagonal is not None:
                stride = self.shape[1] + 1
                total.flat[: len(self.diagonal) * stride : stride] += self.diagonal
        return total

    def root(self) -> Array:
        """Rows R with R'R equal to this positive semidefinite matrix."""
        if self.dense is None:
            scale = np.sqrt(np.zeros(self.shape[0]) if self.diagonal is None else self.diagonal)
            rows = np.diag(scale)[scale > 0]
            rows = rows if self.factor is None else np.vstack([rows, self.factor])
        else:
            rows = square_root(self.array())
        return rows if len(rows) else np.zeros((1, self.shape[0]))


def square_root(matrix: Array) -> Array:
    """Rows R with R'R = matrix. Cholesky where it exists, so that it varies smoothly."""
    live = matrix.diagonal() > 0
    scale = np.sqrt(matrix.diagonal()[live])
    correlation = matrix[np.ix_(live, live)] / np.outer(scale, scale)
    try:
        part = np.linalg.cholesky(correlation).T
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        keep = values > 1e-13 * values[-1]
        part = (vectors[:, keep] * np.sqrt(values[keep])).T
    rows = np.zeros((len(part), len(matrix)))
    rows[:, live] = part * scale
    return rows


def is_semidefinite(matrix: Array, tolerance: float = 1e-10) -> bool:
    """Judged on the correlation scale, so that one large variance hides nothing."""
    diagonal = matrix.diagonal()
    if (diagonal < 0).any() or matrix[diagonal == 0].any():
        return False
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    return bool(np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] >= -tolerance * len(matrix))
