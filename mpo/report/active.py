"""A simulated account: its value, and its results against the benchmark."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from mpo.report import text
from mpo.report.findings import CONFIDENCE, LARGEST_SHARE, SOLVER_ACCURACY, Entry, Findings
from mpo.report.tables import Table


class Estimate(NamedTuple):
    mean: float
    stderr: float | None


class ActiveFigures(NamedTuple):
    """As text: for a year where the length of a period is known, and else for one period."""

    span: str
    active_return: str
    tracking_error: str
    information_ratio: str


def figures(found: Findings, active: Entry) -> ActiveFigures:
    per_year = found.problem.get("per_year")
    periods = per_year or 1.0

    def scaled(key: str, factor: float) -> list[float | None]:
        return [value and value * factor for value in (active[key], active[f"{key}_stderr"])]

    mean, mean_error = scaled("return", periods)
    spread, spread_error = scaled("tracking_error", periods**0.5)
    ratio, ratio_error = scaled("information_ratio", periods**0.5)
    decimals = 2 if per_year else 3
    return ActiveFigures(
        span="a year" if per_year else "a period",
        active_return=text.percent_estimate(mean, mean_error, decimals),
        tracking_error=text.percent_estimate(spread, spread_error, decimals),
        information_ratio=text.estimate(ratio, ratio_error, decimals),
    )


def best_active_profit(found: Findings, name: str) -> Estimate | None:
    """The bound on profit, less the benchmark's profit, which bears no costs or risk charges."""
    active = found.policies[name].get("active")
    if not (active and found.bound and found.proven and found.is_profit):
        return None
    errors = [active["benchmark_profit_stderr"], found.bound.get("stderr", 0.0)]
    stderr = None if None in errors else math.hypot(*errors)
    return Estimate(found.value(found.bound["bound"]) - active["benchmark_profit"], stderr)


def gap_share(found: Findings, name: str) -> Estimate | None:
    """The gap over the best active profit. None unless that profit is clearly positive."""
    best = best_active_profit(found, name)
    gap = found.gap(name)
    if best is None or best.stderr is None or gap is None or gap["stderr"] is None:
        return None
    is_positive = best.mean > CONFIDENCE * best.stderr + SOLVER_ACCURACY * found.size
    if not is_positive or found.policies[name]["infeasible_paths"]:
        return None
    share = gap["gap"] / best.mean
    stderr = math.hypot(gap["stderr"], share * best.stderr) / best.mean
    return Estimate(share, stderr) if abs(share) < LARGEST_SHARE else None


def _share_text(share: Estimate | None) -> str:
    if share is None:
        return text.MISSING
    size = 100 * max(abs(share.mean), share.stderr or 0.0)
    return text.percent_estimate(*share, decimals=min(max(text.decimals_for(size, 2), 1), 4))


def sentences(found: Findings, name: str) -> Iterator[str]:
    active = found.policies[name].get("active")
    if not active:
        return
    shown = figures(found, active)
    benchmark = found.problem["benchmark"]
    if active["information_ratio"] is None:
        yield f"{name} tracks {benchmark} exactly."
    else:
        yield (
            f"Against {benchmark}, {name} has an active return of {shown.active_return} "
            f"{shown.span}, a tracking error of {shown.tracking_error} and an information ratio "
            f"of {shown.information_ratio}."
        )
    best = best_active_profit(found, name)
    if best is None or found.is_optimal(name):
        return
    if share := gap_share(found, name):
        yield (
            f"The bound is {found.amount(*best)} above the benchmark's profit, and the gap is "
            f"{_share_text(share)} of that active profit."
        )
    elif best.stderr is not None and best.mean <= CONFIDENCE * best.stderr:
        profit = found.amount(active["benchmark_profit"], active["benchmark_profit_stderr"])
        yield (
            f"The benchmark, free of costs and risk charges, earns {profit}. The bound is not "
            "clearly above that, so there is no active profit to set the gap against."
        )


def _account_cells(found: Findings, name: str) -> Iterator[tuple[str, str]]:
    entry = found.policies[name]
    if "final_value" in entry:
        yield "Mean final value", text.estimate(*_parts(entry["final_value"]), dollars=True)
        yield "Ruined paths", f"{entry['ruined_paths']:,} of {entry['paths']:,}"
    if active := entry.get("active"):
        shown = figures(found, active)
        yield f"Active return {shown.span}", shown.active_return
        yield f"Tracking error {shown.span}", shown.tracking_error
        yield "Information ratio", shown.information_ratio
        if found.is_profit:
            yield "Active profit", found.amount(*_active_profit(found, entry))
        if any(gap_share(found, each) for each in found.policies):
            yield "Gap, of active profit", _share_text(gap_share(found, name))


def _parts(estimate: Entry) -> Estimate:
    return Estimate(estimate["mean"], estimate["stderr"])


def _active_profit(found: Findings, entry: Entry) -> Estimate:
    active = entry["active"]
    errors = [entry["stderr"], active["benchmark_profit_stderr"]]
    stderr = None if None in errors else math.hypot(*errors)
    return Estimate(found.value(entry["cost"]) - active["benchmark_profit"], stderr)


def account(found: Findings) -> Table:
    columns = [dict(_account_cells(found, name)) for name in found.policies]
    labels = dict.fromkeys(label for column in columns for label in column)
    rows = [[label, *(column.get(label, text.MISSING) for column in columns)] for label in labels]
    if "Active profit" not in labels:
        return Table("The account", ["", *found.policies], rows)
    return Table(
        f"Against {found.problem['benchmark']}",
        ["", *found.policies],
        rows,
        "Active return is after costs. Active profit is after risk charges too, less the profit "
        "of the benchmark, which bears neither. The gap's share is of the bound's active profit.",
    )
