"""The two factorisations of the quadratic control step, and the choice between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from mpo.model.algebra import Quadratic, Value
from mpo.model.matrix import Array, Matrix
from mpo.model.stage import Stage
from mpo.solvers.dense_plan import LARGEST, DensePlan
from mpo.solvers.kernels.lanes import WIDTH, aligned
from mpo.solvers.kernels.ldl import Ldl, solve_sides
from mpo.solvers.kernels.loop import Riccati
from mpo.solvers.kernels.products import Operators
from mpo.solvers.packing import Pool
from mpo.solvers.riccati import back_up, minimise, solutions

if TYPE_CHECKING:
    from scipy.sparse import coo_array

Backend = Literal["riccati", "ldl"]

NO_RICCATI = Riccati(np.zeros((0, 5), np.int64), Pool().operators(), np.zeros(0))
NO_BORDER = np.zeros((0, 5), np.int64), 0, Pool().operators()
# Low-rank factors of this width and up, with at most this many rows in all, stay out of the LDL':
# ordering a few long dense rows takes far longer than correcting for them afterwards.
BORDER_WIDTH, BORDER_RANK = 300, 500


def _entries(matrix: Matrix) -> int:
    parts = matrix.diagonal, matrix.dense, matrix.factor
    return sum(int(np.count_nonzero(part)) for part in parts if part is not None)


def choose(stages: Sequence[Stage]) -> Backend:
    """Riccati works on dense blocks. LDL' wins where those would be mostly zeros."""
    m, n = stages[0].cost.vx.shape
    if n + m < 150:
        return "riccati"
    entries = 0
    for stage in set(stages):
        maps = [stage.transition.mean, *(piece.rows for piece in stage.pieces)]
        matrices = [stage.cost.xx, stage.cost.vx, stage.cost.vv]
        matrices += [part for rows in maps for part in (rows.x, rows.v)]
        entries = max(entries, sum(map(_entries, matrices)))
    return "ldl" if 10 * entries < n * n + m * m else "riccati"


def _penalty(stage: Stage, rho: Array) -> Quadratic:
    """The sum of rho s^2 / 2 over a stage's rows."""
    total = Quadratic.zero(*stage.cost.vx.shape[::-1])
    for piece, weights in stage.split(rho):
        total += piece.rows.square(Matrix.of(weights / 2))
    return total


def penalised(stages: Sequence[Stage], rho: Array) -> list[Quadratic]:
    """Each stage's quadratic cost with its penalty. Periods that share their pieces and their
    step sizes share the work."""
    penalties: dict[tuple[object, bytes], Quadratic] = {}
    costs, row = [], 0
    for stage in stages:
        own, row = rho[row : row + stage.size], row + stage.size
        if (key := (stage.pieces, own.tobytes())) not in penalties:
            penalties[key] = _penalty(stage, own)
        costs.append(stage.cost + penalties[key])
    return costs


class RiccatiStep:
    """Factored backwards in time, so that one factorisation serves every later start.

    Only what the kernel reads is kept of each stage, as a large problem has no room for more.
    """

    def __init__(self, stages: Sequence[Stage], rho: Array) -> None:
        solved = {each: solutions(each) for each in {stage.equality for stage in stages} if each}
        transitions = {
            transition: transition.certain()
            for transition in {stage.transition for stage in stages}
        }
        pool, table, offsets, self.flat_slope = Pool(), [], [], 0.0
        ahead: Value | None = None
        for stage, cost in zip(stages[::-1], penalised(stages, rho)[::-1], strict=True):
            transition = transitions[stage.transition]
            allowed = None if stage.equality is None else solved[stage.equality]
            gain, curvature = minimise(
                cost, allowed, transition, None if ahead is None else ahead.quadratic
            )
            backup = back_up(cost, gain, curvature, transition, ahead)
            ahead, self.flat_slope = backup.value, max(self.flat_slope, backup.flat_slope)
            offsets.append(backup.offset)
            inverse = pool.matrix(Matrix.of(gain.inverse / 2), dense=True)
            if gain.coupling is not None:
                table.append([inverse, pool.matrix(Matrix.of(-2 * gain.coupling)), 0, 0, 1])
            else:
                both = gain.matrix(), gain.matrix().T
                table.append([inverse, 0, *(pool.matrix(each, dense=True) for each in both), 0])
        rows, offset = np.array(table[::-1], dtype=np.int64), np.concatenate(offsets[::-1])
        self.factors = Riccati(rows, pool.operators(), offset), None


@dataclass(frozen=True, eq=False)
class CompiledStep:
    """The same factors, of a small plan with curvature in every direction."""

    factors: tuple[Riccati, None]
    flat_slope: float = 0.0


class _Triplets:
    """The upper triangle of a sparse symmetric matrix, under assembly."""

    def __init__(self) -> None:
        self._parts: list[tuple[Array, Array, Array]] = []
        self._found: dict[Matrix, tuple[Array, Array, Array]] = {}

    def add(self, matrix: Matrix, row: int, column: int, scale: float) -> None:
        """Add a block that lies on or above the diagonal, without its low-rank part."""
        if matrix.diagonal is not None:
            index = np.arange(len(matrix.diagonal))
            self._parts.append((row + index, column + index, scale * matrix.diagonal))
        if matrix.dense is not None:
            if matrix not in self._found:
                rows, columns = np.nonzero(matrix.dense)
                self._found[matrix] = rows, columns, matrix.dense[rows, columns]
            rows, columns, values = self._found[matrix]
            upper = row + rows <= column + columns
            self._parts.append((row + rows[upper], column + columns[upper], scale * values[upper]))

    def matrix(self, size: int) -> coo_array:
        from scipy.sparse import coo_array

        rows, columns, values = map(np.concatenate, zip(*self._parts, strict=True))
        return coo_array((values, (rows, columns)), shape=(size, size))


