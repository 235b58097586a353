"""What a reader must know before trusting a result, as sentences."""

from __future__ import annotations

import math
from collections.abc import Iterator

from mpo.report import text
from mpo.report.findings import ROUNDING, SOLVER_ACCURACY, Findings

SURPRISE = 4.0  # standard errors by which a policy may beat the bound through luck
FALSE_ALARM = 1e-9  # the chance that luck alone fails a run: 6 standard errors, with many paths
BEYOND_CAPITAL = 1e-3  # of the capital: less money from outside than this is rounding
MARGIN = 10.0  # times the solvers' accuracy, by which a policy must beat a bound to fail a run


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


def _clearly_beats(found: Findings, policy: str, method: str) -> bool:
    """Whether a policy beats a bound by more than sampling, truncation and rounding can explain."""
    entry = found.policies[policy]
    bound = found.bounds[method]
    errors = [entry["stderr"], bound.get("stderr", 0.0)]
    if None in errors:  # a single path
        return False
    stderr = math.hypot(*errors)
    paired = entry.get("best_gap")
    if paired and paired["method"] == method and paired["stderr"] is not None:
        stderr = paired["stderr"]
    size = max(map(abs, [bound["bound"], entry["cost"], *entry["components"].values()]))
    rounding = MARGIN * SOLVER_ACCURACY * size + ROUNDING
    excess = bound["bound"] - entry["cost"] - rounding - 2 * entry.get("truncation_error", 0.0)
    if excess <= SURPRISE * stderr:
        return False
    from scipy.special import stdtrit

    # A standard error from few paths is itself uncertain, which Student's t allows for.
    paths = min(entry["paths"], bound.get("paths", math.inf))
    return bool(excess > -stdtrit(paths - 1, FALSE_ALARM) * stderr)


def failures(found: Findings) -> list[str]:
    """A sentence for each policy that clearly beats a bound that applies to it.

    A bound with a caveat makes a narrower claim. None covers a policy that broke a limit or ran
    on other returns, and where limits hold only in expectation a path cannot show that one did.
    """
    if not found.problem.get("hard_limits"):
        return []
    methods = [
        method
        for method, bound in found.bounds.items()
        if bound.get("withdrawn") or not bound.get("caveat")
    ]
    said = []
    for policy, entry in found.policies.items():
        if entry["infeasible_paths"] or not entry["bound_applies"]:
            continue
        beaten = [method for method in methods if _clearly_beats(found, policy, method)]
        if beaten:
            said.append(
                f"{policy} beats the bound by far more than sampling error explains, so one of "
                f"them is wrong: its {found.measure['name']} is {found.result(entry)}, and the "
                f"{beaten[0]} bound is {found.result(found.bounds[beaten[0]])}."
            )
    return said


def about_bound(found: Findings, name: str) -> Iterator[str]:
    entry = found.bounds[name]
    if not entry.get("converged", True):
        effect = "inexact" if entry.get("caveat") else "looser than it could be"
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
    elif entry.get("missed_target"):
        yield f"{name} falls short of {entry['missed_target']}, so no bound applies to it."
    elif beats_bound(found, name):
        yield (
            f"{name} beats the bound by more than its sampling error explains, which no policy "
            "should. Do not rely on either figure until more paths confirm it."
        )
    if ruined := entry.get("ruined_paths"):
        yield (
            f"{name} ruined the account on {ruined:,} of {text.count(entry['paths'], 'path')}: "
            "its value fell to zero or below. Those paths are counted."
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
    if "orders" in entry:
        applied = ", ".join(entry["orders"]["applied"]) or "no rule"
        yield (
            f"Of `orders`, the simulation applies {applied} and leaves out lot, which needs "
            "prices. The bound ignores them all, and still holds."
        )
    if count := entry.get("rules_waived"):
        yield (
            f"{name} found no list that meets `orders` and the limits on {count:,} of {trades}, "
            "and kept the limits alone."
        )
    if entry.get("closing_excess", 0.0) > SOLVER_ACCURACY * found.size:
        yield (
            f"The closing trade of {name} is exempt from the limits on trades, and exceeded them "
            f"by up to {text.number(entry['closing_excess'], dollars=dollars)}."
        )
    if (error := entry.get("truncation_error")) is not None:
        size = "negligible" if found.is_nil(error) else f"about {found.amount(error, fine=True)}"
        yield (
            f"The simulation of {name} stops after {text.count(entry['periods'], found.period)}. "
            f"The truncation error, which no ± includes, is {size}."
        )


def _beyond_capital(found: Findings, amounts: dict[str, float], capital: float | None) -> list[str]:
    """The policies that use more money than there is, if `account` could have prevented it."""
    if not capital or found.problem.get("account") or not found.problem.get("takes_account"):
        return []
    return [name for name, amount in amounts.items() if amount > BEYOND_CAPITAL * capital]


def _outside_money(used: list[str], where: str) -> str:
    return (
        f"{where}, {text.listing(used)}. The config has no `account`, so `capital` is no limit: "
        "add `account: true` to keep within it."
    )


def plans_beyond_capital(found: Findings) -> Iterator[str]:
    peaks = {
        name: entry["outside_cash"]
        for name, entry in found.policies.items()
        if "outside_cash" in entry
    }
    capital = found.problem.get("capital")
    means = {name: peak["mean"] for name, peak in peaks.items()}
    used = [
        f"{name} puts in {text.estimate(means[name], peaks[name]['stderr'], dollars=True)}"
        for name in _beyond_capital(found, means, capital)
    ]
    if used:
        stake = text.number(capital, dollars=True)
        yield _outside_money(used, f"Beyond the capital of {stake}, at a path's peak on average")


def backtests_beyond_capital(found: Findings) -> Iterator[str]:
    debts = {name: entry.get("borrowed", 0.0) for name, entry in found.backtests.items()}
    capital = max((entry["capital"] for entry in found.backtests.values()), default=None)
    used = [
        f"{name} borrowed up to {text.number(debts[name], dollars=True)}"
        for name in _beyond_capital(found, debts, capital)
    ]
    if used:
        yield _outside_money(used, "In the back-test")


def about_backtest(found: Findings, name: str) -> Iterator[str]:
    entry = found.backtests[name]
    dates = text.count(entry["periods"], "date")
    if entry["ruined"]:
        yield f"In the back-test, {name} had lost all its wealth by {entry['end']}, and stopped."
    for key, event in (
        ("infeasible_dates", f"{name} broke a limit"),
        ("unconverged", f"the solver of {name} did not converge"),
        ("projected", f"the trade of {name} was moved to the nearest allowed one"),
        ("rules_waived", f"{name} found no order list that it could pay for, and did not trade"),
    ):
        if entry.get(key):
            yield f"In the back-test, {event} on {entry[key]:,} of {dates}."


def everything(found: Findings) -> list[str]:
    cautions = [
        each
        for names, about in (
            (found.bounds, about_bound),
            (found.policies, about_policy),
            (found.backtests, about_backtest),
        )
        for name in names
        for each in about(found, name)
    ]
    return list(dict.fromkeys(cautions))
