"""A choice's first stage as the functions of the trades that the local search works on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpo.model.algebra import Affine
from mpo.model.matrix import Array
from mpo.model.pieces import Ball, Budget, Cone, Kinked
from mpo.model.term import Cost, Limit, Step
from mpo.solvers.kernels.orders import REPLIES, Search, search
from mpo.solvers.orders.choice import LIMIT_SLACK, Choice

ROUNDS = 6  # of searching, each with more room for what the model leaves out
RIDGE = 1e-6  # of the natural curvature, so that no direction is flat


class Rows(NamedTuple):
    """Values that are affine in the trades and the fees, around the convex trade."""

    level: Array  # (paths, rows)
    slope: Array  # (rows, assets)
    fee_weight: Array  # (rows,)

    def take(self, chosen: Array) -> Rows:
        return Rows(self.level[:, chosen], self.slope[chosen], self.fee_weight[chosen])

    @property
    def is_single(self) -> Array:
        """Which rows move with one asset alone, and hardly with the fees."""
        return (np.count_nonzero(self.slope, axis=1) == 1) & (np.abs(self.fee_weight) < 1)

    def assets(self) -> tuple[Array, Array]:
        """Of single rows: each one's asset, and its coefficient."""
        return np.abs(self.slope).argmax(axis=1), self.slope.sum(axis=1)


class Kinks(NamedTuple):
    assets: Array
    knots: Array  # (paths, kinks)
    rates: Array  # (kinks, 4)


class Function:
    """The objective, a limit or the fees, in the form that `mpo.solvers.kernels.orders` gives."""

    def __init__(self, convex: Array, level: Array | float = 0.0) -> None:
        self.convex = convex
        self.level = np.zeros(len(convex)) + level
        self.slope = np.zeros(convex.shape)
        self.fee_weight = np.zeros(len(convex))
        self.bend = np.ones(len(convex))
        self.curvature: Array | None = None
        self.kinks: list[Kinks] = []

    def add_linear(self, rows: Rows, weights: Array) -> None:
        """Add the change in weights'rows."""
        self.slope += weights @ rows.slope
        self.fee_weight += weights @ rows.fee_weight

    def add_kinks(self, rows: Rows, rates: Array) -> None:
        """Add the change in some kinked costs. One that mixes assets is taken by its tangent."""
        used = rates.any(axis=0)
        is_single = rows.is_single
        mixed = rows.take(used & ~is_single)
        self.add_linear(mixed, _kink_slopes(mixed.level, rates[:, used & ~is_single]))
        single = rows.take(used & is_single)
        plus, minus, square, power = rates[:, used & is_single]
        assets, factor = single.assets()
        size = np.abs(factor)
        scaled = [
            np.where(factor > 0, plus, minus) * size,
            np.where(factor > 0, minus, plus) * size,
            square * size**2,
            power * size**1.5,
        ]
        knots = self.convex[:, assets] - single.level / factor
        self.kinks.append(Kinks(assets, knots, np.column_stack(scaled)))

    def kink_slope(self, size: float) -> Array:
        """The kinks' slope at the convex trade, which is 0 on a knot."""
        slope = np.zeros(self.convex.shape)
        for assets, knots, rates in self.kinks:
            beyond = self.convex[:, assets] - knots
            beyond *= np.abs(beyond) > 1e-7 * size
            np.add.at(slope.T, assets, _kink_slopes(beyond, rates.T).T)
        return slope


def _kink_slopes(values: Array, rates: Array) -> Array:
    plus, minus, square, power = rates
    curved = 2 * square * values + 1.5 * power * np.sign(values) * np.sqrt(np.abs(values))
    return np.asarray(plus * (values > 0) - minus * (values < 0) + curved)


def _piece_rates(piece: Kinked) -> Array:
    return np.array([piece.plus, piece.minus, np.zeros(len(piece.rows)), piece.power])


