"""Affine and quadratic functions of one period's state x and decision v."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mpo.model.matrix import Array, Matrix


@dataclass(eq=False, slots=True)
class Affine:
    """The vector `x @ state + v @ decision + offset`."""

    x: Matrix
    v: Matrix
    offset: Array

    def __len__(self) -> int:
        return len(self.offset)

    def __call__(self, state: Array, decision: Array) -> Array:
        value = self.v.apply(decision) + self.offset
        return value if self.x.is_zero else value + self.x.apply(state)

    def __add__(self, other: Affine) -> Affine:
        return Affine(self.x + other.x, self.v + other.v, self.offset + other.offset)

    def times(self, rows: Array) -> Affine:
        """`rows` applied to this vector. A one-dimensional `rows` scales each entry."""
        left = Matrix.of(rows)
        return Affine(left @ self.x, left @ self.v, left.apply(self.offset))

    def minus(self, amount: Array | float) -> Affine:
        return Affine(self.x, self.v, self.offset - amount)

    def take(self, chosen: Array) -> Affine:
        """The entries where a boolean mask is set."""
        if chosen.all():
            return self
        rows = np.zeros((int(chosen.sum()), len(self)))
        rows[np.arange(len(rows)), np.flatnonzero(chosen)] = 1.0
        return self.times(rows)

    def after(self, state: Affine) -> Affine:
        """This function with `state(x, v)` in the place of x."""
        offset = self.offset + self.x.apply(state.offset)
        return Affine(self.x @ state.x, self.v + self.x @ state.v, offset)

    def dot(self, weights: Array, constant: float = 0.0) -> Quadratic:
        """weights'self + constant."""
        n, m = self.x.shape[1], self.v.shape[1]
        return Quadratic(
            Matrix((n, n)),
            Matrix((m, n)),
            Matrix((m, m)),
            self.x.T.apply(weights),
            self.v.T.apply(weights),
            float(weights @ self.offset) + constant,
        )

    def square(self, weight: Matrix) -> Quadratic:
        """self' weight self."""
        if not self.offset.any():
            (n, m), cross = (self.x.shape[1], self.v.shape[1]), self.v.T @ (weight @ self.x)
            parts = self.x.sandwich(weight), cross, self.v.sandwich(weight)
            return Quadratic(*parts, np.zeros(n), np.zeros(m))
        pull = weight.apply(self.offset)
        return Quadratic(
            self.x.sandwich(weight),
            self.v.T @ (weight @ self.x),
            self.v.sandwich(weight),
            2 * self.x.T.apply(pull),
            2 * self.v.T.apply(pull),
            float(pull @ self.offset),
        )

    @staticmethod
    def stack(parts: Sequence[Affine]) -> Affine:
        if len(parts) == 1:
            return parts[0]

        def stacked(matrices: list[Matrix]) -> Matrix:
            if all(matrix.is_zero for matrix in matrices):
                return Matrix((sum(map(len, parts)), matrices[0].shape[1]))
            return Matrix.of(np.vstack([matrix.array() for matrix in matrices]))

        return Affine(
            stacked([part.x for part in parts]),
            stacked([part.v for part in parts]),
            np.concatenate([part.offset for part in parts]),
        )


