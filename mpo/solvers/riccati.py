"""The Riccati recursion. Bounds run it with the randomness, and the splitting loop without.

It has two passes. The first finds the curvatures P_t and each stage's gain, from the second-order
data alone. The second finds the linear and constant terms, and is cheap to repeat.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from mpo.errors import SolverError
from mpo.model.algebra import Affine, Quadratic, Transition, Value
from mpo.model.matrix import Array, Matrix


@dataclass(frozen=True, eq=False)
class Gain:
    """The minimiser of a stage whose gradient in v is g: v = K x + offset - (inverse) g / 2."""

    inverse: Array
    coupling: Array | None  # where set, K = -(inverse) diag(coupling), and is never formed
    feedback: Matrix | None  # K otherwise
    offset: Array
    offset_linear: Array  # what the offset adds to the value function
    offset_constant: float
    flat: Array  # a row for each direction of v with no curvature

    def matrix(self) -> Matrix:
        return self.feedback or Matrix.of(-self.inverse * self.coupling)


@dataclass(frozen=True, eq=False)
class Solutions:
    """The solutions of an equality: v = (feedback) x + offset + (basis) y, for any y."""

    feedback: Matrix
    offset: Array
    basis: Array


def solutions(equality: Affine) -> Solutions:
    """Rows that no decision can meet are left out, which relaxes the equality."""
    is_square = equality.v.shape[0] == equality.v.shape[1]
    if is_square and equality.v.is_diagonal and not equality.v.is_zero and equality.v.diag().all():
        inverse, basis = Matrix.of(-1 / equality.v.diag()), np.zeros((len(equality), 0))
    else:
        rows = equality.v.array()
        lengths = np.linalg.norm(rows, axis=1)
        scale = 1 / np.where(lengths > 0, lengths, 1.0)
        left, values, right = np.linalg.svd(rows * scale[:, None])
        rank = int((values > 1e-10).sum())
        inverse = Matrix.of(-(right[:rank].T / values[:rank]) @ (left[:, :rank].T * scale))
        basis = right[rank:].T
    return Solutions(inverse @ equality.x, inverse.apply(equality.offset), basis)


def _invert(matrix: Array, size: float) -> tuple[Array, Array]:
    """A generalised inverse, and rows that span the null space. `size` is the rounding scale."""
    diagonal = matrix.diagonal()
    if not len(matrix):
        return matrix, matrix
    lower, failed = lapack.dpotrf(matrix, lower=True)
    if not failed and (lower.diagonal() ** 2 > 1e-11 * diagonal + 1e-14 * size).all():
        half = lapack.dpotri(lower, lower=True, overwrite_c=True)[0]  # with zeros above
        inverse = half.T + half
        inverse.flat[:: len(half) + 1] /= 2
        return inverse, np.zeros((0, len(matrix)))
    if not np.isfinite(matrix).all():
        raise SolverError(
            "the value function overflowed: the state grows too fast for so long a horizon."
        )
    scale = 1 / np.sqrt(np.maximum(diagonal, 1e-3 * size or 1.0))
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    vectors, curved = vectors * scale[:, None], values > 1e-11
    flat = vectors[:, ~curved].T
    inverse = (vectors[:, curved] / values[curved]) @ vectors[:, curved].T
    return inverse, flat / np.linalg.norm(flat, axis=1, keepdims=True)


def minimise(
    cost: Quadratic,
    allowed: Solutions | None,
    transition: Transition | None = None,
    ahead: Array | None = None,
) -> tuple[Gain, Array]:
    """Minimise cost + discount E[x''(ahead)x'] over v. Returns the gain and the curvature in x."""
    xx, vx, vv = cost.xx, cost.vx, cost.vv.array()
    if ahead is not None and transition is not None:
        later, a, b = Matrix.of(ahead) * transition.discount, transition.mean.x, transition.mean.v
        vv = vv + b.sandwich(later).array()
        added = transition.risk_curvature(later.array())
        if added is not None:
            vv += added
        if not a.is_zero:
            moved = later @ a
            xx, vx = xx + a.T @ moved, vx + b.T @ moved
    (m, n), size = vx.shape, float(vv.diagonal().max())
    offset, offset_linear, offset_constant = np.zeros(m), np.zeros(n), 0.0
    if allowed is None:
        inverse, flat = _invert(vv, size)
    else:
        inverse, flat = _invert(allowed.basis.T @ vv @ allowed.basis, size)
        inverse, flat = allowed.basis @ inverse @ allowed.basis.T, flat @ allowed.basis.T
        offset = allowed.offset - inverse @ (vv @ allowed.offset)
    coupling, feedback = None, None
    if vx.is_diagonal and m == n and (allowed is None or allowed.feedback.is_zero):
        coupling = vx.diag()
        curvature = np.multiply.outer(-coupling, coupling) * inverse
        if xx.is_diagonal:
            curvature.flat[:: n + 1] += xx.diag()
        else:
            curvature += xx.array()
    else:
        cross = vx.array()
        gain = -inverse @ cross
        if allowed is not None and not allowed.feedback.is_zero:
            forced = allowed.feedback.array()
            gain += forced - inverse @ (vv @ forced)
        half = gain.T @ (cross + vv @ gain / 2)
        feedback, curvature = Matrix.of(gain), xx.array() + half + half.T
    if allowed is not None and offset.any():
        pull = vv @ offset
        back = feedback.T.apply(pull) if feedback else -(inverse @ pull) * vx.diag()
        offset_linear, offset_constant = 2 * (back + vx.T.apply(offset)), float(offset @ pull)
    return Gain(
        inverse, coupling, feedback, offset, offset_linear, offset_constant, flat
    ), curvature


def curvature_pass(
    costs: Sequence[Quadratic],
    equalities: Sequence[Affine | None],
    transitions: Sequence[Transition],
    ahead: Array | None = None,
) -> tuple[list[Gain], list[Array]]:
    """The gain and curvature of each stage, backwards from the curvature `ahead` of the last."""
    solved = {equality: solutions(equality) for equality in set(equalities) if equality is not None}
    gains, curvatures = [], []
    for cost, equality, transition in zip(
        costs[::-1], equalities[::-1], transitions[::-1], strict=True
    ):
        gain, ahead = minimise(
            cost, None if equality is None else solved[equality], transition, ahead
        )
        gains.append(gain)
        curvatures.append(ahead)
    return gains[::-1], curvatures[::-1]


@dataclass(frozen=True, eq=False)
class Backup:
    """One stage of the second pass."""

    value: Value
    offset: Array  # the minimiser is v = K x + offset
    flat_slopes: Array  # along each direction with no curvature; unless 0, the value is -inf

    @property
    def flat_slope(self) -> float:
        return float(np.abs(self.flat_slopes).max()) if len(self.flat_slopes) else 0.0


def back_up(
    cost: Quadratic, gain: Gain, curvature: Array, transition: Transition, ahead: Value | None
) -> Backup:
    """The value function of a stage, from the linear and constant terms of its cost."""
    on_x, on_v, constant = cost.x, cost.v, cost.constant
    if ahead is not None:
        slope, later, shift = ahead.linear, ahead.constant, transition.mean.offset
        if shift.any():
            slope, later = slope + 2 * ahead.quadratic @ shift, float(ahead(shift))
        if not transition.noise.is_zero:
            later += float((ahead.quadratic * transition.noise.array()).sum())
        slope, constant = transition.discount * slope, constant + transition.discount * later
        on_v = on_v + transition.mean.v.T.apply(slope)
        if not transition.mean.x.is_zero:
            on_x = on_x + transition.mean.x.T.apply(slope)
    pushed = gain.inverse @ on_v
    linear = on_x + (gain.feedback.T.apply(on_v) if gain.feedback else -pushed * gain.coupling)
    constant += gain.offset_constant + float(on_v @ (gain.offset - pushed / 4))
    value = Value(curvature, linear + gain.offset_linear, constant)
    return Backup(value, gain.offset - pushed / 2, gain.flat @ on_v)
