"""Operator splitting for control (O'Donoghue 2012, chapter 4), as a solver to call from Python."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Protocol, get_args

import numpy as np
from numpy.typing import ArrayLike

from mpo.errors import InputError
from mpo.model.matrix import Array
from mpo.model.pieces import External, Kinked
from mpo.model.stage import Stage
from mpo.solvers.backends import Backend
from mpo.solvers.scales import measure
from mpo.solvers.separable import Separable
from mpo.solvers.splitting import Iterates, Outcome, Splitting, Tolerance
from mpo.solvers.step_size import Rows, solve_adaptively

Status = Literal["solved", "heuristic", "iteration_limit", "unbounded", "numerical_error"]
CONTRAST = 1.5  # milder than for one solve, as later ones will meet other limits
PATIENCE = 200  # iterations with the kept step sizes, before they are adapted again


class Staged(Protocol):
    @property
    def initial(self) -> Any: ...

    def stages(self) -> list[Stage]: ...


@dataclass(frozen=True, eq=False)
class Solution:
    """What `OSC.solve` found.

    Attributes:
        status: "solved" if the residuals are within the tolerances, or "heuristic" if they are
            but a term is not convex. Otherwise "iteration_limit", "unbounded" or "numerical_error".
        iterations: How many it took.
        primal_residual: How far the result is from meeting the dynamics and the limits together.
        dual_residual: How far it is from the conditions for an optimum.
    """

    status: Status
    iterations: int
    primal_residual: float
    dual_residual: float
    _solver: OSC = field(repr=False)
    _trajectory: tuple[Array, Array] = field(repr=False)
    _rows: Array = field(repr=False)
    _multipliers: Array = field(repr=False)

    @cached_property
    def _point(self) -> tuple[Array, Array]:
        """The trajectory, with the proximal step's value of each entry that it limits."""
        both = np.hstack(self._trajectory)
        entries, rows, lower, upper = self._solver.copies
        both.flat[entries] = self._rows[rows]
        np.maximum.at(both.reshape(-1), entries, lower)
        np.minimum.at(both.reshape(-1), entries, upper)
        states, decisions = np.hsplit(both, [self._trajectory[0].shape[1]])
        for t, stage in enumerate(self._solver.stages):
            if (
                stage.transition.mean.x.is_zero
            ):  # as in a portfolio, the decision alone sets the state
                idle = stage.variables.idle(states[t])
                decisions[t] = Separable(stage).clip(idle, decisions[t])
                states[t + 1 : t + 2] = stage.transition.mean(states[t], decisions[t])
        return states, decisions

    @property
    def states(self) -> Array:
        """The states, a row for each of t = 0..T. They follow the dynamics to within a residual."""
        return self._point[0]

    @cached_property
    def inputs(self) -> Array:
        """The inputs or trades, a row for each of t = 0..T."""
        points = zip(self._solver.stages, *self._point, strict=True)
        return np.array([stage.variables.trades(x, v) for stage, x, v in points])

    @cached_property
    def objective(self) -> float:
        """The total cost of those states and inputs."""
        total, weight = 0.0, 1.0
        for stage, x, v in zip(self._solver.stages, *self._point, strict=True):
            bent = sum(float(piece.value(piece.rows(x, v))) for piece in stage.pieces)
            total += weight * (float(stage.cost(x, v)) + bent)
            weight *= stage.transition.discount
        return float(total)


