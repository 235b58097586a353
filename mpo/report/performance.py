"""The table of back-tests against their benchmark."""

from __future__ import annotations

from collections.abc import Callable

from mpo.report import text
from mpo.report.findings import Entry, Findings
from mpo.report.tables import Table


def _dollars(key: str) -> Callable[[Entry], str]:
    return lambda entry: text.number(entry.get(key), dollars=True)


def _share(key: str) -> Callable[[Entry], str]:
    return lambda entry: text.percent(entry.get(key), 1)


def _ratio(key: str) -> Callable[[Entry], str]:
    return lambda entry: text.estimate(entry.get(key), entry.get(f"{key}_stderr"), 2)


PERFORMANCE = {
    "Final wealth": _dollars("final_wealth"),
    "Total return": _share("total_return"),
    "Return a year": _share("annual_return"),
    "Volatility a year": _share("volatility"),
    "Sharpe ratio": _ratio("sharpe"),
    "Largest drawdown": _share("max_drawdown"),
    "Tracking error a year": _share("tracking_error"),
    "Turnover a year": _share("turnover"),
    "Mean leverage": _ratio("leverage"),
    "Largest leverage": _ratio("max_leverage"),
    "Costs paid": _dollars("costs"),
}
HEADLINE = ("Return a year", "Sharpe ratio", "Largest drawdown")


def backtests(found: Findings) -> Table:
    if not found.backtests:
        return Table("Back-test", [], [])
    benchmark, runs = found.run.manifest["benchmark"], found.backtests.values()
    rows = [[label, *map(cell, [*runs, benchmark])] for label, cell in PERFORMANCE.items()]
    return Table(
        f"Back-test, {min(each['start'] for each in runs)} to {max(each['end'] for each in runs)}",
        ["", *found.backtests, f"{benchmark['name']} (benchmark)"],
        rows,
        "± is one standard error. Risk charges are not paid, and the benchmark pays no costs. "
        "One history is one draw: it is no forecast, and no bound applies to it."
        + "".join(sorted({f" {each['heuristic']}" for each in runs if each.get("heuristic")})),
    )
