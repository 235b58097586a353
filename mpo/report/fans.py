"""Plots of one policy through time: quantiles over its paths, and a few whole paths."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mpo.report import canvas, costs, text
from mpo.report.canvas import GREY, SMALL, Chart
from mpo.report.findings import Findings

QUANTILES = ["q05", "q25", "q50", "q75", "q95"]
MOST_PLOTS = 6  # of assets, states or inputs
MOST_POINTS = 200
HOW_TO_READ = "The line is the median; the bands hold the middle 50% and 90% of a sample of paths."


def _thin(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.iloc[np.unique(np.linspace(0, len(rows) - 1, MOST_POINTS).round().astype(int))]


def _over_time(found: Findings, axes: Axes, dollars: bool, suffix: str = "") -> Axes:
    """The scale takes in zero, so that rounding noise in a flat series is not magnified."""
    axes.update_datalim([(0.0, 0.0)])
    axes.margins(x=0)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel(text.capital(found.period))
    canvas.set_ticks(axes.yaxis, dollars, suffix)
    return axes


def _fan(
    found: Findings,
    rows: pd.DataFrame,
    dollars: bool,
    suffix: str = "",
    size: tuple[float, float] = SMALL,
) -> Axes:
    axes, rows, colour = canvas.new_axes(size), _thin(rows), canvas.colour(0)
    for low, high, alpha in (("q05", "q95", 0.14), ("q25", "q75", 0.24)):
        axes.fill_between(rows["period"], rows[low], rows[high], color=colour, alpha=alpha, lw=0)
    axes.plot(rows["period"], rows["q50"], color=colour, marker="o" if len(rows) == 1 else None)
    return _over_time(found, axes, dollars, suffix)


def _size(rows: pd.DataFrame) -> float:
    return float(np.abs(np.nan_to_num(rows[QUANTILES].to_numpy())).max(initial=0))


def totals(found: Findings, policy: str) -> Iterator[Chart]:
    table = found.run.table(f"periods/{policy}")
    series = {str(name): rows for name, rows in table.groupby("series")}
    discounted = "Discounted. " if found.problem["discount"] < 1 else ""
    if not found.is_portfolio:
        axes = _fan(found, series["cumulative_cost"], found.measure["dollars"])
        yield canvas.finish(axes, "Cumulative cost", discounted)
        return
    open_periods = slice(None, None if found.problem["infinite"] else -1)
    has_account = "account_cash" in series
    if has_account:
        note = "With cash, after trading."
        yield canvas.finish(_fan(found, series["value"], True), "Value of the account", note)
    yield canvas.finish(
        _fan(found, series["long"], True), "Long positions", "Their sum, after trading."
    )
    if _size(series["short"]) > 1e-6 * _size(series["long"]):
        yield canvas.finish(
            _fan(found, series["short"], True), "Short positions", "Their sum, after trading."
        )
    leverage = series["leverage"].iloc[open_periods]
    if leverage["q50"].notna().sum() > len(leverage) / 2:
        note = "Gross positions over value." if has_account else "Gross over net positions."
        note += " Blank where the net is not positive on some path." * leverage["q50"].hasnans
        yield canvas.finish(_fan(found, leverage, False, "×"), "Leverage", note)
    if has_account:
        yield canvas.finish(_fan(found, series["account_cash"], True), "Cash", "After trading.")
    elif costs.has_cash_flows(found):
        cash, note = series["cumulative_cash"], discounted + "From trades, after costs."
        if found.policies[policy]["components"].get("closing_value"):
            cash, note = cash.iloc[:-1], f"{note} The holdings kept at the end are not in it."
        taken = cash.assign(**{name: -cash[name] for name in QUANTILES})
        yield canvas.finish(_fan(found, taken, True), "Cumulative cash taken out", note)


def wealth(found: Findings) -> Iterator[Chart]:
    """The leader's wealth through time, where final wealth is the aim."""
    policy = found.leader
    if policy is None or "final_wealth" not in found.run.arrow(f"paths/{policy}").column_names:
        return
    table, whole = (found.run.table(f"{kind}/{policy}") for kind in ("periods", "trajectories"))
    axes = _fan(found, table[table["series"] == "wealth"], True, size=canvas.LARGE)
    paths = whole.groupby(["period", "path"])["holdings"].sum().unstack()
    axes.plot(_thin(paths), color=GREY, linewidth=0.6)
    note = f"{HOW_TO_READ} Thin lines are the first few paths."
    yield canvas.finish(axes, f"Wealth under {policy}", note)


def _largest(found: Findings, policy: str) -> tuple[pd.DataFrame, list[str]]:
    """The table of positions, and its assets from the largest down."""
    table = found.run.table(f"positions/{policy}")
    sizes = table[["q05", "q95"]].abs().sum(axis=1).groupby(table["asset"], sort=False).mean()
    return table, list(sizes.sort_values(ascending=False, kind="stable").index)


def positions(found: Findings, policy: str) -> Iterator[Chart]:
    """Positions share one scale. States have their own units, and so their own scales."""
    table, names = _largest(found, policy)
    table = table[table["asset"].isin(names[:MOST_PLOTS])]
    ends = min(table["q05"].min(), 0.0), max(table["q95"].max(), 0.0)
    for name, rows in table.groupby("asset", sort=False):
        axes = _fan(found, rows, found.is_portfolio)
        if found.is_portfolio:
            axes.update_datalim([(0.0, end) for end in ends])
            axes.autoscale_view()
        yield canvas.finish(axes, str(name))


def inputs(found: Findings, policy: str) -> Iterator[Chart]:
    table = found.run.table(f"trajectories/{policy}").dropna(subset="trade")
    for name in found.problem["inputs"][:MOST_PLOTS]:
        paths = table[table["asset"] == name].pivot(index="period", columns="path", values="trade")
        axes = canvas.new_axes(SMALL)
        axes.plot(_thin(paths), color=canvas.colour(0), linewidth=0.8, alpha=0.6)
        yield canvas.finish(_over_time(found, axes, dollars=False), name)
