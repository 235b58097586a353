"""The part of a stage that is separable by asset: exact solves, and exact zeros in a trade."""

from __future__ import annotations

import numpy as np

from mpo.model.matrix import Array
from mpo.model.pieces import Kinked
from mpo.model.stage import Stage
from mpo.solvers.kernels.coordinate import descend
from mpo.solvers.kernels.lanes import WIDTH, aligned


class Separable:
    """A stage's kinks and bounds on the trade, and on the decision where that is the holding."""

    def __init__(self, stage: Stage) -> None:
        self.stage = stage
        variables, start = stage.variables, 0
        self._found: dict[str, tuple[Kinked, slice]] = {}
        for piece in stage.kinked:
            place, start = slice(start, start + len(piece.rows)), start + len(piece.rows)
            if piece.rows is variables.trades:
                self._found["trades"] = piece, place
            elif piece.rows is variables.post_trade and piece.rows.x.is_zero:
                self._found["holdings"] = piece, place
        self._budgeted = {
            name
            for name, (_, place) in self._found.items()
            if any(((b.rows >= place.start) & (b.rows < place.stop)).any() for b in stage.budgets)
        }

    def data(self, name: str) -> Array:
        if name in self._found:
            return self._found[name][0].numbers()[:4]
        return Kinked.free(self.stage.variables.trades).numbers()

    @property
    def is_all(self) -> bool:
        """Whether the stage has no other kink, piece or limit."""
        stage = self.stage
        others = len(stage.pieces) > len(self._found) or stage.budgets or stage.slow
        return stage.boxed and not others and not any(p.power.any() for p in stage.kinked)

    def snap(self, states: Array, decisions: Array, rows: Array) -> Array:
        """A decision with the proximal step's exact zeros and bounds."""
        idle = self.stage.variables.idle(states)
        snapped = decisions
        if "trades" in self._found:
            snapped = idle + rows[:, self._found["trades"][1]]
        if "holdings" in self._found and "trades" not in self._budgeted:
            piece, place = self._found["holdings"]
            held = rows[:, place]
            pinned = (held == 0) | (held == piece.lower) | (held == piece.upper)
            snapped = np.where(pinned, held, snapped)
        snapped = self._restore(states, snapped, idle, rows)
        return self.clip(idle, snapped)

    def clip(self, idle: Array, decisions: Array) -> Array:
        for name, origin in (("trades", idle), ("holdings", 0.0)):
            if name in self._found and np.isfinite(self.data(name)[2:]).any():
                decisions = np.clip(
                    decisions, origin + self.data(name)[2], origin + self.data(name)[3]
                )
        return decisions

    def _restore(self, states: Array, decisions: Array, idle: Array, rows: Array) -> Array:
        """Meet a few equalities, or one budget on the holdings, by moving only what is traded."""
        stage = self.stage
        free = (decisions != idle) & (decisions != 0)
        if stage.equality is not None and not stage.boxed and len(stage.equality) <= 32:
            normals = stage.equality.v.array()
            pairs = (normals[:, None] * normals).reshape(-1, normals.shape[1])
            gram = (free @ pairs.T).reshape(-1, len(normals), len(normals))
            gram += np.diag(1e-13 * (normals**2).sum(axis=1) + 1e-300)
            pushes = np.linalg.solve(gram, stage.equality(states, decisions)[..., None])[..., 0]
            move = free * (pushes @ normals)
            # Too few traded assets make the move wild. The projection then takes over.
            error = np.abs(stage.equality(states, decisions)).max(axis=1, keepdims=True)
            tame = np.abs(move).max(axis=1, keepdims=True) * np.abs(normals).max() <= 30 * error
            return decisions - np.where(tame, move, 0.0)
        if len(stage.budgets) == 1 and self._budgeted == {"holdings"}:
            budget, place = stage.budgets[0], self._found["holdings"][1]
            if np.array_equal(budget.rows, np.arange(place.start, place.stop)):
                normal = np.where(decisions > 0, budget.plus, -budget.minus)
                excess = np.maximum(np.einsum("pi,pi->p", normal, decisions) - budget.bound, 0)
                normal *= free
                length = np.einsum("pi,pi->p", normal, normal)
                return decisions - normal * (excess / np.where(length > 0, length, np.inf))[:, None]
        return decisions


class Descent:
    """Coordinate descent, for a single portfolio stage that is separable and strictly convex."""

    SWEEPS = 200

    @staticmethod
    def suits(separable: Separable) -> bool:
        cost, trades = separable.stage.cost, separable.stage.variables.trades
        plain = not trades.x.is_zero and cost.vx.is_diagonal and cost.vv.factor is None
        return separable.is_all and plain and bool((cost.vv.diag() > 0).all())

    def __init__(self, separable: Separable) -> None:
        cost = separable.stage.cost
        curvature = cost.vv.diag()
        coupling = cost.vv.array() / curvature[:, None]
        np.fill_diagonal(coupling, 0.0)
        self._coupling = coupling.ravel()
        data = [
            np.array([-2 * cost.vx.diag(), -cost.v]),
            separable.data("trades"),
            separable.data("holdings"),
        ]
        self._data = np.vstack(data)
        self._data[[0, 1, 2, 3, 6, 7]] /= 2 * curvature

    def solve(self, states: Array, accuracy: float, size: float) -> tuple[Array, Array]:
        """The decisions, and which paths converged."""
        paths, n = states.shape
        work, results = (
            aligned(2 * n + 1, *([WIDTH] if paths > 1 else [])),
            np.empty((paths, n + 1)),
        )
        states = np.require(states, float, ["C", "W"])
        floor = 0.01 * accuracy * size
        descend(self._coupling, self._data, states, accuracy, floor, self.SWEEPS, work, results)
        return results[:, :n], results[:, n] == 0
