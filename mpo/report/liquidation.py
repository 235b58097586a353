"""A liquidation as tables: each policy's shortfall, and the schedule of the best."""

from __future__ import annotations

from typing import Any

from mpo.report import text
from mpo.report.findings import Findings
from mpo.report.tables import Table

MOST_ASSETS = 4  # with more, the schedule shows only their total
MOST_PERIODS = 40  # with more, a row covers several


def figures(found: Findings) -> dict[str, Any] | None:
    """The best policy's shortfall and schedule, or None if the run is no liquidation."""
    policy = found.leader
    if policy is None or "liquidation" not in found.policies[policy]:
        return None
    rows = found.run.arrow(f"schedule/{policy}").to_pylist()
    return {"policy": policy, **found.policies[policy]["liquidation"], "schedule": rows}


def tables(found: Findings) -> list[Table]:
    """None unless the run is a liquidation."""
    best = figures(found)
    return [] if best is None else [_schedule(found, best), _shortfall(found, best)]


def _schedule(found: Findings, best: dict[str, Any]) -> Table:
    import numpy as np  # the terminal's other tables start without it

    assets = found.problem["assets"]
    trades = np.reshape([row["trade"] for row in best["schedule"]], (-1, len(assets)))
    held = np.reshape([row["post_trade"] for row in best["schedule"]], (-1, len(assets)))
    decimals = text.decimals_for(best["gross"])
    shows_assets = len(assets) <= MOST_ASSETS
    stride = -(-len(trades) // MOST_PERIODS)
    rows = []
    for first in range(0, len(trades), stride):
        last = min(first + stride, len(trades)) - 1
        traded = trades[first : last + 1].sum(axis=0)
        totals = [np.maximum(traded, 0).sum(), np.minimum(traded, 0).sum()]
        left = np.abs(held[last]).sum()
        amounts = [*(traded if shows_assets else totals), left]
        rows.append(
            [
                str(first) if first == last else f"{first}–{last}",
                *(text.number(amount, decimals, dollars=True) for amount in amounts),
                text.percent(left / best["gross"], 1),
            ]
        )
    traded_labels = [f"Trade in {name}" for name in assets] if shows_assets else ["Bought", "Sold"]
    return Table(
        f"Liquidation schedule under {best['policy']}",
        ["Period", *traded_labels, "Left", "Share left"],
        rows,
        "Means over the simulated paths. A sale is negative.",
    )


def _shortfall(found: Findings, best: dict[str, Any]) -> Table:
    rows = []
    for name, entry in found.policies.items():
        own = entry.get("liquidation")
        if own is not None:
            mean = text.estimate(own["shortfall_bp"], own["shortfall_stderr_bp"], 1)
            deviation = text.estimate(own["deviation_bp"], own["deviation_stderr_bp"], 1)
            rows.append([name, mean, deviation])
    return Table(
        "Implementation shortfall",
        ["Policy", "Expected (bp)", "Standard deviation (bp)"],
        rows,
        "The initial value less the cash raised after costs, in basis points of "
        f"{text.number(best['gross'], dollars=True)}. ± is a standard error.",
    )
