"""A plan as a quadratic program in the standard form that other solvers take."""

import numpy as np
import scipy.sparse as sparse

from mpo.model.matrix import Array
from mpo.model.stage import Stage


class Qp:
    """A plan of kinked pieces as a QP.

    Each stage's variables are its decision (for a portfolio, the post-trade holdings), its state
    unless the decision before it fixes that, and two parts of each kinked row that has a price:
    purchases and sales, or longs and shorts. The initial state is a parameter.

    The compact form has only the negative part as a variable, and an inequality for the other.
    """

    def __init__(self, stages: list[Stage], is_compact: bool = False) -> None:
        self.is_compact = is_compact
        (m, n), self.n = stages[0].cost.vx.shape, len(stages[0].cost.x)
        self.size, self.variable_starts, self.row_starts = n, [], []
        self._rules: list[tuple[sparse.csr_array, Array, Array]] = []
        self._width = n + sum(n + m + 2 * stage.size for stage in stages)
        self._hessian = sparse.csr_array((self._width, self._width))
        self._gradient, self.constant = np.zeros(self._width), 0.0
        state = sparse.eye_array(n, self._width, format="csr")
        for t, stage in enumerate(stages):
            self.variable_starts.append(self.size - n)
            self.row_starts.append(sum(len(low) for _, low, _ in self._rules))
            decision = self._variables(m)
            self._add(stage, state, decision)
            if t + 1 < len(stages):
                following, offset = _rows(stage.transition.mean, state, decision)
                state = following
                if not stage.transition.mean.x.is_zero or offset.any():
                    state = self._variables(n)
                    self._rules.append((state - following, offset, offset))
        rows, self.lower, self.upper = zip(*self._rules, strict=True)
        self.lower, self.upper = np.concatenate(self.lower), np.concatenate(self.upper)
        self.rows = sparse.vstack(rows).tocsc()[:, : self.size]
        self.hessian = self._hessian.tocsc()[: self.size, : self.size]
        self.gradient, self.m = self._gradient[: self.size], m

    def _variables(self, count: int) -> sparse.csr_array:
        self.size += count
        return sparse.eye_array(count, self._width, k=self.size - count, format="csr")

    def _add(self, stage: Stage, state: sparse.csr_array, decision: sparse.csr_array) -> None:
        both, cost = sparse.vstack([state, decision]), stage.cost
        self._hessian += 2 * both.T @ sparse.csr_array(cost.hessian()) @ both
        self._gradient += both.T @ np.concatenate([cost.x, cost.v])
        self.constant += cost.constant
        if stage.equality is not None:
            rows, offset = _rows(stage.equality, state, decision)
            self._rules.append((rows, -offset, -offset))
        ups, downs = [], []
        for piece, index in stage.split(np.arange(stage.size)):
            rows, offset = _rows(piece.rows, state, decision)
            plus, minus, lower, upper = piece.numbers()
            bends = any((b.plus + b.minus)[np.isin(b.rows, index)].any() for b in stage.budgets)
            if piece.has_limit:
                self._rules.append((rows, lower - offset, upper - offset))
            if (lower >= 0).all() or (lower == upper).all() or not (bends or (plus + minus).any()):
                self._gradient += rows.T @ np.where(upper <= 0, -minus, plus)
                up, down = rows, 0 * rows
            elif self.is_compact and not offset.any():
                down = self._variables(len(index))
                up = rows + down
                self._gradient += up.T @ plus + down.T @ minus
                self._rules += [(part, 0 * offset, offset + np.inf) for part in (up, down)]
            else:
                up, down = self._variables(len(index)), self._variables(len(index))
                self._gradient += up.T @ plus + down.T @ minus
                self._rules.append((up - down - rows, offset, offset))
                self._rules += [(part, 0 * offset, offset + np.inf) for part in (up, down)]
            ups.append(up)
            downs.append(down)
        if stage.budgets:
            up, down = sparse.vstack(ups).tocsr(), sparse.vstack(downs).tocsr()
        for budget in stage.budgets:
            row = budget.plus @ up[budget.rows] + budget.minus @ down[budget.rows]
            self._rules.append(
                (sparse.csr_array(row[None]), np.array([-np.inf]), np.array([budget.bound]))
            )


def _rows(rows, state, decision):
    on_state, on_decision = (sparse.csr_array(part.array()) for part in (rows.x, rows.v))
    return on_state @ state + on_decision @ decision, rows.offset
