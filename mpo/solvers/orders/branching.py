"""Branch and bound over one path's order lists. Each node is the whole plan, solved by Clarabel."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

import numpy as np

from mpo.model.matrix import Array
from mpo.solvers.kernels.orders import next_allowed
from mpo.solvers.orders.choice import Choice, plan_cost
from mpo.solvers.orders.restrictions import Branch, restricted
from mpo.solvers.plan import interior_solver

GAP = 1e-9  # of the portfolio's size: a list within this of the best counts as the best
NEAR = 1e-7  # of the same: a solver's trade within this of an allowed one is that one


class Outcome(NamedTuple):
    trades: Array | None  # the best list found
    cost: float
    is_proven: bool  # that no list is better, or, if there is none, that none exists


@dataclass(frozen=True, eq=False)
class Node:
    """Bounds on the trades. `side` is 1 for a position that must be long, and -1 for a short."""

    lower: Array
    upper: Array
    side: Array

    def within(self, asset: int, lower: float, upper: float, side: float = 0.0) -> Node:
        node = Node(self.lower.copy(), self.upper.copy(), self.side.copy())
        node.lower[asset] = max(lower, self.lower[asset])
        node.upper[asset] = min(upper, self.upper[asset])
        node.side[asset] = side or self.side[asset]
        return node


class BranchAndBound:
    def __init__(self, choice: Choice, known: Array | None) -> None:
        self.choice = choice
        self.held = choice.state.holdings[0]
        self.best = known
        self.cost = np.inf if known is None else choice.cost(known)
        self.is_proven = True
        self.gap = GAP * float(choice.gross[0])
        self.near = NEAR * float(choice.gross[0])

    def solve(self, nodes: int, is_any_enough: bool = False) -> Outcome:
        """Take the lowest bound first, but follow one branch down while no list is known."""
        free = np.where(self.choice.tradable, np.inf, 0.0)
        serial = count()
        queue = [(-np.inf, 0, Node(-free, free, np.zeros(len(free))))]
        following = None
        while queue or following:
            bound, _, node = following or heapq.heappop(queue)
            following = None
            if bound >= self.cost - self.gap:
                continue
            if nodes == 0 or (is_any_enough and self.best is not None):
                return Outcome(self.best, self.cost, False)
            nodes -= 1
            bound, trades = self._relaxed(node)
            if trades is None or bound >= self.cost - self.gap:
                continue
            for child in self._children(node, trades, bound):
                if (child.lower > child.upper).any():
                    continue
                entry = bound, -next(serial), child
                if following is None and self.best is None:
                    following = entry
                else:
                    heapq.heappush(queue, entry)
        return Outcome(self.best, self.cost, self.is_proven)

    def _relaxed(self, node: Node) -> tuple[float, Array | None]:
        """The least cost within a node if the rules are ignored, and the trades that reach it."""
        choice = self.choice
        share = choice.rules.min_position.share
        branch = Branch(
            lower=node.lower,
            upper=node.upper,
            least_share=np.where((node.side > 0) & (share > 0), share, -np.inf),
            most_share=np.where((node.side < 0) & (share > 0), -share, np.inf),
        )
        first, *later = choice.plan
        solver = interior_solver([restricted(first, branch), *later], choice.scales)
        status = solver.solve(choice.states[0])
        self.is_proven &= status in ("solved", "infeasible")
        if status not in ("solved", "inaccurate"):
            return np.inf, None
        states, decisions = solver.trajectory()
        trades = first.variables.trades(states[0], decisions[0])
        return plan_cost(choice.plan, states, decisions), np.clip(trades, node.lower, node.upper)

    def _next(self, asset: int, start: float, way: float) -> float:
        lot = self.choice.lot[asset]
        return next_allowed(start, way, self.held[asset], lot, self.choice.min_trade[0, asset], 0.0)

    def _children(self, node: Node, trades: Array, bound: float) -> Iterator[Node]:
        """Nodes that share this one's allowed lists, and leave out its relaxed trades."""
        choice = self.choice
        sizes = np.abs(self.held + trades)
        is_held = (sizes > self.near) & choice.rules.is_security
        is_open = is_held & (node.side == 0) & choice.tradable
        least = choice.min_position(choice.step(trades[None]).value[:, 0])[0]
        if (is_held | (node.side != 0)).sum() <= choice.max_names:
            is_open &= sizes < least
        if is_open.any():
            yield from self._by_side(node, int(np.argmax(sizes * is_open)), trades)
            return
        below = np.array([self._next(asset, trade, -1.0) for asset, trade in enumerate(trades)])
        above = np.array([self._next(asset, trade, 1.0) for asset, trade in enumerate(trades)])
        nearest = np.where(trades - below < above - trades, below, above)
        nearest = np.where(np.abs(trades) <= self.near, 0.0, nearest)
        nearest = np.where((sizes <= self.near) & choice.tradable, -self.held, nearest)
        misses = np.abs(nearest - trades)
        if misses.max() > self.near:
            asset = int(misses.argmax())
            halves = [node.within(asset, -np.inf, below[asset])]
            halves.append(node.within(asset, above[asset], np.inf))
            yield from halves if nearest[asset] == below[asset] else halves[::-1]
            return
        cost = choice.cost(nearest) if choice.allows(nearest[None])[0] else np.inf
        if cost < self.cost:
            self.best = nearest
            self.cost = cost
        if cost > bound + self.gap:
            yield from self._around(node, nearest, cost)

    def _by_side(self, node: Node, asset: int, trades: Array) -> Iterator[Node]:
        """A position is long, short or closed. Once the names are used up, the rest are closed."""
        choice = self.choice
        closing = -self.held[asset]
        least = choice.rules.min_position.dollars[asset]
        stuck = np.count_nonzero(self.held[~choice.tradable])
        room = choice.max_names - stuck - np.count_nonzero(node.side)
        long = node.within(asset, closing + least, np.inf, 1.0)
        short = node.within(asset, -np.inf, closing - least, -1.0)
        for child in (long, short) if trades[asset] > closing else (short, long):
            if room == 1:
                rest = (child.side == 0) & choice.rules.is_security & choice.tradable
                lower = np.where(rest, np.maximum(child.lower, -self.held), child.lower)
                upper = np.where(rest, np.minimum(child.upper, -self.held), child.upper)
                child = replace(child, lower=lower, upper=upper)
            if room > 0 and self._may_hold(asset, child.side[asset]):
                yield child
        yield node.within(asset, closing, closing)

    def _may_hold(self, asset: int, side: float) -> bool:
        """False if the stage's own bounds rule out a position on this side."""
        stage = self.choice.stages[0]
        box = stage.kinked_on(stage.variables.post_trade)
        return bool(box.upper[asset] > 0 if side > 0 else box.lower[asset] < 0)

    def _around(self, node: Node, trades: Array, cost: float) -> Iterator[Node]:
        """The relaxed plan threw money away, so its list is not as good. Set that list apart."""
        loose = np.flatnonzero((self.choice.lot > 0) & (node.lower < node.upper))
        if not len(loose):
            self.is_proven &= bool(np.isfinite(cost) or (node.lower == node.upper).all())
            return
        asset = int(loose[0])
        trade = trades[asset]
        nudge = 1e-6 * self.choice.lot[asset] + 1e-8 * abs(trade)
        yield node.within(asset, trade, trade)
        yield node.within(asset, -np.inf, self._next(asset, trade - nudge, -1.0))
        yield node.within(asset, self._next(asset, trade + nudge, 1.0), np.inf)
