"""Other solvers on mpo's plans. Each is set up once for a plan, and then updated for a state.

Only the calls to the solver are timed: its update and its solve.
"""

import time
from typing import Any, NamedTuple

import daqp
import numpy as np
import osqp
import piqp
import scipy.sparse as sparse

from benchmarks.qp import Qp
from mpo.model.matrix import Array
from mpo.model.stage import Stage

TOLERANCES = [10 ** (-k / 2) for k in range(2, 23)]


class Solved(NamedTuple):
    variables: Array  # the first stage's decision comes first
    start: Any  # for a later solve
    seconds: float


class Osqp:
    """ADMM, started from an earlier primal and dual solution."""

    is_warm = True

    def __init__(self, stages: list[Stage], is_compact: bool = False) -> None:
        self.qp = qp = Qp(stages, is_compact)
        n = qp.n
        self._pull = qp.hessian[n:, :n].tocsr()
        self._push = qp.rows[:, :n].tocsr()
        self.solver = osqp.OSQP()
        self.solver.setup(
            sparse.csc_matrix(sparse.triu(qp.hessian[n:, n:])),
            qp.gradient[n:],
            sparse.csc_matrix(qp.rows[:, n:]),
            qp.lower,
            qp.upper,
            verbose=False,
            max_iter=200_000,
            check_termination=5,
        )

    def solve(self, state: Array, tolerance: float, start: Any = None) -> Solved:
        qp = self.qp
        shift = self._push @ state
        data = {"q": qp.gradient[qp.n :] + self._pull @ state}
        data |= {"l": qp.lower - shift, "u": qp.upper - shift}
        self.solver.update_settings(eps_abs=tolerance, eps_rel=tolerance)
        if start is not None:
            self.solver.warm_start(*start)
        began = time.perf_counter()
        self.solver.update(**data)
        result = self.solver.solve(raise_error=True)
        return Solved(result.x, (result.x, result.y), time.perf_counter() - began)

    def next_start(self, solved: Solved) -> Any:
        """The start for the next period's plan: without the first stage, if there are several."""
        if len(self.qp.variable_starts) == 1:
            return solved.start
        primal, dual = solved.start
        return primal[self.qp.variable_starts[1] :], dual[self.qp.row_starts[1] :]


class Piqp:
    """An interior-point method, which takes no start. Limits on one variable are its bounds."""

    is_warm = False

    def __init__(self, stages: list[Stage], factorisation: str = "sparse_multistage") -> None:
        self.qp = qp = Qp(stages, is_compact=True)
        n = qp.n
        self._pull = qp.hessian[n:, :n].tocsr()
        self._push = qp.rows[:, :n].tocsr()
        rows = qp.rows[:, n:].tocsr()
        rows.eliminate_zeros()
        self._is_equality = qp.lower == qp.upper
        is_bound = (np.diff(rows.indptr) == 1) & (rows.sum(axis=1) == 1)
        is_bound &= (abs(self._push).sum(axis=1) == 0) & ~self._is_equality
        self._is_inequality = ~(is_bound | self._is_equality)
        least = np.full(rows.shape[1], -np.inf)
        most = np.full(rows.shape[1], np.inf)
        np.maximum.at(least, rows[is_bound].indices, qp.lower[is_bound])
        np.minimum.at(most, rows[is_bound].indices, qp.upper[is_bound])
        self.solver = piqp.SparseSolver()
        self.solver.settings.kkt_solver = getattr(piqp.KKTSolver, factorisation)
        self.solver.settings.preconditioner_reuse_on_update = True
        self.solver.setup(
            P=sparse.csc_matrix(qp.hessian[n:, n:]),
            A=sparse.csc_matrix(rows[self._is_equality]),
            G=sparse.csc_matrix(rows[self._is_inequality]),
            x_l=least,
            x_u=most,
            **self._data(np.zeros(n)),
        )

    def _data(self, state: Array) -> dict[str, Array]:
        qp = self.qp
        shift = self._push @ state
        return {
            "c": qp.gradient[qp.n :] + self._pull @ state,
            "b": (qp.lower - shift)[self._is_equality],
            "h_l": (qp.lower - shift)[self._is_inequality],
            "h_u": (qp.upper - shift)[self._is_inequality],
        }

    def solve(self, state: Array, tolerance: float, start: Any = None) -> Solved:
        data = self._data(state)
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(self.solver.settings, name, tolerance)
        began = time.perf_counter()
        self.solver.update(**data)
        status = self.solver.solve()
        seconds = time.perf_counter() - began
        if status != piqp.PIQP_SOLVED:
            raise RuntimeError(f"PIQP stopped with {status}")
        return Solved(self.solver.result.x.copy(), None, seconds)


class Daqp:
    """A dual active-set method, for one long-only stage with a spread and quadratic impact.

    The only variables are the post-trade holdings z. Trading costs are the penalty of the soft
    constraint z = x, whose linear weight is the spread and whose quadratic weight is the impact.
    It starts from the active set of an earlier solve or, if `keeps_factors`, from its own last one.
    """

    is_warm = True
    ACTIVE = 1
    LOWER = 2
    SOFT = 8

    def __init__(self, stages: list[Stage], keeps_factors: bool = False) -> None:
        qp = Qp(stages)
        n = qp.n
        hessian = qp.hessian.toarray()
        impact = -hessian[n : 2 * n, :n].diagonal()
        _, linear, buy, sell = np.split(qp.gradient, 4)
        none = np.zeros(n)
        self._keeps_factors = keeps_factors
        self._kinds = np.repeat([0, self.SOFT], n).astype(np.intc)
        self._lower = np.zeros(2 * n)
        self._upper = np.concatenate([np.full(n, 1e30), np.ones(n)])
        self.solver = daqp.Model()
        curvature = hessian[n : 2 * n, n : 2 * n] - np.diag(impact)
        self.solver.setup(
            curvature, linear.copy(), np.eye(n), self._upper, self._lower, self._kinds.copy()
        )
        self.solver.soft_weights(
            rho_l=np.tile(1 / impact, 2),
            rho_u=np.tile(1 / impact, 2),
            w_l=np.concatenate([none, sell]),
            w_u=np.concatenate([none, buy]),
        )

    def solve(self, state: Array, tolerance: float, start: Any = None) -> Solved:
        self._lower[len(state) :] = state
        self._upper[len(state) :] = state
        self.solver.settings = {"primal_tol": tolerance}
        kinds = None if start is None or self._keeps_factors else start.copy()
        began = time.perf_counter()
        self.solver.update(bupper=self._upper, blower=self._lower, sense=kinds)
        holdings, _, status, info = self.solver.solve()
        seconds = time.perf_counter() - began
        if status <= 0:
            raise RuntimeError(f"DAQP stopped with {status}")
        active = self.ACTIVE * (info["lam"] != 0) + self.LOWER * (info["lam"] < 0)
        return Solved(np.array(holdings), (self._kinds + active).astype(np.intc), seconds)

    def next_start(self, solved: Solved) -> Any:
        return solved.start