class LocalModel:
    """The first stage around the convex trade.

    Where that stage is the whole objective, the model is the objective itself. Otherwise its slope
    is set so that the convex trade is best, which stands in for later stages and slow costs.
    """

    def __init__(self, choice: Choice) -> None:
        self.choice = choice
        self.stage = stage = choice.stages[0]
        self.decisions = choice.decisions(choice.convex)
        self.count = choice.convex.shape[1]
        self.has_cash = stage.variables.cash is not None
        self.bounded: list[tuple[Rows, Array, Array]] = []
        self.limits: list[Function] = []
        self.objective = Function(choice.convex)
        self.fees = self._fees()
        self.rows = [self._rows(piece.rows) for piece in stage.pieces]
        for piece, rows in zip(stage.pieces, self.rows, strict=True):
            if isinstance(piece, Kinked):
                self.objective.add_kinks(rows, _piece_rates(piece))
                self._add_range(rows, piece.lower, piece.upper)
            elif isinstance(piece, Ball | Cone):
                self._add_length(piece, rows)
        if stage.equality is not None and not stage.boxed:
            zeros = np.zeros(len(stage.equality))
            self._add_range(self._rows(stage.equality), zeros, zeros)
        has_payment = stage.payment in stage.terms and stage.fee_rates is not None
        for budget in stage.budgets[has_payment:]:
            self._add_budget(budget)
        for term in stage.slow:
            if isinstance(term, Limit) and term is not stage.payment:
                self._add_tangent(term)
        self._finish_objective()

    def _by_trades(self, by_decision: Array) -> tuple[Array, Array]:
        """Slopes in the decision, as slopes in the trades and in the fees, which cash pays."""
        if not self.has_cash:
            return by_decision, np.zeros(len(by_decision))
        return by_decision[:, :-1] - by_decision[:, -1:], -by_decision[:, -1]

    def _rows(self, rows: Affine) -> Rows:
        slope, fee_weight = self._by_trades(rows.v.array())
        level = rows(self.choice.states, self.decisions)
        return Rows(level, np.where(np.abs(slope) > 1e-13, slope, 0.0), fee_weight)

    def _fees(self) -> Function:
        fees = Function(self.choice.convex)
        rates = self.stage.fee_rates
        if rates is None:
            return fees
        variables = self.stage.variables
        zeros = np.zeros(self.count)
        trading = np.array([rates.buy, rates.sell, rates.square, rates.power])
        fees.add_kinks(self._rows(variables.trades), trading)
        holding = np.array([rates.long, rates.short, zeros, zeros])
        fees.add_kinks(self._rows(variables.post_trade), holding)
        for piece in rates.others:
            fees.add_kinks(self._rows(piece.rows), _piece_rates(piece))
        return fees

    def _add_range(self, rows: Rows, lower: Array, upper: Array) -> None:
        is_single = rows.is_single
        is_limited = np.isfinite(lower) | np.isfinite(upper)
        chosen = is_single & is_limited
        if chosen.any():
            self.bounded.append((rows.take(chosen), lower[chosen], upper[chosen]))
        is_shared = ~is_single & (rows.slope.any(axis=1) | (rows.fee_weight != 0))
        for sign, edges in ((-1.0, lower), (1.0, upper)):
            for row in np.flatnonzero(is_shared & np.isfinite(edges)):
                limit = Function(self.choice.convex, sign * (rows.level[:, row] - edges[row]))
                limit.add_linear(rows.take(np.array([row])), np.array([sign]))
                self.limits.append(limit)

    def _add_length(self, piece: Ball | Cone, rows: Rows) -> None:
        """||s|| <= r, as (||s||² - r²) / 2r <= 0."""
        is_height = np.arange(len(piece.rows)) < isinstance(piece, Cone)
        radius = piece.radius if isinstance(piece, Ball) else rows.level[:, 0]
        radius = np.maximum(radius, 1e-9 * self.choice.gross)
        inside = rows.take(~is_height)
        level = ((inside.level**2).sum(axis=1) - radius**2) / (2 * radius)
        limit = Function(self.choice.convex, level)
        limit.add_linear(rows, np.where(is_height, -1.0, rows.level / radius[:, None]))
        limit.curvature = inside.slope.T @ inside.slope
        limit.bend = 1 / radius
        self.limits.insert(0, limit)

    def _add_budget(self, budget: Budget) -> None:
        rows = Rows(
            np.hstack([each.level for each in self.rows]),
            np.vstack([each.slope for each in self.rows]),
            np.concatenate([each.fee_weight for each in self.rows]),
        )
        limit = Function(self.choice.convex, budget.excess(rows.level))
        rates = np.array([budget.plus, budget.minus, budget.square, budget.power])
        limit.add_kinks(rows.take(budget.rows), rates)
        self.limits.append(limit)

    def _add_tangent(self, term: Limit) -> None:
        """A limit with no fast form, by central differences."""
        choice = self.choice
        limit = Function(choice.convex, term.excess(choice.step(choice.convex)))
        width = 1e-3 * choice.scales.size
        for path, trades in enumerate(choice.convex):
            probes = choice.take(np.full(self.count, path))
            moves = width * np.eye(self.count)
            rise = term.excess(probes.step(trades + moves))
            limit.slope[path] = (rise - term.excess(probes.step(trades - moves))) / (2 * width)
        self.limits.append(limit)

    def _finish_objective(self) -> None:
        choice = self.choice
        cost = self.stage.cost
        objective = self.objective
        half, _ = self._by_trades(cost.vv.array())
        objective.curvature = 2 * self._by_trades(half.T)[0]
        is_fast = all(isinstance(piece, Kinked | Ball | Cone) for piece in self.stage.pieces)
        is_fast &= not any(isinstance(term, Cost) for term in self.stage.slow)
        if len(choice.stages) == 1 and is_fast:
            gradient = 2 * (cost.vv.apply(self.decisions) + cost.vx.apply(choice.states)) + cost.v
            if choice.pull is not None:
                gradient = gradient - choice.pull[:, 0]
            slope, fee_weight = self._by_trades(gradient)
            objective.slope += slope
            objective.fee_weight += fee_weight
            return
        size = choice.scales.size
        objective.fee_weight[:] = 1.0
        objective.slope = -objective.kink_slope(size) - self.fees.kink_slope(size) - self.fees.slope
        if not objective.curvature.any():
            covariance = choice.problem.returns.covariance_at(choice.period).array()
            objective.curvature = covariance * choice.scales.curvature / (covariance.max() or 1.0)
        objective.curvature += RIDGE * choice.scales.curvature * np.eye(self.count)

    def _bounds(self, fee_range: Array) -> tuple[Array, Array]:
        """The trades that meet each asset's own limits, if the fees change by no more than this."""
        convex = self.choice.convex
        lower = np.full(convex.shape, -np.inf)
        upper = np.full(convex.shape, np.inf)
        for rows, least, most in self.bounded:
            assets, factor = rows.assets()
            room = fee_range[:, None] * np.abs(rows.fee_weight)
            first = convex[:, assets] + (least + room - rows.level) / factor
            second = convex[:, assets] + (most - room - rows.level) / factor
            np.maximum.at(lower.T, assets, np.where(factor > 0, first, second).T)
            np.minimum.at(upper.T, assets, np.where(factor > 0, second, first).T)
        closing = -self.choice.state.holdings
        dust = 1e-13 * self.choice.gross[:, None]
        for edges in (lower, upper):
            edges[:] = np.where(np.abs(edges - closing) < dust, closing, edges)
            edges[:] = np.where((np.abs(edges) < dust) | ~self.choice.tradable, 0.0, edges)
        return lower, upper

    def _stiffness(self, functions: list[Function]) -> Array:
        """A limit is as stiff, for one asset's move, as the objective is on average."""
        assert self.objective.curvature is not None
        scales = self.choice.scales
        natural = max(self.objective.curvature.diagonal().mean(), 0.03 * scales.curvature)
        columns = []
        for function in functions:
            slope = np.abs(function.slope)
            for assets, _, rates in function.kinks:
                slope[:, assets] += rates[:, :2].max(axis=1)
            steepest = slope.max(axis=1) ** 2
            if function.curvature is not None:
                steepest += (function.bend * scales.size) ** 2 * function.curvature.max() ** 2
            columns.append(natural / np.where(steepest > 0, steepest, 1.0))
        return np.column_stack(columns)

    def search(self, sweeps: int, budget: int) -> tuple[Array, Array]:
        """Each path's list, and whether it is allowed. `budget` caps its line searches."""
        choice = self.choice
        functions = [self.objective, *self.limits, self.fees]
        curved = [each for each in functions if each.curvature is not None]
        kinks = [each for function in functions for each in function.kinks]
        owners = [k for k, f in enumerate(functions) for each in f.kinks for _ in each.assets]
        assets = np.concatenate([np.zeros(0, int), *(each.assets for each in kinks)])
        order = np.argsort(assets, kind="stable")
        paths = len(choice.convex)
        knots = np.hstack([np.zeros((paths, 0)), *(each.knots for each in kinks)])[:, order]
        shared = {
            "curvature": np.array([each.curvature for each in curved]),
            "starts": np.searchsorted(assets[order], np.arange(self.count + 1)),
            "function": np.array(owners, dtype=int)[order],
            "rates": np.vstack([np.zeros((0, 4)), *(each.rates for each in kinks)])[order],
            "lot": choice.lot,
            "is_name": choice.rules.is_security,
            "max_names": choice.max_names,
            "undo": np.zeros((REPLIES + 1, 2)),
        }
        by_path = {
            "trades": choice.convex,
            "slope": np.stack([each.slope for each in functions], axis=1),
            "bend": np.column_stack([each.bend for each in curved]),
            "fee_weight": np.column_stack([each.fee_weight for each in functions]),
            "stiffness": self._stiffness(functions),
            "knots": knots,
            "holdings": choice.state.holdings,
            "min_trade": choice.min_trade,
        }
        levels = np.column_stack([each.level for each in functions])
        value = choice.step(choice.convex).value[:, 0]
        names = ((choice.state.holdings + choice.convex != 0) & choice.rules.is_security).sum(
            axis=1
        )
        margin = LIMIT_SLACK / 4 * choice.gross
        value_range = self._fees_paid(choice.step(choice.convex)) / 2 + margin
        trades = choice.convex.copy()
        is_allowed = np.zeros(paths, bool)
        for attempt in range(ROUNDS):
            by_path["level"] = levels + margin[:, None]
            by_path["lower"], by_path["upper"] = self._bounds(value_range)
            by_path["min_position"] = choice.min_position(value + value_range)
            for path in np.flatnonzero(~is_allowed):
                own: dict[str, Any] = {
                    name: np.array(rows[path], dtype=float) for name, rows in by_path.items()
                }
                one = Search(
                    **own,
                    **shared,  # type: ignore[arg-type]
                    size=float(choice.gross[path] / self.count),
                    work=np.zeros((4, len(functions))),
                    counts=np.array([names[path], 0, 0]),
                )
                hardness = 100 * choice.scales.price / (LIMIT_SLACK * choice.gross[path])
                trials = max(budget, attempt * 100 * self.count)
                search(one, sweeps * (1 + attempt), trials, float(hardness))
                trades[path] = one.trades
            is_allowed = choice.allows(trades)
            if is_allowed.all():
                break
            change = np.abs(choice.step(trades).value[:, 0] - value)
            value_range = np.maximum(value_range, 1.2 * change)
            excess = np.max([0 * margin, *choice.limit_excess(trades).values()], axis=0)
            if self.stage.slow:
                margin = margin + 1.5 * excess
            else:
                margin = margin + np.minimum(excess, 1e-5 * choice.gross) * (attempt % 2)
            by_path["stiffness"] = 3 * by_path["stiffness"]
        return trades, is_allowed

    def _fees_paid(self, step: Step) -> Array:
        if not self.has_cash:
            return np.zeros(len(step.trades))
        return np.abs(self.choice.state.wealth - step.value[:, 0])
