"""The builder through which terms state their fast form, and which merges them into a Stage."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpo.model.algebra import Affine, Quadratic, Transition
from mpo.model.benchmark import Benchmark
from mpo.model.dynamics import MONEY_UNIT, Variables
from mpo.model.matrix import Array, Matrix
from mpo.model.pieces import Ball, Budget, Kinked, Piece, ShareLimit, TailLimit
from mpo.model.returns.base import ReturnModel
from mpo.model.stage import Squares, Stage

if TYPE_CHECKING:
    from mpo.model.rates import Rates
    from mpo.model.term import Term
    from mpo.model.terms.account import Payment

Values = Array | float


class Usage(NamedTuple):
    """What some rows s take from a budget: plus'(s)+ + minus'(s)- + square's² + power'|s|^1.5."""

    rows: Affine
    plus: Values
    minus: Values
    square: Values = 0.0
    power: Values = 0.0

    def rates(self) -> Array:
        """The four rates, with a column for each row."""
        rates = np.empty((4, len(self.rows)))
        rates[0], rates[1], rates[2], rates[3] = self[1:]
        return rates


class Form:
    """One period's terms, collected for the fast solvers.

    Costs and limits on the same rows share one piece, so they are met exactly and together.
    """

    def __init__(
        self,
        period: int,
        variables: Variables,
        returns: ReturnModel | None = None,
        benchmark: Benchmark | None = None,
        tighten: bool = False,
    ) -> None:
        self.period = period
        self.variables = variables
        self.returns = returns
        self.benchmark = benchmark
        self.holdings = variables.holdings
        self.trades = variables.trades
        self.post_trade = variables.post_trade
        self._tighten = tighten
        self._cost = Quadratic.zero(self.trades.x.shape[1], self.trades.v.shape[1])
        self._kinked: dict[Affine, Kinked] = {}
        self._pieces: list[Piece] = []
        self._budgets: list[tuple[tuple[Usage, ...], float]] = []
        self._equalities: list[Affine] = []
        self._squares: list[Squares] = []
        self._squared: set[Affine] = set()
        self._terms: list[Term] = []
        self._slow: list[Term] = []
        self._shares: dict[Affine, tuple[Array, Array]] = {}
        self._payment: tuple[Payment | None, Rates | None] = None, None
        self._changes = 0

    @property
    def covariance(self) -> Matrix:
        """Of this period's returns."""
        assert self.returns is not None
        return self.returns.covariance_at(self.period)

    @property
    def value(self) -> Affine:
        """The portfolio's value after the trade, an account's cash included."""
        return self.variables.value

    @property
    def active(self) -> Affine:
        """The post-trade holdings, less the value invested in the benchmark."""
        assert self.benchmark is not None
        return self.post_trade + self.value.times(-self.benchmark.weights[self.period][:, None])

    def add(self, term: Term) -> None:
        before = self._changes
        term.form(self)
        if self._changes > before:
            self._terms.append(term)

    def apart(self, terms: Iterable[Term]) -> Stage:
        """The stage of some other terms of this period, on the same variables."""
        form = Form(self.period, self.variables, self.returns, self.benchmark)
        for term in terms:
            form.add(term)
        none = Matrix((0, 0))
        return form.stage(Transition(self.post_trade, none, none, 1.0))

    def leave_to_cvxpy(self, term: Term) -> None:
        """Record that a term has no fast form."""
        self._changes += 1
        self._slow.append(term)

    def cost(self, cost: Quadratic) -> None:
        self._cost += cost

    def kink(self, rows: Affine, plus: Values, minus: Values, power: Values = 0.0) -> None:
        """The cost plus'(rows)+ + minus'(rows)- + power'|rows|^1.5."""
        if np.any(plus) or np.any(minus) or np.any(power):
            old = self._piece_on(rows)
            self._kinked[rows] = replace(
                old, plus=old.plus + plus, minus=old.minus + minus, power=old.power + power
            )

    def box(self, rows: Affine, lower: Values, upper: Values, squared: bool = False) -> None:
        """lower <= rows <= upper. With `squared`, the bound also uses the product of the two."""
        old = self._piece_on(rows)
        self._kinked[rows] = replace(
            old, lower=np.maximum(old.lower, lower), upper=np.minimum(old.upper, upper)
        )
        if squared:
            self._squared.add(rows)

    def equal(self, rows: Affine) -> None:
        """rows = 0."""
        self._equalities.append(rows)

    def linear(self, rows: Affine, lower: Values, upper: Values) -> None:
        """lower <= rows <= upper, for rows that mix several assets."""
        lower = np.broadcast_to(lower, len(rows))
        upper = np.broadcast_to(upper, len(rows))
        fixed = lower == upper
        ranged = ~fixed & (np.isfinite(lower) | np.isfinite(upper))
        if fixed.any():
            self.equal(rows.take(fixed).minus(lower[fixed]))
        if ranged.any():
            self.box(rows.take(ranged), lower[ranged], upper[ranged])

    def shares(self, rows: Affine, least: Values, most: Values) -> None:
        """least v <= rows <= most v, for the value v. A share of 0 is a plain bound."""
        least = np.broadcast_to(least, len(rows))
        most = np.broadcast_to(most, len(rows))
        if not (least.all() and most.all()):
            self.box(rows, np.where(least == 0, 0.0, -np.inf), np.where(most == 0, 0.0, np.inf))
        old_least, old_most = self._shares.get(rows, (-np.inf, np.inf))
        least = np.maximum(np.where(least == 0, -np.inf, least), old_least)
        most = np.minimum(np.where(most == 0, np.inf, most), old_most)
        if np.isfinite(least).any() or np.isfinite(most).any():
            self._changes += 1
            self._shares[rows] = least, most

    def pay(self, payment: Payment, rates: Rates | None) -> None:
        """An account's value falls by at least its fees, which have these rates."""
        self._payment = payment, rates
        inflow, cash_before = self.variables.scaled_inflow, self.variables.cash_before
        if rates is None or inflow is None or cash_before is None:
            self.leave_to_cvxpy(payment)
            return
        usages = [
            Usage(self.trades, rates.buy, rates.sell, rates.square, rates.power),
            Usage(self.post_trade, rates.long, rates.short),
            *(Usage(each.rows, each.plus, each.minus, power=each.power) for each in rates.others),
            Usage(cash_before, 0.0, payment.premium),
            Usage(inflow, MONEY_UNIT, -MONEY_UNIT),
        ]
        self._changes += 1
        self._budgets.insert(0, (tuple(usages), 0.0))

    def budget(self, bound: Values, *usages: Usage) -> None:
        """The sum of the usages is at most `bound`."""
        self._changes += 1
        self._budgets.append((usages, float(bound)))

    def piece(self, piece: Piece) -> None:
        """A piece that shares its rows with no other."""
        self._changes += 1
        self._pieces.append(piece)

    def ball(self, rows: Affine, radius: float) -> None:
        """||rows|| <= radius."""
        self.piece(Ball(rows, radius))
        if radius > 0:
            self._squares.append(Squares(rows, np.array([radius**2]), rows))

    def largest(self, rows: Affine, count: float, dollars: float = 0.0, share: float = 0.0) -> None:
        """The sum of the `count` largest rows <= dollars + share v, for the value v."""
        count = min(count, len(rows))
        if share:
            rows = rows + self.value.times(np.full((len(rows), 1), -share / count))
        if count == len(rows):
            self.linear(rows.times(np.ones((1, len(rows)))), -np.inf, dollars)
            return
        # The loop's tolerance is for rows of about the size of the positions, so small ones grow.
        size = float(np.linalg.norm(rows.v.array())) / len(self.post_trade) ** 0.5
        weight = min(size, 1.0) or 1.0
        self.piece(TailLimit(rows.times(np.full(len(rows), 1 / weight)), count, weight, dollars))

    def stage(self, transition: Transition) -> Stage:
        if self.trades in self._equalities:
            self._drop_powers_of_trades()
        budgets = self._place_budgets()
        shares = [ShareLimit.of(rows, self.value, *sides) for rows, sides in self._shares.items()]
        equalities = list(self._equalities)
        for rows, piece in self._kinked.items():
            fixed = piece.lower == piece.upper
            if fixed.any():
                equalities.append(rows.take(fixed).minus(piece.lower[fixed]))
            if self._tighten or rows in self._squared:
                self._square(piece)
        equality = Affine.stack(equalities) if equalities else None
        if equality is not None and self._equalities and not _always_solvable(equality):
            # The Riccati pass meets only what the decision can reach. Bounds keep the rest.
            self.box(equality, 0.0, 0.0)
        return Stage(
            variables=self.variables,
            cost=self._cost,
            transition=transition,
            equality=equality,
            pieces=(*self._kinked.values(), *shares, *self._pieces),
            budgets=budgets,
            squares=tuple(self._squares),
            boxed=not self._equalities,
            terms=tuple(self._terms),
            slow=tuple(self._slow),
            period=self.period,
            returns=self.returns,
            benchmark=self.benchmark,
            payment=self._payment[0],
            fee_rates=self._payment[1],
        )

    def _drop_powers_of_trades(self) -> None:
        """With no trade, |u|^1.5 is 0. That is the tip of its cone, where Clarabel may stall."""
        if (piece := self._kinked.get(self.trades)) is not None:
            self._kinked[self.trades] = replace(piece, power=np.zeros(len(self.trades)))
        self._budgets = [
            (tuple(u._replace(power=0.0) if u.rows is self.trades else u for u in usages), bound)
            for usages, bound in self._budgets
        ]

    def _piece_on(self, rows: Affine) -> Kinked:
        self._changes += 1
        if rows not in self._kinked:
            self._kinked[rows] = Kinked.free(rows)
        return self._kinked[rows]

    def _square(self, piece: Kinked) -> None:
        """Restate each two-sided limit as a limit on a square."""
        both = np.isfinite(piece.lower) & np.isfinite(piece.upper) & (piece.lower < piece.upper)
        if both.any():
            middle = (piece.lower[both] + piece.upper[both]) / 2
            radius = (piece.upper[both] - piece.lower[both]) / 2
            centred = piece.rows.take(both).minus(middle)
            self._squares.append(Squares(centred, radius**2, piece.rows))

    def _place_budgets(self) -> tuple[Budget, ...]:
        """Put each budget on the rows that it names, or on a copy if another budget has them."""
        taken: dict[Affine, Array] = {}
        budgets = []
        for usages, bound in self._budgets:
            numbers, rates = [], []
            for usage in usages:
                rows = usage.rows
                own = usage.rates()
                used = np.asarray(own.any(axis=0))
                if not used.any():
                    continue
                rates.append(own[:, used])
                if (taken.setdefault(rows, np.zeros(len(rows), bool)) & used).any():
                    rows = rows.take(used).minus(0.0)
                    used = np.ones(len(rows), bool)
                else:
                    taken[rows] |= used
                self._piece_on(rows)
                earlier = list(self._kinked)[: list(self._kinked).index(rows)]
                numbers.append(sum(map(len, earlier)) + np.flatnonzero(used))
            if numbers:
                plus, minus, square, power = np.hstack(rates)
                budgets.append(Budget(np.concatenate(numbers), plus, minus, square, power, bound))
        return tuple(budgets)


def _always_solvable(equality: Affine) -> bool:
    if equality.v.is_diagonal and equality.v.shape[0] <= equality.v.shape[1]:
        return bool(equality.v.diag().all()) and not equality.v.is_zero
    return bool(np.linalg.matrix_rank(equality.v.array(), rtol=1e-10) == len(equality))
