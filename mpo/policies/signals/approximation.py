"""A problem with signals, as the quadratic problem that stands in for it.

In a period, post-trade holdings z and a trade u earn (mean + signals)'z - z'(risk)z - u'(impact)u.
The stand-ins add curvature for what is not quadratic: spreads, other fees and limits.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mpo.model.matrix import Array
from mpo.model.pieces import Kinked
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.model.term import Cost, Step

TRADE_SHARE = 0.2  # of a typical position: the trade at which a fee's stand-in equals the fee


@dataclass(frozen=True, eq=False)
class Approximation:
    """One period. An account's cash is whatever its value leaves, so it has no entry here."""

    growth: Array  # the mean gross return of each asset, dividends included
    cash_growth: float
    charge: Array  # a cost in proportion to z
    risk: Array
    on_value: Array  # the risk charge also costs 2 v (on_value)'z, for an account's value v
    impact: Array
    centre: Array  # the weights that an account's limits are taken to lie around
    strength: Array  # the size of each asset's signals together
    covariance: Array
    stand_ins: dict[str, Array]  # what each one adds to a diagonal, before it is tuned

    @staticmethod
    def of(problem: Problem, period: int, size: float) -> Approximation:
        """`size` is that of a typical position, for where nothing else sets one."""
        stage, count = problem.stage(period), len(problem.assets)
        cost = stage.cost
        growth = stage.transition.mean.v.T.apply(np.ones(len(cost.v)))
        charge = cost.v + cost.x
        impact = -(cost.vx.array() + cost.vx.array().T)[:count, :count] / 2
        whole = cost.vv.array()
        risk = whole[:count, :count] - impact
        on_value = np.zeros(count)
        if problem.account is not None:
            on_cash = whole[:-1, -1]
            risk = risk - on_cash - on_cash[:, None] + whole[-1, -1]
            on_value = on_cash - whole[-1, -1]
            charge = charge[:-1] - charge[-1]
        if stage.fee_rates is not None:
            impact = impact + np.diag(stage.fee_rates.square)
        covariance = problem.returns.covariance_at(period).array()
        strength = _strength(problem, covariance.diagonal())
        position = _position(problem, stage, strength, risk.diagonal(), size)
        stand_ins = {
            "trading": _trading(problem, stage, TRADE_SHARE * position, strength, impact),
            **_holding(problem, stage, strength / (2 * position), risk),
        }
        stand_ins["joint trading"] = stand_ins["trading"] * stand_ins["positions"].any()
        return Approximation(
            growth=growth[:count],
            cash_growth=float(growth[-1]) if problem.account is not None else 1.0,
            charge=charge,
            risk=risk,
            on_value=on_value,
            impact=impact,
            centre=_centre(problem, stage),
            strength=strength,
            covariance=covariance,
            stand_ins={name: values for name, values in stand_ins.items() if values.any()},
        )


def _strength(problem: Problem, variances: Array) -> Array:
    """Never zero, as it sets the size of a position."""
    assert problem.signals is not None
    total = np.sum([signal.deviation for signal in problem.signals.items], axis=0)
    return np.asarray(
        np.maximum(total, max(0.1 * total.mean(), 1e-3 * variances.mean() ** 0.5, 1e-9))
    )


def _position(problem: Problem, stage: Stage, strength: Array, risk: Array, size: float) -> Array:
    """What a typical signal asks for, if limits and money allow it."""
    held = stage.kinked_on(stage.variables.post_trade)
    room = np.where(held.upper > held.lower, held.upper - held.lower, np.inf)
    position = np.minimum(strength / (2 * np.maximum(risk, 1e-300)), room / 2)
    if problem.account is not None:
        position = np.minimum(position, 4 * problem.start.sum() / len(strength))
    return np.asarray(np.where(position < 1e6 * size, position, size))


def _trading(problem: Problem, stage: Stage, trade: Array, strength: Array, impact: Array) -> Array:
    """The quadratic cost that equals the other trading costs at a typical trade."""
    costs = [term for term in problem.listed.values() if isinstance(term, Cost)]
    is_last = problem.is_last(stage.period)
    trades = np.vstack([np.diag(trade), -np.diag(trade), 0 * trade])
    step = Step(stage.period, -trades, trades, 0 * trades, problem.returns)
    step = replace(step, benchmark=problem.benchmark)
    if problem.account is not None:
        none = np.zeros((len(trades), 1))
        step = replace(step, cash_before=none, cash=none)
    paid = sum((cost.value(step) for cost in costs if cost.applies(is_last)), 0 * trades[:, 0])
    both_ways = (paid[:-1] - paid[-1]).reshape(2, -1).mean(axis=0) / trade**2
    other = both_ways - impact.diagonal()
    other = np.where(np.isfinite(other) & (other > 1e-9 * both_ways), other, 0.0)
    limits = stage.kinked_on(stage.variables.trades)
    largest = np.maximum(limits.upper, -limits.lower)
    for budget in stage.budgets[stage.fee_rates is not None :]:
        if budget.bound > 0 and _is_on_trades(stage, budget.rows):
            largest = np.minimum(largest, budget.bound / (budget.plus + budget.minus).mean())
    return np.asarray(other + strength / np.maximum(largest, 1e-3 * trade))


def _is_on_trades(stage: Stage, rows: Array) -> bool:
    reads_state = [np.full(len(piece.rows), not piece.rows.x.is_zero) for piece in stage.kinked]
    return bool(np.concatenate(reads_state)[rows].any())


def _holding(problem: Problem, stage: Stage, curvature: Array, risk: Array) -> dict[str, Array]:
    """Stand-ins for limits on positions, for limits on risk, and for a limit on cash."""
    variables = stage.variables
    on_holdings = [piece for piece in stage.pieces if piece.rows.x.is_zero]
    is_curved = any(not isinstance(piece, Kinked) for piece in on_holdings)
    is_limited = bool(on_holdings or stage.slow) or not risk.any()
    has_floor = problem.account is not None and variables.cash is not None
    has_floor = has_floor and any(
        variables.cash in (piece.rows, getattr(piece, "source", None)) for piece in on_holdings
    )
    return {
        "positions": curvature * is_limited,
        "risk": curvature * (is_curved or bool(stage.slow)),
        "cash": curvature * has_floor,
    }


def _centre(problem: Problem, stage: Stage) -> Array:
    count = len(problem.assets)
    if problem.account is None:
        return np.zeros(count)
    if problem.benchmark is not None:
        return problem.benchmark.weights[stage.period]
    is_long = stage.kinked_on(stage.variables.post_trade).lower >= 0
    return np.asarray(is_long / count)
