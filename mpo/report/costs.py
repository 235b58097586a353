"""Where the money goes: the tables of costs and of limits."""

from __future__ import annotations

from mpo.report import text
from mpo.report.findings import Findings
from mpo.report.tables import Table

FLOWS = ("cash_in", "closing_value")  # components that are the portfolio's own money
TAIL = "tail"  # the value of what follows a simulation of an infinite horizon


def cost_names(found: Findings) -> list[str]:
    names = (name for entry in found.policies.values() for name in entry["components"])
    return [name for name in dict.fromkeys(names) if name not in FLOWS]


def is_cash(found: Findings, name: str) -> bool:
    return bool(found.problem["costs"].get(name, {}).get("is_cash"))


def has_cash_flows(found: Findings) -> bool:
    """Whether the cost is cash put into a portfolio, plus charges."""
    return FLOWS[0] in found.problem["costs"]


def _label(found: Findings, name: str) -> str:
    if name == TAIL:
        return "After the last period"
    return f"{name} (not cash)" if has_cash_flows(found) and not is_cash(found, name) else name


def breakdown(found: Findings) -> Table:
    """Components are plain means, so they add up to the sample mean and not to the estimate."""
    entries, names = list(found.policies.values()), cost_names(found)
    sign = -1 if found.measure["maximise"] else 1
    parts = [[entry["components"].get(name, 0.0) for name in names] for entry in entries]
    lines = [
        (_label(found, name), [sign * each[i] for each in parts]) for i, name in enumerate(names)
    ]
    measure = text.words(found.measure["name"])
    if names and has_cash_flows(found):
        totals = [found.value(entry["cost"]) for entry in entries]
        gains = [total - sign * sum(each) for total, each in zip(totals, parts, strict=True)]
        lines = [("Before costs", gains), *lines, (measure, totals)]
        note = "Each cost is a mean over the paths. The first row is derived from the others."
    else:
        total = ("Total", [found.value(entry["sample_mean"]) for entry in entries])
        lines = [*lines, total] if len(lines) > 1 else []
        note = "Plain means over the paths, so the total may differ from the sharper estimate."
    rows = [[label, *map(found.amount, amounts)] for label, amounts in lines]
    return Table("Cost breakdown", ["", *found.policies], rows, note, strong=len(rows) - 1)


def limits(found: Findings) -> Table:
    prices = found.run.manifest.get("limit_prices", {})
    binding = [entry["binding"] for entry in found.policies.values()]
    names = dict.fromkeys([*prices, *(name for shares in binding for name in shares)])

    def price(name: str) -> str:
        return text.MISSING if prices.get(name) is None else found.amount(prices[name])

    rows = [
        [name, *[price(name)] * bool(prices), *(text.percent(each.get(name)) for each in binding)]
        for name in names
    ]
    notes = []
    if prices:
        notes.append("The price is how much the bound improves when that limit alone is removed.")
    if None in prices.values():
        notes.append(f"It is {text.MISSING} where no bound is found without the limit.")
    if binding:
        notes.append(f"Under each policy is the share of {found.period}s in which the limit binds.")
    if binding and not found.problem["hard_limits"]:
        notes.append("These limits hold in expectation only, so a path may go beyond them.")
    header = ["Limit", *["Price"] * bool(prices), *found.policies]
    return Table("Limits", header, rows, " ".join(notes))
