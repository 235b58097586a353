"""The tables of bounds, policies and back-tests, described once for the terminal and the page."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mpo.report import text
from mpo.report.findings import CONFIDENCE, Entry, Findings

ALL_PAIRS_UP_TO = 5  # policies; with more, each is compared with the leader only


@dataclass(frozen=True)
class Table:
    """Cells are finished text. The first column names the row; `prose` columns may wrap too."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    prose: Sequence[int] = ()
    strong: int | None = None  # the row that stands out

    def is_prose(self, column: int) -> bool:
        return column == 0 or column in self.prose


def _details(entry: Entry) -> list[str]:
    return [
        f"{text.words(key)}: {_detail(value)}" for key, value in entry.get("details", {}).items()
    ]


def _detail(value: Any) -> str:
    if isinstance(value, str | bool):
        return str(value)
    return text.number(value, 0 if value is None or value == round(value) else None)


def _bound_remark(entry: Entry) -> str:
    parts = [f"Sampled on {text.count(entry['paths'], 'path')}"] if "paths" in entry else []
    if entry.get("solver"):
        parts.append(f"Solver: {entry['solver']}")
    if not entry.get("converged", True):
        parts.append("Did not converge")
    elif entry.get("exact"):
        parts.append(f"Exact: {entry['exact']}")
    if entry.get("caveat"):
        parts.append(f"Not a bound on every policy: {entry['caveat']}")
    return " ".join(map(text.sentence, parts + _details(entry)))


def bounds(found: Findings) -> Table:
    rows = [
        [name, found.result(entry), f"{entry['seconds']:,.2f}", _bound_remark(entry)]
        for name, entry in found.bounds.items()
    ]
    return Table(
        "Bounds",
        ["Method", text.words(found.measure["name"]), "Seconds", "How"],
        rows,
        "" if found.comparable else "These hold for the model's returns, not the simulated ones.",
        prose=[3],
        strong=list(found.bounds).index(found.bound_name) if found.bound_name else None,
    )


def _gap_cells(found: Findings, name: str) -> list[str]:
    gap = found.gap(name)
    if found.is_optimal(name):
        return ["optimal", text.MISSING, text.MISSING]
    if gap is None:
        return [text.MISSING] * 3
    share = text.percent(found.share(gap["gap"]))
    return [found.amount(gap["gap"], fine=True), share, found.interval(gap) or text.MISSING]


def policies(found: Findings) -> Table:
    header = ["Policy", text.words(found.measure["name"])]
    rows = [[name, found.result(entry)] for name, entry in found.policies.items()]
    note = "± is one standard error."
    if gap := found.leader and found.gap(found.leader):
        header += ["Gap", "Gap %", "95% interval of gap"]
        rows = [row + _gap_cells(found, row[0]) for row in rows]
        kind = "figure" if found.bounds[gap["method"]].get("caveat") else "bound"
        note += f" The gap is to the {found.bound_name} {kind}, and its percentage is of that."
    strong = list(found.policies).index(found.leader) if found.leader else None
    return Table("Policies", header, rows, note, strong=strong)


def differences(found: Findings) -> Table:
    pairs = found.run.manifest.get("differences", [])
    if len(found.policies) > ALL_PAIRS_UP_TO:
        pairs = [each for each in pairs if found.leader in (each["first"], each["second"])]
    ranked = []
    for each in pairs:
        lead, error = abs(each["difference"]), each["stderr"]
        names = [each["first"], each["second"]][:: 1 if each["difference"] <= 0 else -1]
        shown = not found.is_nil(lead)
        clear = (
            "unknown" if error is None else "yes" if shown and lead > CONFIDENCE * error else "no"
        )
        row = [*names, found.amount(lead, error, fine=True), clear]
        ranked.append((found.policies[names[0]]["cost"], lead, row))
    return Table(
        "Paired differences",
        ["Better", "Worse", "By", "Clear at 95%"],
        [row for _, _, row in sorted(ranked)],
        "Both policies meet the same random draws, so much of the luck cancels.",
        prose=[1],
    )


def statistic(entry: Entry, key: str) -> str:
    """A chance that no path showed is not known to be zero, so it is given as a count."""
    if key not in entry["statistics"]:
        return text.MISSING
    mean, error = (entry["statistics"][key][part] for part in ("mean", "stderr"))
    if not key.startswith("chance_"):
        return text.estimate(mean, error)
    if mean in (0, 1):
        return f"{round(mean * entry['paths']):,} of {entry['paths']:,}"
    decimals = max(text.decimals_for(100 * min(mean, 1 - mean), 1), 1)
    spread = "" if error is None else f" ± {text.number(100 * error, decimals)}"
    return text.percent(mean, decimals) + spread


def statistics(found: Findings) -> Table:
    entries = found.policies.values()
    keys = dict.fromkeys(key for entry in entries for key in entry["statistics"])
    rows = [[text.words(key), *(statistic(entry, key) for entry in entries)] for key in keys]
    return Table("Outcomes", ["Mean over paths", *found.policies], rows)


def solvers(found: Findings) -> Table:
    rows = [
        [
            name,
            text.percent(entry["no_trade_share"]),
            f"{entry['paths']:,}",
            f"{entry['seconds']:,.2f}",
            ". ".join([entry["solver"], *_details(entry)]),
        ]
        for name, entry in found.policies.items()
    ]
    idle, meaning = (
        ("No trade", "no asset is traded") if found.is_portfolio else ("Idle", "every input is 0")
    )
    return Table(
        "How the policies ran",
        ["Policy", idle, "Paths", "Seconds", "Solver"],
        rows,
        f"{idle} is the share of periods in which {meaning}.",
        prose=[4],
    )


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
    "Turnover a year": _share("turnover"),
    "Mean leverage": _ratio("leverage"),
    "Largest leverage": _ratio("max_leverage"),
    "Costs paid": _dollars("costs"),
}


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
        "One history is one draw: it is no forecast, and no bound applies to it.",
    )
