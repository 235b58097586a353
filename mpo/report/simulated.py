"""A simulation's saved tables as weights."""

from __future__ import annotations

import pandas as pd

from mpo.errors import InputError
from mpo.report.findings import Findings


def mean_weights(found: Findings, policy: str) -> pd.DataFrame:
    """By period and asset: the mean holding after the trade, as a share of what there is."""
    if not found.is_portfolio:
        raise InputError(
            "a linear system has no weights", remedy=f'Use `table("positions/{policy}")`.'
        )
    positions = found.run.table(f"positions/{policy}")
    held = positions.pivot(index="period", columns="asset", values="mean")
    held = held[positions["asset"].unique()]
    value = held.sum(axis=1)
    if found.problem.get("account"):
        series = found.run.table(f"periods/{policy}").set_index(["series", "period"])
        value += series["mean"]["account_cash"]
    elif capital := found.problem.get("capital"):
        return held / capital
    return held.div(value.where(value > 0), axis=0)
