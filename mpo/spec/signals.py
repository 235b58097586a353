"""The `signals` section, and autoregressive returns restated as a signal."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le

from mpo.model.matrix import Array, Matrix
from mpo.model.parameters import ParameterError, PerTime, Schedule, Shape
from mpo.model.problem import Problem
from mpo.model.returns.autoregressive import Autoregressive
from mpo.model.returns.base import ReturnModel
from mpo.model.returns.normal import Normal
from mpo.model.returns.riskless import WithRiskless
from mpo.model.signals import Signal, Signals
from mpo.spec.node import Node
from mpo.spec.reader import Reader

HalfLife = Annotated[float, Gt(0), Le(100_000), PerTime.LENGTH]
Correlation = Annotated[float, Ge(-1), Le(1)]
ByAsset = Shape(("asset",), missing=0.0, riskless=0.0, per_time=PerTime.ADDS)
AUTOREGRESSION = "autoregression"


@dataclass(frozen=True, eq=False)
class Stated:
    """A signal whose size and decay the config gives: by asset, or with `loadings` one for all."""

    half_life: HalfLife
    strength: Annotated[Schedule, replace(ByAsset, minimum=0)] | None = None
    loadings: Annotated[Schedule, ByAsset] | None = None
    correlation: Correlation = 0.0
    initial: Annotated[Schedule, ByAsset] | None = None

    def __post_init__(self) -> None:
        if (self.strength is None) == (self.loadings is None):
            raise ParameterError(
                "exactly one of `strength` and `loadings` is needed",
                "Give `strength` for a signal by asset, or `loadings` for one that all share.",
            )
        given = [each for each in (self.strength, self.loadings, self.initial) if each is not None]
        if any(len(each.items) > 1 for each in given):
            raise ParameterError("a signal is the same in every period", "Give one value.")
        size = np.abs(given[0][0]).max()
        if size > 0.5:
            raise ParameterError(
                f"the signal adds {size:.0%} to a period's return", "Write it like 3 bp or 0.0003."
            )

    def signal(self, name: str, covariance: Matrix) -> Signal:
        initial = None if self.initial is None else self.initial[0]
        if self.strength is not None:
            signal = Signal.by_asset(
                name, self.half_life, self.strength[0], self.correlation, initial
            )
        else:
            assert self.loadings is not None
            start = None if initial is None else float(initial[np.abs(initial).argmax()])
            loadings = self.loadings[0]
            signal = Signal.common(
                name, self.half_life, loadings, covariance, self.correlation, start
            )
        return replace(
            signal, details={"half_life": self.half_life, "correlation": self.correlation}
        )


@dataclass(frozen=True, eq=False)
class SignalsSection:
    node: Node
    stated: dict[str, Stated]

    @staticmethod
    def read(node: Node, reader: Reader) -> SignalsSection:
        stated = {}
        for name, child in node.fields().items():
            if child.flag is False:
                continue
            if name == AUTOREGRESSION:
                raise child.error(f"the name '{name}' is taken", "Choose another.")
            fields = child.fields()
            if "loadings" in fields and "initial" in fields:
                reader.number(fields["initial"])  # one number, as the signal is
            stated[name] = reader.build(Stated, child)
        return SignalsSection(node, stated)

    def signals(self, model: ReturnModel) -> Signals | None:
        """For the whole of the config's assets and history."""
        covariance = model.covariance_at(0)
        items = tuple(each.signal(name, covariance) for name, each in self.stated.items())
        return Signals(items) if items else None

    def at_date(self, row: int, model: ReturnModel, keep: Array) -> Signals | None:
        """For the assets in `keep`, as known at a row of the history's calendar."""
        if self.stated:
            name = next(iter(self.stated))
            raise self.node.fields()[name].error(
                f"a back-test needs the past values of '{name}'",
                "Give them as `file`, or use `from_prices`.",
            )
        return None


def with_signals(problem: Problem, signals: Signals | None) -> Problem:
    """The problem with these signals, and with the one that its own returns may amount to."""
    if not problem.objective.takes_account or problem.infinite:
        return problem
    returns, signals = _with_autoregression(problem.returns, signals)
    return problem if signals is None else replace(problem, returns=returns, signals=signals)


def _with_autoregression(
    model: ReturnModel, signals: Signals | None
) -> tuple[ReturnModel, Signals | None]:
    """Returns that depend on earlier ones, as independent returns and one more signal.

    That signal is the last few returns less their mean, the latest first.
    """
    risky = model.risky if isinstance(model, WithRiskless) else model
    if not isinstance(risky, Autoregressive) or risky.independent:
        return model, signals
    base: ReturnModel = Normal(mean=risky.mean, covariance=risky.covariance)
    size, stacked = risky.lags.shape
    placed = np.eye(size)
    if isinstance(model, WithRiskless):
        base = replace(model, risky=base)
        placed = np.insert(placed, model.position, 0.0, axis=0)
    deviations = np.sqrt(risky.covariance[0].diagonal())
    settled = risky.covariance_at(min(risky.periods(), 200)).diag()
    signal = Signal(
        name=AUTOREGRESSION,
        decay=Matrix.of(np.vstack([risky.lags, np.eye(stacked - size, stacked)])),
        loadings=Matrix.of(placed @ risky.lags),
        on_surprise=Matrix.of(np.eye(stacked, size) * deviations @ placed.T),
        noise=np.zeros(stacked),
        deviation=placed @ np.sqrt(np.maximum(settled - deviations**2, 0)),
        initial=risky.start,
        is_in_returns=True,
    )
    if signals is None:
        return base, Signals((signal,))
    correlation = signals.noise_correlation
    if correlation is not None:
        correlation = np.pad(correlation, (0, 1))
        correlation[-1, -1] = 1.0
    return base, Signals((*signals.items, signal), correlation)
