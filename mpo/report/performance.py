"""The back-tests against their benchmark, and against what the model promised."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from datetime import date

from mpo.report import text
from mpo.report.findings import CONFIDENCE, Entry, Findings
from mpo.report.tables import Table

YEAR = 360  # days; the verdict does not annualise the return of a shorter back-test
NEGLIGIBLE = 5e-4  # a difference of yearly figures that would show as 0.0%


def _dollars(key: str) -> Callable[[Entry], str]:
    return lambda entry: text.number(entry.get(key), dollars=True)


def _share(key: str) -> Callable[[Entry], str]:
    return lambda entry: text.percent(entry.get(key), 1)


def _uncertain_share(key: str) -> Callable[[Entry], str]:
    return lambda entry: text.percent_estimate(entry.get(key), entry.get(f"{key}_stderr"))


def _borrowed(entry: Entry) -> str:
    return text.number(entry.get("borrowed"), 0, dollars=True)


def _ratio(key: str) -> Callable[[Entry], str]:
    return lambda entry: text.estimate(entry.get(key), entry.get(f"{key}_stderr"), 2)


PERFORMANCE = {
    "Final wealth": _dollars("final_wealth"),
    "Total return": _share("total_return"),
    "Return a year": _share("annual_return"),
    "Volatility a year": _share("volatility"),
    "Sharpe ratio": _ratio("sharpe"),
    "Largest drawdown": _share("max_drawdown"),
    "Active return a year": _uncertain_share("active_return"),
    "Tracking error a year": _share("tracking_error"),
    "Information ratio": _ratio("information_ratio"),
    "Turnover a year": _share("turnover"),
    "Mean leverage": _ratio("leverage"),
    "Largest leverage": _ratio("max_leverage"),
    "Most borrowed": _borrowed,
    "Costs paid": _dollars("costs"),
}
HEADLINE = ("Return a year", "Sharpe ratio", "Largest drawdown")


def days(entry: Entry) -> int:
    """How many days of the calendar a back-test lasts."""
    return (date.fromisoformat(entry["end"]) - date.fromisoformat(entry["start"])).days


def benchmark_label(name: str) -> str:
    """What a column or a line for the benchmark is called."""
    return "benchmark" if name == "the benchmark" else f"{name} (benchmark)"


def backtests(found: Findings) -> Table:
    if not found.backtests:
        return Table("Back-test", [], [])
    benchmark, runs = found.run.manifest["benchmark"], found.backtests.values()
    rows = [[label, *map(cell, [*runs, benchmark])] for label, cell in PERFORMANCE.items()]
    rows = [row for row in rows if set(row[1:]) - {text.MISSING, "$0"}]
    if max(each["periods"] for each in runs) < 2:  # one return has no spread
        rows = [row for row in rows if row[0] != "Volatility a year"]
    short = " Figures for a year are scaled up from a shorter history."
    return Table(
        f"Back-test, {min(each['start'] for each in runs)} to {max(each['end'] for each in runs)}",
        ["", *found.backtests, benchmark_label(benchmark["name"])],
        rows,
        "± is one standard error. Risk charges are not paid, and the benchmark pays no costs. "
        "One history is one draw: it is no forecast, and no bound applies to it."
        + short * (max(map(days, runs)) < YEAR)
        + "".join(sorted({f" {each['heuristic']}" for each in runs if each.get("heuristic")})),
    )


def promised(found: Findings, name: str) -> dict[str, Entry]:
    """Promises of active return are left out where the back-test has another benchmark."""
    figures = dict(found.backtests[name].get("promised", {}))
    if found.problem.get("benchmark") != found.run.manifest["benchmark"]["name"]:
        figures.pop("active_return", None)
    return figures


def _promise_rows(found: Findings, name: str) -> Iterator[list[str]]:
    labels = {
        "return": {"mean": "mean return", "deviation": "volatility"},
        "active_return": {"mean": "active return", "deviation": "tracking error"},
    }
    for kind, figures in promised(found, name).items():
        for moment, label in labels[kind].items():
            expected = figures[f"promised_{moment}"]
            delivered = figures[f"delivered_{moment}"]
            stderr = figures[f"{moment}_stderr"]
            difference = delivered - expected
            is_clear = abs(difference) > CONFIDENCE * (stderr or 0.0) + NEGLIGIBLE
            side = "higher" if difference > 0 else "lower"
            yield [
                f"{name}: {label}",
                text.percent(expected, 1),
                text.percent_estimate(delivered, stderr),
                side if is_clear else "no",
            ]


def promises(found: Findings) -> Table:
    return Table(
        "Promised and delivered, a year",
        ["", "Promised", "Delivered", "Differs at 95%"],
        [row for name in found.backtests for row in _promise_rows(found, name)],
        "Promised is what each date's model expected of the portfolio that was then held, after "
        "costs. Means are arithmetic, and so above the compound return. Delivered risk is measured "
        "around the promised means. ± is one standard error.",
    )
