"""Totals among the rows. A row is a total because other rows sum to it, not because of its name."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

from mpo.data.holdings.headings import is_about_something_else
from mpo.data.holdings.names import is_total
from mpo.data.holdings.position import Position
from mpo.data.holdings.reading import Reading, listed
from mpo.data.tables.headings import role

_TOLERANCE = 1e-4  # of a total, beside the rounding of its rows


@dataclass(frozen=True)
class Reconciled:
    """The rows that are not totals, and the exchange rates that pairs of totals show."""

    positions: list[Position]
    rates: dict[str, float] = field(default_factory=dict)


def without_totals(rows: list[Position], outside_cash: float, reading: Reading) -> Reconciled:
    """Check each total against the rows, and leave it out. A total may include `outside_cash`."""
    rates = _rates_of_totals(rows)
    is_counted = any(not math.isnan(row.shares) for row in rows)
    doubtful = []
    leaves = []
    for row in rows:
        # Where holdings have shares, a row such as `Equities` that has none may be a subtotal.
        is_uncounted = is_counted and math.isnan(row.shares) and row.kind in ("unknown", "cash")
        if _is_labelled(row) or is_uncounted:
            doubtful.append(row)
        else:
            leaves.append(row)
    unlabelled = [row for row in doubtful if row.kind == "unknown" and not _is_labelled(row)]
    totals = []
    unchecked = []
    # Rows that are only perhaps totals come first, as those that are not count in the others.
    for row in sorted(doubtful, key=_is_labelled):
        # An unlabelled row that equals one other row is a subtotal only in a file that has more.
        is_expected = _is_labelled(row) or (row.kind == "unknown" and len(unlabelled) > 1)
        if _is_sum(row, leaves, rates, outside_cash, fewest=1 if is_expected else 2):
            totals.append(row)
        elif _is_holding(row):
            leaves = sorted([*leaves, row], key=lambda each: each.line)
        elif _cannot_be_checked(row, leaves, rates):
            unchecked.append(row)
        else:
            raise reading.error(
                f"'{row.name or 'Total'}' is {row.worth:,.2f}, "
                f"but the rows sum to {_sum_for(row, leaves):,.2f}",
                row.line,
                "Export the whole file again, or correct or remove this row.",
            )
    if totals:
        reading.notes.append(f"The rows add up to the {_on_lines(totals)}.")
    if unchecked:
        reading.notes.append(f"Left out, and not checked: the {_on_lines(unchecked)}.")
    return Reconciled(leaves, rates)


def agrees(stated: float, summed: float, rows: Sequence[Position]) -> bool:
    """Whether a stated total is a sum of these rows, but for their rounding."""
    return abs(stated - summed) <= _slack(stated, rows)


def _slack(stated: float, rows: Sequence[Position]) -> float:
    unit = max((row.unit for row in rows), default=1.0)
    is_whole = all((row.worth / row.unit).is_integer() for row in rows)
    rounding = unit * (0.5 if is_whole else 0.005) * (len(rows) + 1)
    return min(rounding, 0.005 * abs(stated)) + _TOLERANCE * abs(stated) + 0.005


def _on_lines(rows: list[Position]) -> str:
    lines = sorted(row.line for row in rows)
    return f"totals on lines {listed(lines, 10)}" if lines[1:] else f"total on line {lines[0]}"


def _is_labelled(row: Position) -> bool:
    """Whether a row is presented as a total, by its name or by having none."""
    return row.kind != "asset" and (not row.name or row.row.marked_total or is_total(row.name))


def _is_holding(row: Position) -> bool:
    """Whether a row that is no sum of others is something held, whatever its name."""
    if not _is_labelled(row) or row.kind in ("cash", "ignored"):
        return True
    if not row.name and not row.row.marked_total:
        return not math.isnan(row.worth)
    if row.row.marked_total or role(row.name) == "total":
        return row.price > 0
    return not math.isnan(row.shares)


def _cannot_be_checked(row: Position, leaves: list[Position], rates: dict[str, float]) -> bool:
    if math.isnan(row.worth) or is_about_something_else(row.name):
        return True
    if any(math.isnan(leaf.worth) for leaf in leaves):
        return True
    return len({leaf.currency for leaf in leaves if not leaf.rate > 0} - {"", *rates}) > 1


def _sum_for(total: Position, leaves: list[Position]) -> float:
    above = [leaf for leaf in leaves if leaf.line < total.line] or leaves
    return sum(leaf.worth for leaf in above if not math.isnan(leaf.worth))


def _runs(total: Position, leaves: list[Position]) -> Iterator[list[Position]]:
    """Lists of rows, nearest first, of which a total may sum the first few."""
    above = [leaf for leaf in reversed(leaves) if leaf.line < total.line]
    below = [leaf for leaf in leaves if leaf.line > total.line]
    if total.kind == "cash":
        yield [leaf for leaf in below if leaf.kind == "cash" and leaf.row.title == total.row.title]
        yield [leaf for leaf in above if leaf.kind == "cash"]
        return
    yield above
    yield below
    if _is_labelled(total):
        yield above + below
        yield [leaf for leaf in above if leaf.kind != "cash"]
        yield [leaf for leaf in above if leaf.currency == total.currency]
        yield [leaf for leaf in leaves if leaf.account == total.account]
        yield [leaf for leaf in leaves if leaf.worth > 0]
        yield [leaf for leaf in leaves if leaf.worth < 0]


def _is_sum(
    total: Position,
    leaves: list[Position],
    rates: dict[str, float],
    outside_cash: float,
    fewest: int,
) -> bool:
    """Whether a row is the sum of `fewest` rows or more: net or gross, converted or not."""
    is_labelled = _is_labelled(total)
    if total.worth == 0:
        return is_labelled
    is_plain = not total.name or total.row.marked_total or role(total.name) == "total"
    # A fund called Total has shares, which are not the sum of other rows' shares.
    needs_shares = not math.isnan(total.shares) and (total.price > 0 or not is_plain)
    extras = {0.0, outside_cash} if is_labelled and total.kind != "cash" else {0.0}
    for run in _runs(total, leaves):
        run = [leaf for leaf in run if not math.isnan(leaf.worth)]
        slack = _slack(total.worth, run) if is_labelled else 0.02
        shares = list(accumulate(0.0 if math.isnan(leaf.shares) else leaf.shares for leaf in run))
        written = [leaf.worth for leaf in run]
        converted = [
            leaf.worth * rates.get(leaf.currency, leaf.rate if leaf.rate > 0 else 1) for leaf in run
        ]
        for amounts in (written, converted, map(abs, written)):
            for place, summed in enumerate(accumulate(amounts)):
                if place + 1 < fewest or not _ends_a_group(run, place, total):
                    continue
                if needs_shares and not math.isclose(shares[place], total.shares, rel_tol=1e-4):
                    continue
                if any(abs(summed + extra - total.worth) <= slack for extra in extras):
                    return True
    return False


def _ends_a_group(run: list[Position], place: int, total: Position) -> bool:
    """Whether a total can stop at this row. A plain `Total` does not stop amid a list."""
    if place + 1 == len(run) or total.row.marked_total or total.kind == "cash":
        return True
    if total.name and role(total.name) != "total":
        return True
    last = run[place]
    following = run[place + 1]
    is_adjacent = abs(last.line - following.line) == 1
    return not is_adjacent or last.account != following.account or following.kind == "cash"


def _rates_of_totals(rows: list[Position]) -> dict[str, float]:
    """The rates in a statement that gives each currency's total, and then that total converted."""
    rates = {}
    for (leaf, local), (_, converted) in pairwise(pairwise(rows)):
        is_pair = local.row.marked_total and converted.row.marked_total
        is_foreign = leaf.currency == local.currency != converted.currency
        if is_pair and is_foreign and not leaf.row.marked_total and local.worth:
            rate = converted.worth / local.worth
            if rate > 0:
                rates[local.currency] = rate
                rates[converted.currency] = 1.0
    return rates
