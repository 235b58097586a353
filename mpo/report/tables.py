"""A table as both the terminal and the page take it, and those of bounds and policies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from mpo.report import text
from mpo.report.findings import CONFIDENCE, ROUNDING, Entry, Findings

ALL_PAIRS_UP_TO = 5  # policies; with more, each is compared with the leader only
IN_DOLLARS = ("wealth", "profit", "fees", "shortfall_level")  # how such statistics' names end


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


def _bound_remark(entry: Entry) -> str:
    parts = [f"Sampled on {text.count(entry['paths'], 'path')}"] if "paths" in entry else []
    if entry.get("solver"):
        parts.append(f"Solver: {entry['solver']}")
    if not entry.get("converged", True):
        parts.append("Did not converge")
    elif entry.get("exact"):
        parts.append(f"Exact: {entry['exact']}")
    if entry.get("caveat"):
        parts.append(text.capital(entry["caveat"]))
    return " ".join(map(text.sentence, parts))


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


def statistic_label(entry: Entry, key: str) -> str:
    if key == "chance_of_shortfall" and "shortfall_level" in entry["statistics"]:
        return f"Chance of ending below {statistic(entry, 'shortfall_level')}"
    return text.words(key)


def statistic(entry: Entry, key: str) -> str:
    """A chance that no path showed is not known to be zero, so it is given as a count."""
    if key not in entry["statistics"]:
        return text.MISSING
    mean, error = (entry["statistics"][key][part] for part in ("mean", "stderr"))
    if not key.startswith("chance_"):
        error = error if error and error > ROUNDING * abs(mean) else None
        return text.estimate(mean, error, dollars=key.endswith(IN_DOLLARS))
    if mean in (0, 1):
        return f"{round(mean * entry['paths']):,} in {text.count(entry['paths'], 'path')}"
    decimals = max(text.decimals_for(100 * min(mean, 1 - mean), 1), 1)
    spread = "" if error is None else f" ± {text.number(100 * error, decimals)}"
    return text.percent(mean, decimals) + spread


def statistics(found: Findings) -> Table:
    entries = found.policies.values()
    labels = {key: statistic_label(each, key) for each in entries for key in each["statistics"]}
    labels.pop("shortfall_level", None)
    rows = [[label, *(statistic(each, key) for each in entries)] for key, label in labels.items()]
    return Table("Outcomes", ["Over the paths", *found.policies], rows)