@dataclass(eq=False, slots=True)
class Quadratic:
    """x'(xx)x + 2 v'(vx)x + v'(vv)v + (x)'x + (v)'v + constant."""

    xx: Matrix
    vx: Matrix
    vv: Matrix
    x: Array
    v: Array
    constant: float = 0.0

    @staticmethod
    def zero(n: int, m: int) -> Quadratic:
        return Quadratic(Matrix((n, n)), Matrix((m, n)), Matrix((m, m)), np.zeros(n), np.zeros(m))

    def __add__(self, other: Quadratic) -> Quadratic:
        return Quadratic(
            self.xx + other.xx,
            self.vx + other.vx,
            self.vv + other.vv,
            self.x + other.x,
            self.v + other.v,
            self.constant + other.constant,
        )

    def __call__(self, state: Array, decision: Array) -> Array:
        cross = np.einsum("...i,...i->...", self.vx.apply(state), decision)
        curved = self.xx.form(state) + 2 * cross + self.vv.form(decision)
        return curved + state @ self.x + decision @ self.v + self.constant

    def affine_part(self, factor: float) -> Quadratic:
        """The linear and constant terms alone, times a factor."""
        part = Quadratic.zero(len(self.x), len(self.v))
        part.x, part.v, part.constant = factor * self.x, factor * self.v, factor * self.constant
        return part

    def hessian(self) -> Array:
        """The dense matrix of the second-order part, over (x, v)."""
        cross = self.vx.array()
        return np.block([[self.xx.array(), cross.T], [cross, self.vv.array()]])

    def after(self, state: Affine) -> Quadratic:
        """This function with `state(x, v)` in the place of x."""
        m, n = self.vx.shape
        both = Affine.stack([state, Affine(Matrix((m, n)), Matrix.of(np.ones(m)), np.zeros(m))])
        linear = both.dot(np.concatenate([self.x, self.v]), self.constant)
        return both.square(Matrix.of(self.hessian())) + linear


@dataclass(frozen=True, eq=False)
class Value:
    """A value function x'(quadratic)x + (linear)'x + constant."""

    quadratic: Array
    linear: Array
    constant: float

    def __call__(self, state: Array) -> Array:
        return Matrix.of(self.quadratic).form(state) + state @ self.linear + self.constant


@dataclass(frozen=True, eq=False)
class Transition:
    """How one period leads to the next: x' = mean(x, v) + e∘v + w, with e and w centred.

    Random dividends add a further d'v to the entry `income_entry` of x', with d centred too.
    """

    mean: Affine
    return_covariance: Matrix  # of e
    noise: Matrix  # the covariance of w
    discount: float
    income_variance: Array | None = None  # of each entry of d
    income_entry: int = 0

    def certain(self) -> Transition:
        """The same transition with the randomness removed."""
        nothing = Matrix(self.return_covariance.shape)
        return Transition(self.mean, nothing, Matrix(self.noise.shape), self.discount)

    def risk_curvature(self, curvature: Array) -> Array | None:
        """The matrix in v of what the randomness adds to the mean of x''(curvature)x'."""
        if self.return_covariance.is_zero:
            return None
        added = curvature * self.return_covariance.array()
        if self.income_variance is not None:
            weight = curvature[self.income_entry, self.income_entry]
            added += np.diag(weight * self.income_variance)
        return added

    def added_covariance(self, second_moment: Array) -> Array:
        """What the randomness adds to the covariance of x', given the mean of v v'."""
        added = self.noise.array().copy()
        if not self.return_covariance.is_zero:
            added += self.return_covariance.array() * second_moment
        if self.income_variance is not None:
            variance = self.income_variance @ second_moment.diagonal()
            added[self.income_entry, self.income_entry] += variance
        return added

    def risk(self, curvature: Array) -> Quadratic:
        """What the randomness adds to the discounted mean of x''(curvature)x'."""
        extra = Quadratic.zero(self.mean.x.shape[1], self.mean.v.shape[1])
        added = self.risk_curvature(curvature)
        if added is not None:
            extra.vv = Matrix.of(added) * self.discount
        if not self.noise.is_zero:
            extra.constant = self.discount * float((curvature * self.noise.array()).sum())
        return extra

    def expected(self, value: Value) -> Quadratic:
        """The discounted mean of value(x'), as a function of (x, v)."""
        curved = self.mean.square(Matrix.of(self.discount * value.quadratic))
        straight = self.mean.dot(self.discount * value.linear, self.discount * value.constant)
        return curved + straight + self.risk(value.quadratic)
