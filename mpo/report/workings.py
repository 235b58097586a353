"""The tables of how the results were computed."""

from __future__ import annotations

from typing import Any

from mpo.report import text
from mpo.report.findings import Entry, Findings
from mpo.report.tables import Table


def solvers(found: Findings) -> Table:
    rows = [
        [
            name,
            text.percent(entry["no_trade_share"]),
            f"{entry['paths']:,}",
            f"{entry['seconds']:,.2f}",
            entry["solver"],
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
        f"{idle} is the share of {found.period}s in which {meaning}.",
        prose=[4],
    )


def _detail(value: Any) -> str:
    if isinstance(value, str | bool):
        return str(value)
    return text.number(value, 0 if value is None or value == round(value) else None)


def _details(title: str, entries: dict[str, Entry]) -> Table:
    details = {name: entry["details"] for name, entry in entries.items() if entry.get("details")}
    keys = dict.fromkeys(key for each in details.values() for key in each)
    rows = [[text.words(key), *(_detail(d.get(key)) for d in details.values())] for key in keys]
    columns = enumerate(zip(*rows, strict=True))
    wordy = [number for number, cells in columns if any(" " in cell for cell in cells)]
    return Table(title, ["", *details], rows, prose=wordy)


def bound_details(found: Findings) -> Table:
    return _details("Details of the bounds", found.bounds)


def policy_details(found: Findings) -> Table:
    return _details("Details of the policies", found.policies)
