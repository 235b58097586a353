"""Signals whose size and decay the config states."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le

from mpo.model.matrix import Matrix
from mpo.model.parameters import ParameterError, PerTime, Schedule, Shape
from mpo.model.signals import Signal

HalfLife = Annotated[float, Gt(0), Le(100_000), PerTime.LENGTH]
Correlation = Annotated[float, Ge(-1), Le(1)]
ByAsset = Shape(("asset",), missing=0.0, riskless=0.0, per_time=PerTime.ADDS)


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
                "Give `strength` for a signal by asset, or `loadings` for one that all share. "
                "For past values, give `file` or `from_prices`.",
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
