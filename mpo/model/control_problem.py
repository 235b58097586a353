"""The linear-convex control problem (4.1) of O'Donoghue (2012), given as arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpo.errors import InputError
from mpo.model.algebra import Affine, Quadratic, Transition
from mpo.model.dynamics import Variables
from mpo.model.form import Form
from mpo.model.matrix import Array, Matrix, is_semidefinite
from mpo.model.pieces import External, Piece
from mpo.model.stage import Stage

Prox = Callable[[int, Array, Array, float], tuple[ArrayLike, ArrayLike]]
_SHAPES = {"A": "nn", "B": "nm", "c": "n", "Q": "nn", "R": "mm", "S": "nm", "q": "n", "r": "m"}
_SHAPES |= {"x_min": "n", "x_max": "n", "u_min": "m", "u_max": "m"}


def _array(given: Any, name: str) -> Array:
    try:
        return np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError("this is not an array", key=name, remedy="Give rows of numbers.") from None


@dataclass(frozen=True, eq=False, kw_only=True)
class ControlProblem:
    """A linear system with convex costs and no noise, for `OSC` to solve.

    It minimises the sum over t = 0..horizon of x'Qx/2 + x'Su + u'Ru/2 + q'x + r'u + ψ_t(x, u),
    where x is the state and u the input. ψ holds the bounds, and any term that `prox` stands for.
    Each array is constant, or has the period as its first axis.

    Attributes:
        horizon: The last period.
        A, B, c: The dynamics: the next state is Ax + Bu + c.
        Q, R, S, q, r: The quadratic and linear costs, which are zero by default.
        x_min, x_max: Bounds on the state, from t = 1.
        u_min, u_max: Bounds on the input.
        initial: The first state. `OSC.solve` can give it instead.
        prox: A function of (t, x, u, rho) that returns the point (y, v) at which your own term
            plus rho ‖(y, v) − (x, u)‖² / 2 is least.
        penalty: A function of (t, x, u) that gives that term's value, for the objective.
        convex: Whether that term is convex.
    """

    horizon: int
    A: ArrayLike
    B: ArrayLike
    c: ArrayLike | None = None
    Q: ArrayLike | None = None
    R: ArrayLike | None = None
    S: ArrayLike | None = None
    q: ArrayLike | None = None
    r: ArrayLike | None = None
    x_min: ArrayLike = -np.inf
    x_max: ArrayLike = np.inf
    u_min: ArrayLike = -np.inf
    u_max: ArrayLike = np.inf
    initial: ArrayLike | None = None
    prox: Prox | None = None
    penalty: Callable[[int, Array, Array], float] | None = None
    convex: bool = True

    @cached_property
    def _data(self) -> dict[str, Array]:
        """Every array, with a first axis of length 1 where it is constant."""
        if (
            _array(self.B, "B").ndim < 2
            or not isinstance(self.horizon, Integral)
            or self.horizon < 1
        ):
            raise InputError("B must be a matrix, and the horizon a count", remedy="Check both.")
        sizes, data = dict(zip("nm", np.shape(self.B)[-2:], strict=True)), {}
        for name, axes in _SHAPES.items():
            given, shape = getattr(self, name), tuple(sizes[axis] for axis in axes)
            values = np.zeros(shape) if given is None else _array(given, name)
            values = np.full(shape, values) if values.ndim == 0 and len(shape) == 1 else values
            periods = self.horizon + (name not in "ABc")
            if values.shape not in (shape, (periods, *shape)):
                remedy = f"Give the shape {shape}, or {(periods, *shape)} to vary by period."
                raise InputError(f"the shape is {values.shape}", key=name, remedy=remedy)
            if not (~np.isnan(values) if "_" in name else np.isfinite(values)).all():
                raise InputError("a value is not a finite number", key=name, remedy="Give one.")
            data[name] = values.reshape(-1, *shape)
        for side in "xu":
            if (data[f"{side}_min"] > data[f"{side}_max"]).any():
                raise InputError(f"{side}_min is above {side}_max", remedy="Loosen one of them.")
        return data

    def _stage(self, period: int) -> Stage:
        data = {name: each[min(period, len(each) - 1)] for name, each in self._data.items()}
        n, m = data["B"].shape
        state = Affine(Matrix.of(np.ones(n)), Matrix((n, m)), np.zeros(n))
        action = Affine(Matrix((m, n)), Matrix.of(np.ones(m)), np.zeros(m))
        following = Affine(Matrix.of(data["A"]), Matrix.of(data["B"]), data["c"])
        xx, vv = (Matrix.of((data[name] + data[name].T) / 4) for name in "QR")
        cost = Quadratic(xx, Matrix.of(data["S"].T / 2), vv, data["q"], data["r"])
        if not is_semidefinite(cost.hessian()):
            raise InputError(
                f"[[Q, S], [S', R]] is not positive semidefinite at period {period}",
                remedy="Put a term that is not convex in `prox`.",
            )
        form = Form(period, Variables(state, action, following))
        form.cost(cost)
        for side, rows in (("x", state), ("u", action))[period == 0 :]:
            if np.isfinite(limits := np.array([data[f"{side}_min"], data[f"{side}_max"]])).any():
                form.box(rows, *limits)
        return form.stage(Transition(following, Matrix((m, m)), Matrix((n, n)), 1.0))

    def _external(self, period: int, stage: Stage) -> External:
        n, prox, penalty = len(stage.cost.x), self.prox, self.penalty
        assert prox is not None
        return External(
            Affine.stack([stage.variables.holdings, stage.variables.trades]),
            lambda s, rho: np.hstack(prox(period, s[:n], s[n:], rho)),
            penalty and (lambda s: penalty(period, s[:n], s[n:])),
            self.convex,
        )

    def stages(self) -> list[Stage]:
        last = max(1, max(map(len, self._data.values())) - 1)
        stages = [self._stage(period) for period in range(last + 1)]
        stages += stages[-1:] * (self.horizon - last)
        if self.prox is None:
            return stages
        return [
            replace(stage, pieces=(*stage.pieces, self._external(period, stage)))
            for period, stage in enumerate(stages)
        ]


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Several candidate systems that must share one sequence of inputs, for `OSC` to solve.

    It minimises their mean cost and meets the limits of all (O'Donoghue 2012, section 4.3.5). Its
    state is their states, stacked.

    Attributes:
        problems: Each system's `ControlProblem`. They have the same horizon and sizes.
        probabilities: Their weights, which add up to 1. By default they are equal.
    """

    problems: Sequence[ControlProblem]
    probabilities: ArrayLike | None = None

    def __post_init__(self) -> None:
        if len({(each.horizon, np.shape(each.B)[-2:]) for each in self.problems}) != 1:
            raise InputError(
                "the scenarios differ in size, or there are none",
                remedy="Give them all one horizon and one shape of B.",
            )
        shares = self._shares
        if shares.shape != (len(self.problems),) or not (
            (shares > 0).all() and np.isclose(shares.sum(), 1)
        ):
            raise InputError(
                "the probabilities are not a distribution over the scenarios",
                remedy="Give each a positive number, and let them add up to 1.",
            )

    @property
    def _shares(self) -> Array:
        equal = np.full(len(self.problems), 1 / len(self.problems))
        return equal if self.probabilities is None else np.asarray(self.probabilities, dtype=float)

    @property
    def initial(self) -> Array | None:
        given: list[Any] = [each.initial for each in self.problems]
        return None if any(each is None for each in given) else np.hstack(given)

    def stages(self) -> list[Stage]:
        periods = list(zip(*(each.stages() for each in self.problems), strict=True))
        joined = {stages: self._join(stages) for stages in set(periods)}
        return [joined[stages] for stages in periods]

    def _join(self, stages: Sequence[Stage]) -> Stage:
        from scipy.linalg import block_diag

        (m, n), count = stages[0].cost.vx.shape, len(stages)
        size, weighted = n * count, list(zip(self._shares, stages, strict=True))

        def lifted(rows: Affine, place: int) -> Affine:
            wide = np.zeros((len(rows), size))
            wide[:, place * n : (place + 1) * n] = rows.x.array()
            on_state = Matrix(wide.shape) if rows.x.is_zero else Matrix.of(wide)
            return Affine(on_state, rows.v, rows.offset)

        cost = Quadratic(
            Matrix.of(block_diag(*(p * stage.cost.xx.array() for p, stage in weighted))),
            Matrix.of(np.hstack([p * stage.cost.vx.array() for p, stage in weighted])),
            Matrix.of(np.sum([p * stage.cost.vv.array() for p, stage in weighted], axis=0)),
            np.concatenate([p * stage.cost.x for p, stage in weighted]),
            np.sum([p * stage.cost.v for p, stage in weighted], axis=0),
        )
        pieces = [
            replace(_times(piece, share), rows=lifted(piece.rows, place))
            for place, (share, stage) in enumerate(weighted)
            for piece in stage.pieces
        ]
        following = Affine.stack([lifted(each.transition.mean, k) for k, each in enumerate(stages)])
        state = Affine(Matrix.of(np.ones(size)), Matrix((size, m)), np.zeros(size))
        return Stage(
            Variables(state, lifted(stages[0].variables.trades, 0), following),
            cost,
            Transition(following, Matrix((m, m)), Matrix((size, size)), 1.0),
            pieces=tuple(pieces),
        )


def _times(piece: Piece, share: float) -> Piece:
    """A user's function times a probability. Bounds stay as they are."""
    if not isinstance(piece, External):
        return piece
    return replace(
        piece,
        prox=lambda s, rho: piece.prox(s, rho / share),
        function=lambda s: share * float(piece.value(s)),
    )
