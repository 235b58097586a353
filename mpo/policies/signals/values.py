"""The quadratic value function with signals, after Gârleanu and Pedersen (2013).

Holdings x are worth η 1'x - x'Px + x'Gs, where s is (1, an account's value, the signals) and η is
what a dollar will have grown to. With the risk K, the impact D and the period's earnings z'Cs,

    W = D (K + P' + D)⁻¹      P = D - W D      G = W (C + G'Φ)

where a prime marks the next period. Drift is ignored. If K and D are the same in every period, one
basis makes them, W and P diagonal.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigh

from mpo.model.algebra import Quadratic
from mpo.model.matrix import Array, Matrix, padded
from mpo.model.problem import Problem
from mpo.model.stage import Stage
from mpo.model.state import State
from mpo.policies.signals.approximation import Approximation
from mpo.policies.signals.forecasts import dollar_worths

Settings = Mapping[str, float]  # factors on the stand-ins and on parts of the value function
CONSTANT, VALUE, SIGNALS = range(3)  # where the parts of s begin


def signal_setting(name: str) -> str:
    return f"signal {name}"


@dataclass(frozen=True, eq=False)
class Tuned:
    """Settings, with the back-test's date and the signals' strength that they were tuned for."""

    settings: Settings
    elapsed: int = 0
    strength: float = 0.0


@dataclass(frozen=True, eq=False)
class _Basis:
    """Holdings are `vectors` times coordinates, and slopes are `duals` times theirs."""

    vectors: Matrix
    duals: Array
    risk: Array | None = None  # K and D, if this basis makes them diagonal
    impact: Array | None = None

    @staticmethod
    def diagonalising(risk: Array, impact: Array) -> _Basis:
        total = risk + impact
        shares, vectors = eigh(impact, total)
        shares = shares.clip(0, 1)
        # An asset that is free to trade is worth exactly its price, with no rounding error.
        duals = total @ vectors * (impact.diagonal() > 0)[:, None]
        return _Basis(Matrix.of(vectors), duals, 1 - shares, shares)


@dataclass(frozen=True, eq=False)
class Ahead:
    """What the next period's value function adds to a step. It leaves its basis when first used."""

    worth: float  # η
    duals: Array
    curvature_in_basis: Array
    gains_in_basis: Array

    @property
    def curvature(self) -> Array:
        """P."""
        whole = self.duals @ _times(self.curvature_in_basis, self.duals.T)
        return np.asarray(whole + whole.T) / 2

    @cached_property
    def gains(self) -> Array:
        """G Φ."""
        return np.asarray(self.duals @ self.gains_in_basis)


def _times(left: Array, right: Array) -> Array:
    """A product of matrices, where a vector stands for a diagonal one."""
    if left.ndim == 2:
        return np.asarray(left @ right)
    return np.asarray(left * right if right.ndim == 1 else left[:, None] * right)


def _is_near(new: Sequence[Array], old: Sequence[Array], share: float) -> bool:
    pairs = zip(new, old, strict=True)
    return all(np.abs(a - b).sum() <= share * np.abs(b).sum() for a, b in pairs)


