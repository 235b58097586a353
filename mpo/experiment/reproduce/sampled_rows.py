"""Rows that hold a simulated figure against what theory says of it."""

from __future__ import annotations

from mpo.experiment.reproduce.study import Row
from mpo.model.matrix import Array
from mpo.simulation.statistics import Estimate

ERRORS = 3.5  # standard errors that a simulated figure may be off by


def near(table: str, label: str, samples: Array, exact: float) -> Row:
    found = Estimate.of(samples)
    ok = abs(found.mean - exact) <= ERRORS * (found.stderr or 0.0)
    rule = f"within {ERRORS:g} standard errors of {exact:.6g}"
    return Row(table, label, None, found.mean, bool(ok), rule, found.stderr)


def ordered(table: str, label: str, low: float, found: Estimate, high: float) -> Row:
    room = ERRORS * (found.stderr or 0.0)
    ok = low - room <= found.mean <= high + room
    rule = f"from {low:.6g} to {high:.6g}, within {ERRORS:g} standard errors"
    return Row(table, label, None, found.mean, bool(ok), rule, found.stderr)
