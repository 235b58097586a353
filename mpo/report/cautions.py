"""What a reader must know before trusting a result, as sentences."""

from __future__ import annotations

from collections.abc import Iterator

from mpo.report import text
from mpo.report.findings import SOLVER_ACCURACY, Findings

SURPRISE = 4.0  # standard errors by which a policy may beat the bound through luck


def scope(found: Findings) -> str | None:
    if not (found.bounds or found.policies):
        return None
    subject = "The bound holds" if found.proven else "These figures hold"
    if not found.is_portfolio:
        return (
            f"{subject} for the model, not for the real system. The config's dynamics, noise, "
            "costs and limits are taken as true."
        )
    return (
        f"{subject} for the model, not for the market. Real returns and costs will differ from "
        "the config's, and so will real results."
    )


def beats_bound(found: Findings, name: str) -> bool:
    """Whether a policy does better than a bound on every policy, by more than chance allows."""
    gap = found.gap(name)
    if gap is None or gap["stderr"] is None or not found.proven:
        return False
    slack = found.policies[name].get("truncation_error", 0.0) + SOLVER_ACCURACY * found.size
    return bool(gap["gap"] < -SURPRISE * gap["stderr"] - slack)


def about_bound(found: Findings, name: str) -> Iterator[str]:
    entry = found.bounds[name]
    if not entry.get("converged", True):
        effect = "inexact" if entry["caveat"] else "looser than it could be"
        yield f"The solver of the {name} bound did not converge, so it is {effect}."


def about_policy(found: Findings, name: str) -> Iterator[str]:
    entry, dollars = found.policies[name], found.is_portfolio
    trades = text.count(entry["trades"], "trade" if dollars else "step")
    excess = text.number(entry["max_violation"], dollars=dollars)
    if entry["infeasible_paths"]:
        yield (
            f"{name} broke a limit on {entry['infeasible_paths']:,} of "
            f"{text.count(entry['paths'], 'path')}, by up to {excess}. Those paths are counted, "
            "so its result is not that of a policy within the limits."
        )
    elif beats_bound(found, name):
        yield (
            f"{name} beats the bound by more than its sampling error explains, which no policy "
            "should. Do not rely on either figure until more paths confirm it."
        )
    if entry["stderr"] is None:
        yield f"{name} ran on a single path, so its sampling error is unknown."
    if entry["precision_met"] is False:
        yield f"{name} did not reach the precision asked for in {entry['paths']:,} paths."
    if entry["unconverged"]:
        yield f"The solver of {name} did not converge on {entry['unconverged']:,} of {trades}."
    if count := entry.get("infeasible_plans"):
        yield (
            f"No plan of {name} could meet the limits on {count:,} of {trades}, "
            "so it followed the one that broke them least."
        )
    if entry["projected"]:
        yield (
            f"{name} would have broken a limit on {entry['projected']:,} of {trades}, "
            "which were moved to the nearest allowed ones."
        )
    if entry.get("closing_excess", 0.0) > SOLVER_ACCURACY * found.size:
        yield (
            f"The closing trade of {name} is exempt from the limits on trades, and exceeded them "
            f"by up to {text.number(entry['closing_excess'], dollars=dollars)}."
        )
    if (error := entry.get("truncation_error")) is not None:
        size = "negligible" if found.is_nil(error) else f"about {found.amount(error, fine=True)}"
        yield (
            f"The simulation of {name} stops after {text.count(entry['periods'], 'period')}. "
            f"The truncation error, which no ± includes, is {size}."
        )


def about_backtest(found: Findings, name: str) -> Iterator[str]:
    entry = found.backtests[name]
    dates = text.count(entry["periods"], "date")
    if entry["ruined"]:
        yield f"In the back-test, {name} had lost all its wealth by {entry['end']}, and stopped."
    for key, event in (
        ("infeasible_dates", f"{name} broke a limit"),
        ("unconverged", f"the solver of {name} did not converge"),
        ("projected", f"the trade of {name} was moved to the nearest allowed one"),
    ):
        if entry[key]:
            yield f"In the back-test, {event} on {entry[key]:,} of {dates}."


def everything(found: Findings) -> list[str]:
    return [
        each
        for names, about in (
            (found.bounds, about_bound),
            (found.policies, about_policy),
            (found.backtests, about_backtest),
        )
        for name in names
        for each in about(found, name)
    ]
