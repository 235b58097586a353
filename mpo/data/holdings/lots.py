"""Lots that are listed beside their summary, and must not be added to it."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from mpo.data.holdings.position import Position
from mpo.data.holdings.reading import Reading
from mpo.data.tables.dates import written_stamp
from mpo.data.tables.numbers import is_missing, is_number

_LOT = re.compile(r"(?:tax ?)?lot(?: ?#?\d+)?|detail", re.I)
_SUMMARY = re.compile(r"summary|(?:sub)?total|all(?: accounts| lots)?|combined", re.I)


def without_lots(positions: list[Position], reading: Reading) -> list[Position]:
    """One table's positions, in which a summary stands for the lots that sum to it."""
    repeats: set[Position] = set()
    for group in _groups(positions):
        repeats.update(_marked_lots(group, reading) or _summed_lots(group, reading))
    if repeats:
        count = "1 lot sums" if len(repeats) == 1 else f"{len(repeats)} lots sum"
        reading.notes.append(f"{count} to a summary row, which is read instead.")
    return [position for position in positions if position not in repeats]


def _groups(positions: list[Position]) -> list[list[Position]]:
    """The rows of each name. A row with shares and no name belongs to the one above it."""
    groups: dict[str, list[Position]] = {}
    name = ""
    for position in positions:
        is_nameless = not position.name or _LOT.fullmatch(position.name)
        if position.row.marked_total or (is_nameless and math.isnan(position.shares)):
            continue
        if not is_nameless:
            name = position.asset or position.name
        groups.setdefault(name, []).append(position)
    return [group for group in groups.values() if len(group) > 1]


def _size(position: Position, by_shares: bool) -> float:
    return position.shares if by_shares else position.worth


def _sums(summaries: Sequence[Position], lots: Sequence[Position]) -> tuple[float, float]:
    """The two sides to compare: in shares if every row has them, and otherwise in money."""
    by_shares = not any(math.isnan(each.shares) for each in (*summaries, *lots))
    stated = sum(_size(each, by_shares) for each in summaries)
    return stated, sum(_size(each, by_shares) for each in lots)


def _add_up(summaries: Sequence[Position], lots: Sequence[Position]) -> bool:
    stated, summed = _sums(summaries, lots)
    return math.isclose(stated, summed, rel_tol=1e-4)


def _marked_lots(group: list[Position], reading: Reading) -> list[Position]:
    """The rows that the file calls lots, or leaves without a name, if they have a summary."""
    lots = [each for each in group if any(map(_LOT.fullmatch, each.row.cells))]
    is_marked = bool(lots)
    lots = lots or [each for each in group if not each.name]
    summaries = [each for each in group if each not in lots]
    if not lots or not summaries:
        return []
    if _add_up(summaries, lots):
        return lots
    if not is_marked:
        # The last row with no name may be the table's total.
        return lots[:-1] if _add_up(summaries, lots[:-1]) else []
    stated, summed = _sums(summaries, lots)
    raise reading.error(
        f"the lots of {summaries[0].name} sum to {summed:,.10g}, and its summary is {stated:,.10g}",
        summaries[0].line,
        "Export the file again, or remove the lots.",
    )


def _summed_lots(group: list[Position], reading: Reading) -> list[Position]:
    """The rows that sum to the first or the last, if that one is of another form."""
    group = [each for each in group if each.name]
    if len(group) < 2:
        return []
    for summary, lots in ((group[0], group[1:]), (group[-1], group[:-1])):
        if not _add_up([summary], lots) or not _sums([summary], lots)[0]:
            continue
        form = _form(summary)
        lot_forms = [_form(lot) for lot in lots]
        if "summary" in form and not any("summary" in other for other in lot_forms):
            return lots
        if len({each.account for each in group if each.account}) > 1 and summary.account:
            continue
        if all(other.count("date") > form.count("date") for other in lot_forms):
            return lots
        if (
            len(lots) == 1
            or "date" in form
            or _texts(summary) == _texts(lots[0]) != _texts(lots[1])
        ):
            continue
        if form not in lot_forms:
            return lots
        if summary.kind == "asset" and len({each.row.title for each in group}) == 1:
            raise reading.error(
                f"this row of {summary.name} is the sum of its other {len(lots)}, "
                "so it may be their summary or one more lot",
                summary.line,
                "Remove it if it is a summary, or else merge it with another lot.",
            )
    return []


def _texts(position: Position) -> list[str]:
    return [cell for cell in position.row.cells if not is_number(cell)]


def _form(position: Position) -> list[str]:
    """The kind of each cell in a row."""
    form = []
    for cell in position.row.cells:
        if is_missing(cell):
            form.append("empty")
        elif is_number(cell):
            form.append("number")
        elif written_stamp(cell):
            form.append("date")
        elif _SUMMARY.fullmatch(cell) and cell not in position.names:
            form.append("summary")
        else:
            form.append("text")
    return form