def _border(ldl: Ldl, primal: int, blocks: list[tuple[int, Array]]) -> tuple[Array, int, Operators]:
    """The Woodbury correction for some factors F, each of which adds F'F at a place."""
    columns = []
    sides, solved = aligned(len(ldl.constant), WIDTH), aligned(primal, WIDTH)
    for place, factor in blocks:
        for rows in np.split(factor, range(WIDTH, len(factor), WIDTH)):
            sides[:] = 0.0
            sides[ldl.position[place : place + rows.shape[1]], : len(rows)] = rows.T
            solve_sides(ldl, solved, sides)
            products = np.vstack([f @ solved[at : at + f.shape[1]] for at, f in blocks])
            columns.append(products[:, : len(rows)])
    inner = np.hstack(columns)
    pool, table, rank = Pool(), [], 0
    pool.matrix(Matrix.of(np.linalg.inv(np.eye(len(inner)) + inner)), dense=True)
    for place, factor in blocks:
        both = (pool.matrix(Matrix.of(each), dense=True) for each in (factor, factor.T))
        table.append([*both, place, factor.shape[1], rank])
        rank += len(factor)
    return np.array(table, dtype=np.int64), rank, pool.operators()


class LdlStep:
    """The sparse KKT system. Each row of a low-rank factor is one more unknown, or in a border."""

    def __init__(self, stages: Sequence[Stage], rho: Array) -> None:
        import qdldl

        costs, (m, n) = penalised(stages, rho), stages[0].cost.vx.shape
        weights = np.cumprod([1.0, *(stage.transition.discount for stage in stages[:-1])])
        typical = float(np.mean([cost.vv.diag().mean() + cost.xx.diag().mean() for cost in costs]))
        typical, identity = typical or 1.0, Matrix.of(np.ones(n))
        kkt, primal = _Triplets(), len(stages) * (n + m)
        sides = [
            -weight * np.concatenate([c.x, c.v]) for c, weight in zip(costs, weights, strict=True)
        ]
        # Small terms on the diagonal make the matrix quasi-definite, so any ordering factors.
        diagonal = [np.repeat(1e-10 * typical * weights, n + m)]
        size, border = primal, []
        factors = [each.factor for c in costs for each in (c.xx, c.vv) if each.factor is not None]
        bordered = m >= BORDER_WIDTH and sum(map(len, factors)) <= BORDER_RANK
        bordered &= all(c.vv.diagonal is not None and c.vv.diagonal.all() for c in costs)

        def constrain(blocks: list[tuple[Matrix, int]], side: Array, softness: float) -> None:
            nonlocal size
            for block, column in blocks:
                kkt.add(block.T, column, size, 1.0)
            sides.append(side)
            diagonal.append(np.full(len(side), -softness))
            size += len(side)

        constrain([(identity, 0)], np.zeros(n), 1e-9 / typical)
        for t, (stage, cost, weight) in enumerate(zip(stages, costs, weights, strict=True)):
            x, v, hard = t * (n + m), t * (n + m) + n, 1e-9 / (typical * weight)
            for block, row, column in ((cost.xx, x, x), (cost.vx.T, x, v), (cost.vv, v, v)):
                kkt.add(block, row, column, 2 * weight)
                if block.factor is not None and bordered:
                    border.append((row, np.sqrt(2 * weight) * block.factor))
                elif block.factor is not None:
                    side = np.zeros(len(block.factor))
                    constrain([(Matrix.of(block.factor), row)], side, 0.5 / weight)
            if (equality := stage.equality) is not None:
                constrain([(equality.x, x), (equality.v, v)], -equality.offset, hard)
            if t + 1 < len(stages):
                mean = stage.transition.mean
                constrain([(mean.x, x), (mean.v, v), (identity * -1, v + m)], -mean.offset, hard)
        kkt.add(Matrix.of(np.concatenate(diagonal)), 0, 0, 1.0)
        solver = qdldl.Solver(kkt.matrix(size).tocsc(), upper=True)
        lower, pivots, order = solver.factors()
        # Along a direction with no cost against it, only the small diagonal holds the solution.
        side = np.concatenate(sides)
        force = float(np.abs(diagonal[0] * solver.solve(side)[:primal]).max())
        self.flat_slope = force if force > 1e-4 * np.abs(side[:primal]).max() > 0 else 0.0
        starts, rows = lower.indptr.astype(np.int64), lower.indices.astype(np.int32)
        position, constant = np.argsort(order).astype(np.int64), side[order]
        tables = starts, rows, lower.data, 1 / pivots, position, constant, weights
        correction = _border(Ldl(*tables, *NO_BORDER), primal, border) if border else NO_BORDER
        self.factors = NO_RICCATI, Ldl(*tables, *correction)


class Factoriser:
    """Factors one plan's quadratic step, for any step sizes."""

    def __init__(self, stages: Sequence[Stage], backend: Backend) -> None:
        self.stages = stages
        self.backend = backend
        is_small = backend == "riccati" and sum(stages[0].cost.vx.shape) <= LARGEST
        self.dense = DensePlan(stages) if is_small else None

    def __call__(self, rho: Array) -> CompiledStep | RiccatiStep | LdlStep:
        if self.dense is not None and (factors := self.dense.factor(rho)):
            return CompiledStep((factors, None))
        return (RiccatiStep if self.backend == "riccati" else LdlStep)(self.stages, rho)
