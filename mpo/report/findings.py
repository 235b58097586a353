"""A run's results in the measure that people see, and which of them lead."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpo.report import text
from mpo.store.run import Run

Entry = dict[str, Any]

CONFIDENCE = 1.96  # standard errors on each side of a 95% interval
ROUNDING = 1e-9  # of the size of the costs: anything smaller is shown as 0
SOLVER_ACCURACY = 1e-6  # of the same: a bound this near 0 is no base for a percentage
LARGEST_SHARE = 100.0  # a gap of more times the bound than this says only that the bound is small
_COST = {"name": "cost", "maximise": False, "offset": 0.0, "dollars": False}


@dataclass(frozen=True, eq=False)
class Findings:
    """The manifest holds costs. `value` turns one into the measure, such as profit."""

    run: Run

    @property
    def problem(self) -> Entry:
        return self.run.manifest["problem"]

    @property
    def bounds(self) -> dict[str, Entry]:
        return self.run.manifest["bounds"]

    @property
    def policies(self) -> dict[str, Entry]:
        return self.run.manifest["policies"]

    @property
    def backtests(self) -> dict[str, Entry]:
        return self.run.manifest["backtests"]

    @property
    def measure(self) -> Entry:
        """A run with back-tests alone has none of its own."""
        return self.problem.get("measure", _COST)

    @property
    def is_portfolio(self) -> bool:
        return self.problem.get("system") != "linear"

    @property
    def is_profit(self) -> bool:
        return bool(self.measure["maximise"] and self.measure["name"] == "profit")

    @property
    def period(self) -> str:
        """What one period is called: `month` or `day` where that is known."""
        return self.problem.get("period") or "period"

    @cached_property
    def bound_name(self) -> str | None:
        """The best bound. An exact one is preferred, as another beats it only by rounding."""
        manifest = self.run.manifest
        if self.exact:
            return manifest["default_bound"]
        return manifest.get("best_bound") or next(iter(self.bounds), None)

    @property
    def bound(self) -> Entry | None:
        return None if self.bound_name is None else self.bounds[self.bound_name]

    @property
    def exact(self) -> str | None:
        """Why the bound is the optimum itself, where it is."""
        entry = self.bounds.get(self.run.manifest.get("default_bound") or "", {})
        return entry.get("exact") if entry.get("converged") and not entry["caveat"] else None

    @property
    def comparable(self) -> bool:
        """Whether there is a bound, and the simulated returns are those that it assumes."""
        return bool(self.bounds) and all(each["bound_applies"] for each in self.policies.values())

    @property
    def proven(self) -> bool:
        """Whether the bound covers every policy that is, or could be, simulated here."""
        return self.bound is not None and self.comparable and not self.bound.get("caveat")

    def is_optimal(self, policy: str) -> bool:
        entry = self.policies[policy]
        return bool(self.exact and entry["optimal"] and not entry["infeasible_paths"])

    @cached_property
    def leader(self) -> str | None:
        """The policy that is surest to be good: luck on few paths or a broken limit is no merit."""

        def rank(name: str) -> tuple[bool, bool, float]:
            entry = self.policies[name]
            worst = entry["cost"] + CONFIDENCE * (entry["stderr"] or 0.0)
            is_outside = entry["infeasible_paths"] > 0 or "missed_target" in entry
            return is_outside, not self.is_optimal(name), worst

        return min(self.policies, key=rank, default=None)

    def value(self, cost: Any) -> Any:
        return self.measure["offset"] - cost if self.measure["maximise"] else cost

    @cached_property
    def _reference(self) -> float:
        """The cost that sets the scale of the figures."""
        bound = self.bound
        if bound and (self.leader is None or (self.proven and not self._is_zero(bound))):
            return bound["bound"]
        return 0.0 if self.leader is None else self.policies[self.leader]["cost"]

    @property
    def size(self) -> float:
        return max(abs(self._reference), abs(self.measure["offset"]))

    def _is_zero(self, bound: Entry) -> bool:
        doubt = CONFIDENCE * (bound.get("stderr") or 0.0)
        accuracy = max(SOLVER_ACCURACY * abs(self.measure["offset"]), ROUNDING)
        return abs(self.value(bound["bound"])) <= doubt + accuracy

    def _tidy(self, amount: float) -> float:
        return 0.0 if abs(amount) <= ROUNDING * (self.size or 1.0) else amount

    @cached_property
    def _decimals(self) -> int:
        """Four digits of the bound, and up to two more where the leader's gap needs them."""
        scale, gap = self.value(self._reference), self.leader and self.gap(self.leader)
        decimals = text.decimals_for(scale) if abs(scale) > ROUNDING * max(self.size, 1.0) else 2
        needed = text.decimals_for(gap["gap"], 1) if gap and not self.exact else 0
        return needed if decimals < needed <= decimals + 2 else decimals

    def _fine(self, amount: float) -> int:
        return max(self._decimals, min(text.decimals_for(amount, 2), self._decimals + 3))

    def is_nil(self, amount: float) -> bool:
        """Whether an amount is too small to show."""
        return round(self._tidy(amount), self._fine(amount)) == 0

    def amount(self, amount: float, stderr: float | None = None, fine: bool = False) -> str:
        """In the measure's units, to the run's own decimals. `fine` adds some for a small one."""
        amount, stderr = self._tidy(amount), stderr and self._tidy(stderr)
        decimals = self._fine(max(abs(amount), stderr or 0.0)) if fine else self._decimals
        return text.estimate(amount, stderr, decimals, self.measure["dollars"])

    def result(self, entry: Entry) -> str:
        """A bound's or a policy's value, with its standard error."""
        cost = entry["bound"] if "bound" in entry else entry["cost"]
        return self.amount(self.value(cost), entry.get("stderr"))

    def gap(self, policy: str) -> Entry | None:
        return self.policies[policy].get("best_gap") if self.comparable else None

    def interval(self, gap: Entry) -> str | None:
        ends = gap["interval"]
        return ends and " to ".join(self.amount(end, fine=True) for end in ends)

    def share(self, amount: float) -> float | None:
        """An amount as a share of the size of the bound, unless that is about zero."""
        if self.bound is None or self._is_zero(self.bound):
            return None
        share = self._tidy(amount) / abs(self.value(self.bound["bound"]))
        return share if abs(share) < LARGEST_SHARE else None
