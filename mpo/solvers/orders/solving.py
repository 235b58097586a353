"""Finding order lists: a local search for every path, and branch and bound where that is cheap."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mpo.errors import InfeasibleError
from mpo.model.matrix import Array
from mpo.model.orders import Minimum
from mpo.solvers.orders.branching import GAP, BranchAndBound, Outcome
from mpo.solvers.orders.choice import Choice
from mpo.solvers.orders.local_model import LocalModel

# Effort is counted in steps and never in seconds, so that results do not depend on the machine.
QUICK_SWEEPS, THOROUGH_SWEEPS = 40, 160
QUICK_TRIALS, THOROUGH_TRIALS = 1000, 400_000  # line searches
NODE_WORK = 8e5  # shared among the nodes, each of which takes more in a larger plan
RESCUE_SHARE = 0.1  # of the nodes, for a simulated path on which the local search found no list


def node_limit(choice: Choice) -> int:
    """None are spent on a plan so large that they could not reach one list."""
    assets = choice.convex.shape[1]
    work = 300 + len(choice.stages) * (100 + 4 * assets**2)
    if any(stage.slow for stage in choice.stages):
        work *= 10
    nodes = int(NODE_WORK / work)
    return nodes if nodes >= assets else 0


def quick_lists(choice: Choice) -> tuple[Array, Array]:
    """A good list for each path, and whether it is allowed."""
    trades = choice.convex.copy()
    is_allowed = choice.allows(trades)
    paths = np.flatnonzero(~is_allowed)
    if len(paths):
        model = LocalModel(choice.take(paths))
        trades[paths], is_allowed[paths] = model.search(QUICK_SWEEPS, QUICK_TRIALS)
    nodes = int(RESCUE_SHARE * node_limit(choice))
    for path in np.flatnonzero(~is_allowed):
        found = (
            BranchAndBound(choice.take([int(path)]), None).solve(nodes, is_any_enough=True).trades
        )
        if found is not None:
            trades[path] = found
            is_allowed[path] = True
    return trades, is_allowed


def best_list(choice: Choice) -> tuple[Outcome, float]:
    """One path's best list, and how much more it costs than the convex trade."""
    convex = choice.convex[0]
    if choice.allows(choice.convex)[0]:
        return Outcome(convex, 0.0, True), 0.0
    trades, is_allowed = LocalModel(choice).search(THOROUGH_SWEEPS, THOROUGH_TRIALS)
    least = choice.cost(convex)
    search = BranchAndBound(choice, trades[0] if is_allowed[0] else None)
    outcome = search.solve(node_limit(choice))
    if outcome.trades is None or not np.isfinite(outcome.cost):
        raise conflict(choice, trades, outcome.is_proven)
    loss = max(outcome.cost - least, 0.0)
    # A list that beats the convex trade shows that this was not the optimum, and proves nothing.
    is_proven = outcome.is_proven or abs(outcome.cost - least) <= GAP * choice.gross[0]
    return outcome._replace(is_proven=bool(is_proven)), loss


def _without(choice: Choice, rule: str) -> Choice:
    size = len(choice.rules.lot)
    if rule == "lot":
        return replace(choice, quotes=replace(choice.quotes, prices=None))
    if rule == "max_names":
        rules = replace(choice.rules, max_names=size + choice.quotes.other_names)
    elif rule == "min_trade":
        rules = replace(choice.rules, min_trade=Minimum(np.zeros(size), np.zeros(size)))
    else:
        rules = replace(choice.rules, min_position=Minimum(np.zeros(size), np.zeros(size)))
    return replace(choice, rules=rules)


def conflict(choice: Choice, nearest: Array, is_proven: bool) -> InfeasibleError:
    """The error for one path with no allowed list. `nearest` is the one that came closest."""
    rules = ["lot"] if choice.lot.any() else []
    needed = []
    for rule in (*rules, *choice.rules.priceless):
        loosened = _without(choice, rule)
        trades, is_allowed = quick_lists(loosened)
        if is_allowed[0]:
            needed.append(f"`orders.{rule}`")
        else:
            choice = loosened
            nearest = trades
    named = needed or [f"`orders.{rule}`" for rule in choice.rules.stated] or ["`orders`"]
    limits = [name for name, excess in choice.limit_excess(nearest).items() if excess[0] > 0]
    opening = "no order list meets" if is_proven else "no order list was found that meets"
    others = f"the limit on {', '.join(limits)}" if limits else "the limits"
    remedy = "Loosen one of them."
    if "`orders.lot`" in named:
        remedy += " Whole shares need a range, and seldom meet an exact amount."
    return InfeasibleError(
        f"{opening} {' and '.join(named)} together with {others}",
        key="orders",
        remedy=remedy,
    )
