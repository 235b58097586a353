"""The builder through which terms state their fast form, and which merges them into a Stage."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mpo.model.algebra import Affine, Link, Quadratic
from mpo.model.dynamics import Views
from mpo.model.matrix import Array, Matrix
from mpo.model.stage import Budget, Kind, Piece, Squares, Stage

if TYPE_CHECKING:
    from mpo.model.term import Term

Values = Array | float
_FREE = np.array([[0.0], [0.0], [-np.inf], [np.inf]])


def free_piece(size: int) -> Array:
    """The data of a kinked piece that costs nothing and forbids nothing."""
    return _FREE.repeat(size, axis=1)


class Form:
    """Costs and bounds on the same view share one piece, so they are met exactly and together."""

    def __init__(self, period: int, views: Views, covariance: Matrix, tighten: bool) -> None:
        self.period, self.covariance = period, covariance
        self.holdings, self.trades, self.post_trade = views.holdings, views.trades, views.post_trade
        self._views, self._tighten = views, tighten
        self._cost = Quadratic.zero(len(self.holdings), len(self.trades))
        self._kinked: dict[Affine, Array] = {}
        self._pieces: list[Piece] = []
        self._budgets: list[tuple[dict[Affine, tuple[Array, Array]], float]] = []
        self._equalities: list[Affine] = []
        self._squares: list[Squares] = []
        self._squared: set[Affine] = set()
        self._terms: list[Term] = []
        self._opaque: list[Term] = []
        self._changes = 0

    def add(self, term: Term) -> None:
        before = self._changes
        term.form(self)
        if self._changes > before:
            self._terms.append(term)

    def opaque(self, term: Term) -> None:
        """Leave a term to cvxpy."""
        self._changes += 1
        self._opaque.append(term)

    def cost(self, cost: Quadratic) -> None:
        self._cost += cost

    def kink(self, rows: Affine, plus: Values, minus: Values) -> None:
        """The cost plus'(rows)+ + minus'(rows)-."""
        if np.any(plus) or np.any(minus):
            data = self._data(rows)
            data[0] += plus
            data[1] += minus

    def box(self, rows: Affine, lower: Values, upper: Values, squared: bool = False) -> None:
        """lower <= rows <= upper. With `squared`, the bound also uses the product of the two."""
        data = self._data(rows)
        np.maximum(data[2], lower, out=data[2])
        np.minimum(data[3], upper, out=data[3])
        if squared:
            self._squared.add(rows)

    def equal(self, rows: Affine) -> None:
        """rows = 0."""
        self._equalities.append(rows)

    def linear(self, rows: Affine, lower: Values, upper: Values) -> None:
        """lower <= rows <= upper, for rows that mix the entries of a view."""
        lower, upper = np.broadcast_to(lower, len(rows)), np.broadcast_to(upper, len(rows))
        fixed = lower == upper
        ranged = ~fixed & (np.isfinite(lower) | np.isfinite(upper))
        if fixed.any():
            self.equal(rows.take(fixed).minus(lower[fixed]))
        if ranged.any():
            self.box(rows.take(ranged), lower[ranged], upper[ranged])

    def budget(self, bound: Values, *parts: tuple[Affine, Values, Values]) -> None:
        """The sum of plus'(rows)+ + minus'(rows)- over the parts is at most `bound`."""
        self._changes += 1
        weights = {
            rows: (np.broadcast_to(plus, len(rows)), np.broadcast_to(minus, len(rows)))
            for rows, plus, minus in parts
        }
        self._budgets.append((weights, float(bound)))

    def piece(self, kind: Kind, rows: Affine, data: Array | list[Values]) -> None:
        self._changes += 1
        self._pieces.append(Piece(kind, rows, np.array(data, dtype=float)))

    def ball(self, rows: Affine, radius: float) -> None:
        """||rows|| <= radius."""
        self.piece(Kind.BALL, rows, [radius])
        if radius > 0:
            self._squares.append(Squares(rows, np.array([radius**2]), rows))

    def stage(self, link: Link) -> Stage:
        claims = self._claim_rows()
        equalities = list(self._equalities)
        for rows, data in self._kinked.items():
            if (fixed := data[2] == data[3]).any():
                equalities.append(rows.take(fixed).minus(data[2][fixed]))
            if self._tighten or rows in self._squared:
                self._square(rows, data)
        equality = Affine.stack(equalities) if equalities else None
        if equality is not None and self._equalities and not _always_solvable(equality):
            # The Riccati pass meets only what the decision can reach. Bounds keep the rest.
            self._kinked[equality] = np.zeros((4, len(equality)))
        starts = dict(zip(self._kinked, np.cumsum([0, *map(len, self._kinked)]), strict=False))
        budgets = [
            Budget(
                np.concatenate([starts[rows] + used for rows, used, _, _ in parts]),
                np.concatenate([plus for _, _, plus, _ in parts]),
                np.concatenate([minus for _, _, _, minus in parts]),
                bound,
            )
            for parts, bound in claims
        ]
        kinked = [Piece(Kind.KINKED, rows, data) for rows, data in self._kinked.items()]
        return Stage(
            self._views,
            self._cost,
            link,
            equality,
            (*kinked, *self._pieces),
            tuple(budgets),
            tuple(self._squares),
            not self._equalities,
            tuple(self._terms),
            tuple(self._opaque),
            self.period,
        )

    def _data(self, rows: Affine) -> Array:
        self._changes += 1
        if rows not in self._kinked:
            self._kinked[rows] = free_piece(len(rows))
        return self._kinked[rows]

    def _square(self, rows: Affine, data: Array) -> None:
        lower, upper = data[2], data[3]
        if (both := np.isfinite(lower) & np.isfinite(upper) & (lower < upper)).any():
            centred = rows.take(both).minus((lower[both] + upper[both]) / 2)
            self._squares.append(Squares(centred, ((upper[both] - lower[both]) / 2) ** 2, rows))

    def _claim_rows(self) -> list[tuple[list[tuple[Affine, Array, Array, Array]], float]]:
        """Put each budget on its view's own rows, or on a copy if another budget has them."""
        taken: dict[Affine, Array] = {}
        claims = []
        for weights, bound in self._budgets:
            parts = []
            for rows, (plus, minus) in weights.items():
                used = (plus != 0) | (minus != 0)
                plus, minus = plus[used], minus[used]
                if not used.any():
                    continue
                if (taken.setdefault(rows, np.zeros(len(rows), bool)) & used).any():
                    rows, used = rows.take(used).minus(0.0), np.ones(len(plus), bool)
                else:
                    taken[rows] |= used
                self._data(rows)
                parts.append((rows, np.flatnonzero(used), plus, minus))
            if parts:
                claims.append((parts, bound))
        return claims


def _always_solvable(equality: Affine) -> bool:
    if equality.v.is_diagonal:
        return bool(equality.v.diag().all()) and not equality.v.is_zero
    return bool(np.linalg.matrix_rank(equality.v.array(), rtol=1e-10) == len(equality))
