"""Operator splitting for control (OSC) on a list of stages: the Python side of the loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mpo.model.matrix import Array
from mpo.model.stage import Stage
from mpo.solvers.backends import Backend, CompiledStep, Factoriser, choose
from mpo.solvers.kernels.lanes import WIDTH, aligned
from mpo.solvers.kernels.loop import B_BACK, BUDGET, ROW, B, Settings, Work, solve_blocks
from mpo.solvers.packing import pack
from mpo.solvers.scales import Scales

RELAXATION = 1.7


class Tolerance(NamedTuple):
    """Stop when each residual is below its absolute part plus its share of the iterate."""

    primal_absolute: float  # for one row: it is multiplied by the root of the number of rows
    primal_relative: float
    dual_absolute: float
    dual_relative: float

    @staticmethod
    def relative(accuracy: float, scales: Scales) -> Tolerance:
        floor = 0.01 * accuracy
        return Tolerance(floor * scales.size, accuracy, floor * scales.price, accuracy)


class Focus(NamedTuple):
    """Each iteration sweeps a plan's first few stages several times, and the others once.

    A new state moves the first stages most, so they have the furthest to go. Only the Riccati
    recursion can stop part of the way.
    """

    stages: int
    sweeps: int


EVEN = Focus(0, 1)


class Iterates(NamedTuple):
    """The loop's state for each block of paths, updated in place. Pass it again to warm-start."""

    q: Array
    y: Array
    prices: Array

    def fits(self, paths: int) -> bool:
        return (
            self.q.ndim == 2
            if paths == 1
            else self.q.ndim == 3 and len(self.q) == -(-paths // WIDTH)
        )


@dataclass(frozen=True, eq=False)
class Outcome:
    """A row a path."""

    decisions: Array  # of the first stage, from the quadratic step
    rows: Array  # of the first stage, from the proximal step
    iterations: Array
    converged: Array
    settings: Settings
    norms: Array  # the primal residual and its scale, then the dual residual and its scale

    @property
    def excess(self) -> float:
        """The larger of the first path's residuals, over its tolerance."""
        (primal, size, dual, price), rule = self.norms[0].tolist(), self.settings
        return float(
            max(
                primal / (rule.primal_absolute + rule.primal_relative * size + 1e-300),
                dual / (rule.dual_absolute + rule.dual_relative * price + 1e-300),
            )
        )


class Splitting:
    def __init__(self, stages: Sequence[Stage], rho: Array, backend: Backend | None = None) -> None:
        self.stages = list(stages)
        self.backend = backend or choose(stages)
        self.program = pack(stages)
        self.row_starts: list[int] = self.program.stages[:, ROW].tolist()
        self._factorise = Factoriser(self.stages, self.backend)
        self.refactor(rho)

    def refactor(self, rho: Array) -> None:
        self.rho, self._step = rho, 1 / rho
        vars(self).pop("factorisation", None)  # frees its memory first
        self.factorisation = self._factorise(rho)
        self._single: tuple[Any, ...] | None = None

    @property
    def is_compiled(self) -> bool:
        return isinstance(self.factorisation, CompiledStep)

    def regrow(self, growth: Array, rho: Array) -> bool:
        """Give the first stages other diagonal transitions, in the tables and not in `stages`.

        So the result holds only while the factors are compiled ones. Returns whether they are.
        """
        assert self._factorise.dense is not None
        self._factorise.dense.regrow(growth)
        table, numbers, _ = self.program.operators
        for column, scale in ((B, 1.0), (B_BACK, self.stages[0].transition.discount)):
            starts = table[5 * self.program.stages[: len(growth), column] + 3]
            numbers[starts[:, None] + np.arange(self.program.n)] = scale * growth
        self.refactor(rho)
        return self.is_compiled

    def _tables(self, dtype: Any) -> tuple[Any, ...]:
        """The kernel's first arguments, in the precision of the iterates."""
        (riccati, ldl), program = self.factorisation.factors, self.program
        if dtype == np.float64:
            return program, riccati, ldl, self.rho, self._step
        if self._single is None:

            def rounded(tables: Any) -> Any:
                numbers = tables.operators.numbers.astype(dtype)
                return tables._replace(operators=tables.operators._replace(numbers=numbers))

            riccati = rounded(riccati)._replace(offsets=riccati.offsets.astype(dtype))
            steps = self.rho.astype(dtype), self._step.astype(dtype)
            self._single = rounded(program), riccati, ldl, *steps
        return self._single

    def retune(self, rho: Array, iterates: Iterates) -> None:
        """Change the step sizes of a solve on one path, and keep its multipliers."""
        iterates.q[0] = iterates.y[0] + self.multipliers(iterates) / rho
        self.refactor(rho)

    def multipliers(self, iterates: Iterates) -> Array:
        """For one path: a subgradient of the pieces at y, whatever the accuracy."""
        return self.rho * (iterates.q[0] - iterates.y[0])

    def iterates(self, paths: int, start: Iterates | None = None, single: bool = False) -> Iterates:
        """Zeros, or a copy for every path of the iterates of one. Blocks can be in `single`
        precision, which is twice as fast."""
        groups, lanes = (1, ()) if paths == 1 else (-(-paths // WIDTH), (WIDTH,))
        sizes = len(self.rho), len(self.rho), int(self.program.stages[-1, BUDGET])
        dtype = np.float32 if single and lanes else float
        made = Iterates(*(aligned(groups, size, *lanes, dtype=dtype) for size in sizes))
        for target, source in zip(made, start or (), strict=False):
            target[:] = source.reshape(1, -1, *(1 for _ in lanes))
        return made

    def iterates_at(self, rows: Array) -> Iterates:
        """Iterates that start each path at its own row values, with no multipliers."""
        made = self.iterates(len(rows))
        if len(rows) > 1:
            index = np.minimum(np.arange(len(made.q) * WIDTH), len(rows) - 1)
            rows = rows[index].reshape(len(made.q), WIDTH, -1).transpose(0, 2, 1)
        made.q[:] = made.y[:] = rows
        return made

    def carry(self, iterates: Iterates, source: Splitting, old: Iterates) -> None:
        """Start each stage where the next stage of an earlier, overlapping plan ended."""
        skip = int(len(source.stages) > 1)
        ours, theirs = np.diff(self.row_starts), np.diff(source.row_starts)[skip:]
        count = min(len(ours), len(theirs))
        rows = int(ours[:count][np.cumprod(ours[:count] == theirs[:count]) > 0].sum())
        there = slice(source.row_starts[skip], source.row_starts[skip] + rows)
        ratio = (source.rho[there] / self.rho[:rows]).reshape(-1, *[1] * (old.q.ndim - 2))
        iterates.y[:, :rows] = old.y[:, there]
        iterates.q[:, :rows] = old.y[:, there] + ratio * (old.q[:, there] - old.y[:, there])

    @cached_property
    def _work(self) -> dict[tuple[int, int], Work]:
        return {}

    def _room(self, like: Array) -> Work:
        if (key := (like.ndim, like.itemsize)) not in self._work:
            (n, m), widest = self.program[:2], int(np.diff(self.row_starts).max())
            ldl = self.factorisation.factors[1]
            unknowns = 0 if ldl is None else 2 * (len(ldl.constant) + ldl.rank)
            count = len(self.stages)
            sizes = count * (n + m), widest, widest, n + m, n, n, unknowns, count * m, m + 6
            parts = (aligned(size, *like.shape[2:], dtype=like.dtype) for size in sizes)
            self._work[key] = Work(*parts)
        return self._work[key]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in self.__dict__.items() if name != "_work"}

    def solve(
        self,
        initial: Array,
        iterates: Iterates,
        tolerance: Tolerance,
        iterations: int,
        first: int = 0,
        alpha: float = RELAXATION,
        callback: int = 0,
        pull: Array | None = None,
        focus: Focus = EVEN,
    ) -> Outcome:
        """Solve stages `first` onwards from each row of `initial`. LDL' needs `first` to be 0.

        `pull` has the shape (paths, stages, m): each path's first few decisions v also earn pull'v.
        """
        m, starts = self.program.m, self.row_starts
        count = max(starts[-1] - starts[first], 1) ** 0.5
        pull = np.zeros((1, 0, m)) if pull is None else pull
        settings = Settings(
            int(first),
            pull.shape[1],
            float(alpha),
            int(iterations),
            count * tolerance.primal_absolute,
            float(tolerance.primal_relative),
            count * tolerance.dual_absolute,
            float(tolerance.dual_relative),
            callback,
            min(int(first) + focus.stages, len(self.stages)),
            focus.sweeps,
        )
        results = np.empty((len(initial), m + 6))
        rows = np.empty((len(initial), starts[first + 1] - starts[first]))
        program, riccati, ldl, rho, step = self._tables(iterates.q.dtype)
        solve_blocks(
            program,
            riccati,
            ldl,
            rho,
            step,
            settings,
            (iterates.q, iterates.y, iterates.prices),
            self._room(iterates.q),
            np.require(initial, float, ["C", "W"]),
            np.require(pull.reshape(len(pull), pull[0].size), float, ["C", "W"]),
            results,
            rows,
        )
        converged = (results[:, m + 1] == 0) & np.isfinite(results[:, 0])
        return Outcome(
            results[:, :m], rows, results[:, m], converged, settings, results[:, m + 2 :]
        )

    def trajectory(self) -> tuple[Array, Array]:
        """The states and decisions of the last solve on one path, from the quadratic step."""
        both = self._work[2, 8].w.reshape(len(self.stages), -1).copy()
        return both[:, : self.program.n], both[:, self.program.n :]
