"""A row of a reproduction, and the things that a row can be held to."""

from __future__ import annotations

from dataclasses import dataclass

from mpo.model.matrix import Array

PUBLISHED_FIGURE = "published figure"
INDEPENDENT_CALCULATION = "independent calculation"
PUBLISHED_ORDERING = "published ordering"
NOTHING = "nothing"

ERRORS = 3.5  # the standard errors that sampling may move a figure by
UNCONVERGED = "A solver did not converge, or a path broke a limit, so the figure does not count."


@dataclass(frozen=True)
class Figure:
    """One of mpo's results. It has a standard error if it was sampled."""

    value: float
    stderr: float | None = None
    converged: bool = True

    @staticmethod
    def mean(samples: Array, converged: bool = True) -> Figure:
        """The mean of independent samples."""
        stderr = samples.std(ddof=1) / len(samples) ** 0.5
        return Figure(float(samples.mean()), float(stderr), converged)


@dataclass(frozen=True)
class Tolerance:
    """The sum of a share of the expected figure, a fixed amount and some standard errors."""

    share: float = 0.0
    amount: float = 0.0
    errors: float = 0.0

    def around(self, expected: float, found: Figure) -> float:
        """How far `found` may be from `expected`."""
        return self.share * abs(expected) + self.amount + self.errors * (found.stderr or 0.0)

    def __str__(self) -> str:
        parts = []
        if self.share:
            parts.append(f"{100 * self.share:g}%")
        if self.amount:
            parts.append(f"{self.amount:.2g}")
        if self.errors:
            parts.append(f"{self.errors:g} s.e.")
        return " + ".join(parts) or "exact"


SAMPLING = Tolerance(errors=ERRORS)


@dataclass(frozen=True)
class Row:
    """One of our figures, what it is held to, and whether it holds."""

    table: str  # the paper's table, section or result
    label: str
    published: float | None
    value: float
    ok: bool | None  # None if it is held to nothing
    tolerance: str  # in words, what `ok` requires
    stderr: float | None
    note: str
    held_to: str
    expected: float | None  # the number that `value` is compared with

    @property
    def status(self) -> str:
        """`ok` in words."""
        if self.ok is None:
            return "not comparable"
        return "ok" if self.ok else "missed"


@dataclass(frozen=True)
class Table:
    """Makes the rows of one table or section of a paper."""

    name: str

    def published(
        self, label: str, found: Figure, figure: float, tolerance: Tolerance, note: str = ""
    ) -> Row:
        """Held to a figure that the paper prints for the same instance."""
        holds = abs(found.value - figure) <= tolerance.around(figure, found)
        rule = str(tolerance)
        return self._row(label, found, PUBLISHED_FIGURE, figure, rule, holds, note, figure)

    def calculated(
        self, label: str, found: Figure, expected: float, tolerance: Tolerance, note: str = ""
    ) -> Row:
        """Held to a calculation that uses none of mpo's models, solvers or readers."""
        holds = abs(found.value - expected) <= tolerance.around(expected, found)
        rule = str(tolerance)
        return self._row(label, found, INDEPENDENT_CALCULATION, expected, rule, holds, note)

    def below(self, label: str, found: Figure, limit: float = 0.0, note: str = "") -> Row:
        """Held to the paper's finding that it is below `limit`, by more than sampling explains."""
        holds = found.value + SAMPLING.around(limit, found) < limit
        rule = f"below, by {SAMPLING}" if found.stderr else "below"
        return self._row(label, found, PUBLISHED_ORDERING, limit, rule, holds, note)

    def at_most(self, label: str, found: Figure, limit: float = 0.0, note: str = "") -> Row:
        """Held to the paper's finding that it is no more than `limit`, sampling error aside."""
        holds = found.value <= limit + SAMPLING.around(limit, found)
        rule = f"at most, within {SAMPLING}" if found.stderr else "at most"
        return self._row(label, found, PUBLISHED_ORDERING, limit, rule, holds, note)

    def not_comparable(self, label: str, found: Figure, figure: float | None, why: str) -> Row:
        """Shown beside the paper's figure, and held to nothing but that its solvers converged."""
        return self._row(label, found, NOTHING, None, "", None, why, figure)

    def _row(
        self,
        label: str,
        found: Figure,
        held_to: str,
        expected: float | None,
        rule: str,
        holds: bool | None,
        note: str,
        published: float | None = None,
    ) -> Row:
        ok = None if holds is None else bool(holds)
        if not found.converged:
            ok = False
            note = UNCONVERGED
        return Row(
            table=self.name,
            label=label,
            published=published,
            value=float(found.value),
            ok=ok,
            tolerance=rule,
            stderr=found.stderr,
            note=note,
            held_to=held_to,
            expected=None if expected is None else float(expected),
        )