class Recursion:
    """The value functions of one problem, for any settings."""

    def __init__(self, problem: Problem, size: float) -> None:
        assert problem.signals is not None
        self.problem = problem
        self.signals = problem.signals
        by_stage: dict[Stage, Approximation] = {}
        for period, stage in enumerate(problem.stages()[:-1]):
            if stage not in by_stage:
                by_stage[stage] = Approximation.of(problem, period, size)
        self.periods = [by_stage[stage] for stage in problem.stages()[:-1]]
        self.first = self.periods[0]
        self.worths = dollar_worths(problem)
        self._is_constant = all(
            np.array_equal(each.risk, self.first.risk)
            and np.array_equal(each.impact, self.first.impact)
            and all(map(np.array_equal, each.stand_ins.values(), self.first.stand_ins.values()))
            for each in by_stage.values()
        )

    def _quadratics(self, each: Approximation, settings: Settings) -> tuple[Array, Array, Array]:
        """K and D with their stand-ins, and what a dollar of the account's value adds to C."""
        added = {name: settings.get(name, 0.0) * part for name, part in each.stand_ins.items()}
        none = np.zeros(len(each.growth))
        limits = np.diag(added.get("positions", none))
        if "risk" in added:
            limits += added["risk"].mean() / each.covariance.diagonal().mean() * each.covariance
        on_cash = added.get("cash", none).mean()
        impact = each.impact + np.diag(added.get("trading", none))
        if "joint trading" in added:
            scale = np.sqrt(added["joint trading"] / (each.covariance.diagonal() + 1e-300))
            impact += each.covariance * np.outer(scale, scale)
        risk = each.risk + limits + on_cash
        risk += np.diag(none + 1e-9 * ((risk + impact).diagonal().mean() or 1.0))
        return risk, impact, 2 * (limits @ each.centre + on_cash - each.on_value)

    def solve(self, tuned: Tuned, resolution: float) -> SignalValues:
        """Periods whose value functions differ by less than the share `resolution` get one."""
        settings = tuned.settings
        problem, signals, discount = self.problem, self.signals, self.problem.discount
        count = len(problem.assets)
        latest = self.periods[-1]
        risk, impact, on_value = self._quadratics(latest, settings)
        basis = _Basis(Matrix.of(np.ones(count)), np.eye(count))
        if self._is_constant:
            basis = _Basis.diagonalising(risk, impact)
        into = basis.vectors.T
        loadings = into.apply(signals.loadings.T).T
        gains = np.zeros((count, SIGNALS + len(signals)))
        curvature = 0 * (impact if basis.impact is None else basis.impact)
        if problem.terminal is not None:
            curvature = impact if basis.impact is None else basis.impact
            gains[:, CONSTANT] = 2 * into.apply(impact @ problem.terminal)
        whole = settings.get("curvature", 1.0) * settings.get("spread", 1.0)
        factors = whole * self._factors(settings)
        probe = np.resize([1.0, -1.0, 1.0], len(signals))
        aheads: list[Ahead] = []
        kept: list[Array] = []
        for period in reversed(range(problem.horizon)):
            each, worth = self.periods[period], float(self.worths[period + 1])
            gains[:, SIGNALS:] = signals.decay.T.apply(gains[:, SIGNALS:])
            marks = [
                np.array(worth),
                curvature,
                gains[:, CONSTANT].copy(),
                gains[:, SIGNALS:] @ probe,
            ]
            if aheads and resolution and _is_near(marks, kept, resolution):
                aheads.append(aheads[-1])
            else:
                scaled = whole * curvature
                aheads.append(Ahead(worth, basis.duals, scaled, gains * factors))
                kept = marks
            if each is not latest and not self._is_constant:
                risk, impact, on_value = self._quadratics(each, settings)
            latest = each
            if discount != 1:
                gains *= discount
            gains[:, CONSTANT] += into.apply(self._earnings(each, worth, settings))
            gains[:, VALUE] += into.apply(on_value)
            gains[:, SIGNALS:] += discount * worth * loadings
            if basis.risk is None or basis.impact is None:
                fees = self.worths[period] * impact
                weights = np.linalg.solve(risk + discount * curvature + fees, fees).T
            else:
                fees = self.worths[period] * basis.impact
                weights = fees / (basis.risk + discount * curvature + fees)
            curvature = fees - _times(weights, fees)
            gains = _times(weights, gains)
        return SignalValues(problem, aheads[::-1], tuned)

    def _earnings(self, each: Approximation, worth: float, settings: Settings) -> Array:
        """What a dollar in each asset earns in a period, signals aside."""
        discount = self.problem.discount
        forgone = 1.0 if self.problem.account is None else discount * worth * each.cash_growth
        shift = settings.get("shift", 0.0) * each.strength
        return np.asarray(discount * worth * each.growth - forgone - each.charge + shift)

    def _factors(self, settings: Settings) -> Array:
        """On each column of G."""
        named = [
            np.full(len(signal), settings.get(signal_setting(signal.name), 1.0))
            for signal in self.signals.items
        ]
        return np.concatenate([[settings.get("mean", 1.0), 1.0], *named])


class SignalValues:
    """Steps that weigh the true costs and limits against the value function."""

    def __init__(self, problem: Problem, aheads: Sequence[Ahead], tuned: Tuned) -> None:
        self.problem = problem
        self.aheads = aheads
        self.tuned = tuned
        self._stages: dict[tuple[Stage, Ahead], Stage] = {}

    def stages_from(self, start: int) -> list[Stage]:
        stage = self.problem.stage(start)
        if self.problem.is_last(start):
            return [stage]
        ahead = self.aheads[start]
        if (stage, ahead) not in self._stages:
            transition, size = stage.transition, len(stage.cost.v)
            worth = transition.mean.dot(np.full(size, -transition.discount * ahead.worth))
            curvature = Matrix.of(ahead.curvature).resized(size) * transition.discount
            later = replace(Quadratic.zero(size, size), vv=curvature)
            self._stages[stage, ahead] = self._with_tuned_spread(start).plus(worth + later)
        return [self._stages[stage, ahead]]

    def _spread_factor(self, period: int) -> float:
        """A trade that is to go on pays its spread sooner or later, so a step may count less of it.

        That fades with the value function towards the horizon.
        """
        first, own = (np.abs(self.aheads[t].curvature_in_basis).sum() for t in (0, period))
        share = min(own / first, 1.0) if first else 0.0
        return float(1 + share * (self.tuned.settings.get("spread", 1.0) - 1))

    def _with_tuned_spread(self, period: int) -> Stage:
        stage = self.problem.stage_with_interest(period, self.aheads[period].worth)
        factor = self._spread_factor(period)
        pieces = tuple(
            replace(piece, plus=factor * piece.plus, minus=factor * piece.minus)
            if piece is stage.kinked_on(stage.variables.trades)
            else piece
            for piece in stage.pieces
        )
        return replace(stage, pieces=pieces)

    def at_true_spread(self, period: int, costates: Array) -> Array:
        """A step's costates, with each asset at the same place in the true spread."""
        factor = self._spread_factor(period)
        if factor == 1:
            return costates
        stage = self.problem.stage(period)
        spread = stage.kinked_on(stage.variables.trades)
        place = np.clip((stage.cost.x - costates) / factor, -spread.minus, spread.plus)
        return np.asarray(costates - (1 - factor) * place)

    def pull(self, period: int, state: State) -> Array | None:
        problem = self.problem
        if problem.is_last(period):
            return None
        assert problem.signals is not None
        ahead = self.aheads[period]
        pull = state.signals @ ahead.gains[:, SIGNALS:].T + ahead.gains[:, CONSTANT]
        pull += ahead.worth * problem.signals.expected(state.signals)
        if problem.account is not None:
            pull += np.outer(state.wealth, ahead.gains[:, VALUE])
        return padded(problem.discount * pull, len(problem.entries))[:, None]
