"""Autoregressive returns, restated as independent returns and a signal."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mpo.model.matrix import Matrix
from mpo.model.returns.autoregressive import Autoregressive
from mpo.model.returns.base import ReturnModel
from mpo.model.returns.normal import Normal
from mpo.model.returns.riskless import WithRiskless
from mpo.model.signals import Signal, Signals

AUTOREGRESSION = "autoregression"


def with_autoregression(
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
