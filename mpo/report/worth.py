"""What each signal is worth after costs, and what planning ahead earns."""

from __future__ import annotations

from collections.abc import Iterator

from mpo.report import text
from mpo.report.findings import CONFIDENCE, Entry, Findings
from mpo.report.tables import Table


def _amount(found: Findings, estimate: Entry) -> str:
    return found.amount(estimate["mean"], estimate["stderr"], fine=True)


def _is_clear(estimate: Entry) -> bool:
    """Whether it differs from zero by more than sampling error."""
    stderr = estimate["stderr"]
    return stderr is not None and abs(estimate["mean"]) > CONFIDENCE * stderr


def _qualified(found: Findings, estimate: Entry) -> str:
    return _amount(found, estimate) + ("" if _is_clear(estimate) else " (not clearly any)")


def sentences(found: Findings) -> Iterator[str]:
    values = found.run.manifest.get("signal_values") or {}
    if worth := values.get("worth"):
        parts = [f"{name} is worth {_qualified(found, each)}" for name, each in worth.items()]
        yield f"To adp, after costs, the signal {text.listing(parts)}."
    if planning := values.get("planning"):
        yield f"Planning ahead earns {_qualified(found, planning)} over one-period markowitz."


def signal_values(found: Findings) -> Table:
    values = found.run.manifest.get("signal_values")
    if not values:
        return Table("", [], [])
    estimates = [(f"Signal {name}", each) for name, each in values["worth"].items()]
    if values.get("planning"):
        estimates.append(("Planning ahead", values["planning"]))
    return Table(
        "What signals and planning are worth",
        ["", "Profit after costs", "Clear at 95%"],
        [
            [label, _amount(found, each), "yes" if _is_clear(each) else "no"]
            for label, each in estimates
        ],
        "A signal is worth what adp loses when it is blind to that one alone, so the figures do "
        "not add up. Planning is adp less markowitz, which looks one period ahead. "
        f"Each is a paired difference on {text.count(values['paths'], 'path')}.",
    )