class OSC:
    """Operator splitting for control: a solver for one plan, which is quick to solve again.

    It keeps its factorisation from one solve to the next.

    Args:
        problem: A `ControlProblem`, `Scenarios`, or what `load_problem` returns. The last is
            solved at its mean returns.
        rho: A fixed step size. By default, step sizes adapt during the first solve, and again if
            a later one is slow.
        alpha: The relaxation, between 0 and 2.
        backend: The factorisation, "riccati" or "ldl". By default the problem's sparsity decides.
    """

    def __init__(
        self,
        problem: Staged,
        *,
        rho: float | None = None,
        alpha: float = 1.8,
        backend: Backend | None = None,
    ) -> None:
        is_known = backend in (None, *get_args(Backend))
        if not (0 < alpha < 2 and (rho is None or 0 < rho < np.inf) and is_known):
            raise InputError(
                "a setting of OSC is out of range",
                remedy="Give rho above 0, alpha between 0 and 2, and backend riccati or ldl.",
            )
        if getattr(problem, "infinite", False):
            raise InputError("OSC solves a finite horizon", remedy="Give `horizon` a number.")
        self.stages, self._initial = problem.stages(), problem.initial
        if slow := {term.key for stage in self.stages for term in stage.slow}:
            raise InputError(
                f"there is no proximal operator for {', '.join(sorted(slow))}",
                remedy="Leave it out, or use `mpo.trade`, which falls back to cvxpy.",
            )
        self.rho, self.alpha, self._backend = rho, alpha, backend
        self._external = [
            [
                (piece, rows)
                for piece, rows in stage.split(np.arange(stage.size))
                if isinstance(piece, External)
            ]
            for stage in self.stages
        ]
        self._convex = all(piece.convex for stage in self._external for piece, _ in stage)
        self._callback = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(self._call_prox)
        address = ctypes.cast(self._callback, ctypes.c_void_p).value or 0
        self._address = address if any(self._external) else 0
        self._failure: BaseException | None = None
        self._iterates: Iterates | None = None

    @cached_property
    def _steps(self) -> Rows:
        return Rows(self.stages, measure(self.stages, self._initial))

    @cached_property
    def _splitting(self) -> Splitting:
        rho = self._steps.guess if self.rho is None else np.full_like(self._steps.guess, self.rho)
        return Splitting(self.stages, rho, self._backend)

    @property
    def backend(self) -> Backend | None:
        """The one in use; None before the first solve has chosen it."""
        return self._backend if self._iterates is None else self._splitting.backend

    @cached_property
    def copies(self) -> tuple[Array, Array, Array, Array]:
        """The entries of the trajectory that a row copies, those rows, and their bounds."""
        found, start = [np.zeros((4, 0))], 0
        for t, stage in enumerate(self.stages):
            for piece in stage.pieces:
                both = np.hstack([piece.rows.x.array(), piece.rows.v.array()])
                alone = (np.count_nonzero(both, axis=1) == 1) & (both.max(axis=1) == 1)
                if isinstance(piece, Kinked | External):
                    entries, rows = t * both.shape[1] + both.argmax(axis=1), np.arange(len(both))
                    box = piece if isinstance(piece, Kinked) else Kinked.free(piece.rows)
                    table = np.vstack([entries, start + rows, box.lower, box.upper])
                    found.append(table[:, alone & (piece.rows.offset == 0)])
                start += len(both)
        entries, rows, lower, upper = np.hstack(found)
        return entries.astype(int), rows.astype(int), lower, upper

    def _call_prox(self, t: int) -> int:
        """Called from the kernel, which an exception cannot cross: it is raised afterwards."""
        assert self._iterates is not None
        try:
            for piece, rows in self._external[t]:
                rows = rows + self._splitting.row_starts[t]
                point = piece.prox(self._iterates.q[0, rows], float(self._splitting.rho[rows[0]]))
                if point.shape != rows.shape:
                    raise InputError(
                        f"prox returned {point.size} numbers at period {t}, and not {rows.size}",
                        remedy="Return the pair (x, u).",
                    )
                self._iterates.y[0, rows] = point
        except BaseException as error:
            self._failure = error
            return 1
        return 0

    def _start(self, initial: ArrayLike | None) -> Array:
        given, size = self._initial if initial is None else initial, len(self.stages[0].cost.x)
        start = np.asarray(np.nan if given is None else given, dtype=float)
        if start.shape != (size,) or not np.isfinite(start).all():
            raise InputError("there is no initial state", remedy=f"Give {size} finite numbers.")
        return start

    def solve(
        self,
        initial: ArrayLike | None = None,
        *,
        warm: bool | Solution = True,
        eps_abs: float = 1e-3,
        eps_rel: float = 1e-3,
        max_iterations: int = 10_000,
    ) -> Solution:
        """Solve the problem from an initial state.

        Args:
            initial: The first state. By default that of the last solve, or else the problem's own.
            warm: Where the iteration starts: where the last solve ended if True, at zero if False,
                or at a given `Solution`.
            eps_abs, eps_rel: The absolute and relative tolerances on the residuals.
            max_iterations: When to give up.

        Returns:
            A `Solution`. Check its `status`.
        """
        self._initial = start = self._start(initial)
        splitting, first = self._splitting, self._iterates is None
        if self._iterates is None or not warm or not np.isfinite(self._iterates.q).all():
            self._iterates = splitting.iterates(1)
        iterates, tolerance = self._iterates, Tolerance(eps_abs, eps_rel, eps_abs, eps_rel)
        if isinstance(warm, Solution):
            if warm._rows.shape != splitting.rho.shape:
                raise InputError("`warm` solves a problem of another size", remedy="Leave it out.")
            iterates.y[0] = warm._rows
            iterates.q[0] = warm._rows + warm._multipliers / splitting.rho
        left, options = max(max_iterations, 1), (self.alpha, self._address)
        done, outcome = 0, None
        if self.rho is not None or not first:
            most = left if self.rho is not None else min(PATIENCE, left)
            outcome = splitting.solve(start[None], iterates, tolerance, most, 0, *options)
            done = int(outcome.iterations[0])
        if outcome is None or (
            not outcome.converged[0] and done == PATIENCE < left and not self.rho
        ):
            outcome = solve_adaptively(
                splitting, self._steps, start, iterates, tolerance, left - done, *options, CONTRAST
            )
            done += int(outcome.iterations[0])
        if self._failure is not None:
            failure, self._failure = self._failure, None
            raise failure
        primal, _, dual, _ = outcome.norms[0].tolist()
        found = splitting.trajectory(), iterates.y[0].copy(), splitting.multipliers(iterates)
        return Solution(self._status(outcome), done, primal, dual, self, *found)

    def _status(self, outcome: Outcome) -> Status:
        if self._splitting.factorisation.flat_slope > 1e-9:
            return "unbounded"
        if outcome.converged[0]:
            return "solved" if self._convex else "heuristic"
        return "iteration_limit" if np.isfinite(outcome.norms).all() else "numerical_error"
