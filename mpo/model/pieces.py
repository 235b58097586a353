"""The convex functions that the solvers handle through a proximal operator.

Each class names its data, and has the tag and the layout by which the compiled kernel knows it.
Methods take one vector s, or a batch with a row for each path.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from mpo.model.algebra import Affine
from mpo.model.matrix import Array

KINKED, BALL, CONE, HUBER, EXTERNAL, TAIL = range(6)


@dataclass(frozen=True, eq=False)
class Piece:
    """A simple convex function of the vector s = rows(x, v): a cost, a limit, or both."""

    tag: ClassVar[int]
    rows: Affine

    def numbers(self) -> Array:
        """The data, in the order in which the kernel reads them."""
        return np.zeros(0)

    def value(self, s: Array) -> Array:
        """The cost at a point that meets the limit."""
        return np.zeros(s.shape[:-1])

    def excess(self, s: Array) -> Array:
        """How far a point is beyond the limit. It is not positive where the limit is met."""
        return np.zeros(s.shape[:-1])

    def without_cost(self) -> Piece | None:
        """The limit alone, or None for a piece that is only a cost."""
        return self


@dataclass(frozen=True, eq=False)
class Kinked(Piece):
    """The cost plus'(s)+ + minus'(s)- + power'|s|^1.5, for lower <= s <= upper."""

    tag = KINKED
    plus: Array
    minus: Array
    lower: Array
    upper: Array
    power: Array

    @staticmethod
    def free(rows: Affine) -> Kinked:
        """A piece that costs nothing and forbids nothing."""
        zeros = np.zeros(len(rows))
        return Kinked(rows, zeros, zeros, zeros - np.inf, zeros + np.inf, zeros)

    @property
    def has_cost(self) -> bool:
        return bool(self.plus.any() or self.minus.any() or self.power.any())

    @property
    def has_limit(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    def numbers(self) -> Array:
        linear = [self.plus, self.minus, self.lower, self.upper]
        return np.array([*linear, self.power] if self.power.any() else linear)

    def value(self, s: Array) -> Array:
        linear = np.maximum(s, 0) @ self.plus + np.maximum(-s, 0) @ self.minus
        return linear + np.abs(s) ** 1.5 @ self.power if self.power.any() else linear

    def excess(self, s: Array) -> Array:
        return np.maximum(self.lower - s, s - self.upper).max(axis=-1)

    def without_cost(self) -> Kinked:
        zeros = np.zeros(len(self.rows))
        return replace(self, plus=zeros, minus=zeros, power=zeros)


@dataclass(frozen=True, eq=False)
class ShareLimit(Kinked):
    """The limit least v <= source <= most v for the value v, as rows that are at most 0."""

    source: Affine
    least: Array
    most: Array

    @staticmethod
    def of(source: Affine, value: Affine, least: Array, most: Array) -> ShareLimit:
        sides = []
        for sign, shares in ((-1.0, least), (1.0, most)):
            limited = np.isfinite(shares)
            if limited.any():
                beyond = source.take(limited) + value.times(-shares[limited, None])
                sides.append(beyond.times(np.full(len(beyond), sign)))
        rows = Affine.stack(sides)
        zeros = np.zeros(len(rows))
        return ShareLimit(rows, zeros, zeros, zeros - np.inf, zeros, zeros, source, least, most)


@dataclass(frozen=True, eq=False)
class Ball(Piece):
    """The limit ||s|| <= radius."""

    tag = BALL
    radius: float

    def numbers(self) -> Array:
        return np.array([self.radius])

    def excess(self, s: Array) -> Array:
        return np.linalg.norm(s, axis=-1) - self.radius

    def normal(self, s: Array) -> Array:
        """The gradient of `excess`."""
        return s / (np.linalg.norm(s, axis=-1, keepdims=True) + 1e-300)


@dataclass(frozen=True, eq=False)
class Cone(Piece):
    """The limit ||s[1:]|| <= s[0]."""

    tag = CONE

    def excess(self, s: Array) -> Array:
        return np.linalg.norm(s[..., 1:], axis=-1) - s[..., 0]

    def normal(self, s: Array) -> Array:
        """The gradient of `excess`."""
        normal = s / (np.linalg.norm(s[..., 1:], axis=-1, keepdims=True) + 1e-300)
        normal[..., 0] = -1.0
        return normal


@dataclass(frozen=True, eq=False)
class TailLimit(Piece):
    """The limit weight (the sum of the `count` largest of s) <= bound.

    `count` is less than the number of rows. A count of 2.5 takes half of the third largest.
    """

    tag = TAIL
    count: float
    weight: float
    bound: float

    def numbers(self) -> Array:
        return np.array([self.count, self.bound / self.weight])

    @property
    def _weights_by_rank(self) -> Array:
        """What each row counts for, from the smallest to the largest."""
        larger_rows = np.arange(len(self.rows))[::-1]
        return self.weight * np.clip(self.count - larger_rows, 0, 1)

    def excess(self, s: Array) -> Array:
        return np.sort(s, axis=-1) @ self._weights_by_rank - self.bound

    def normal(self, s: Array) -> Array:
        """A subgradient of `excess`."""
        normal = np.empty_like(s)
        np.put_along_axis(normal, np.argsort(s, axis=-1), self._weights_by_rank, axis=-1)
        return normal


@dataclass(frozen=True, eq=False)
class Huber(Piece):
    """The cost weight ||s||² / (2 width) up to `width`, and weight (||s|| - width / 2) beyond."""

    tag = HUBER
    weight: float
    width: float = 0.0

    def numbers(self) -> Array:
        return np.array([self.weight, self.width])

    def value(self, s: Array) -> Array:
        length = np.linalg.norm(s, axis=-1)
        if not self.width:
            return self.weight * length
        inner = np.minimum(length, self.width)
        return self.weight * inner * (length - inner / 2) / self.width

    def without_cost(self) -> None:
        return None


@dataclass(frozen=True, eq=False)
class External(Piece):
    """A function that a user gives by its proximal operator, and perhaps by its value."""

    tag = EXTERNAL
    prox: Callable[[Array, float], Array]  # of a point and a step size rho
    function: Callable[[Array], float] | None
    convex: bool

    def value(self, s: Array) -> Array:
        return np.array(0.0 if self.function is None else float(self.function(s)))


@dataclass(frozen=True, eq=False)
class Budget:
    """The limit plus'(s)+ + minus'(s)- + square's² + power'|s|^1.5 <= bound.

    It lies on some rows of a stage's kinked pieces, which `rows` numbers through the stage.
    """

    rows: Array
    plus: Array
    minus: Array
    square: Array
    power: Array
    bound: float

    @property
    def is_curved(self) -> bool:
        return bool(self.square.any() or self.power.any())

    def excess(self, stage_rows: Array) -> Array:
        s = stage_rows[..., self.rows]
        used = np.maximum(s, 0) @ self.plus + np.maximum(-s, 0) @ self.minus
        if self.is_curved:
            used = used + s**2 @ self.square + np.abs(s) ** 1.5 @ self.power
        return used - self.bound
