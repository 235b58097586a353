"""What every step of reading one holdings file shares: the user's choices, and the notes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from mpo.data.holdings.names import Names
from mpo.data.tables.numbers import Mark, has_unit, to_number
from mpo.errors import InputError

Unit = Literal["dollars", "shares"]

SHAPE = "Write a header such as `asset,dollars` or `asset,shares`, then a row for each asset."
_COUNTED = re.compile(r"(?<=\d) ?(?:shares?|shs?|units?|stk|st|stück|pcs)\.?$", re.I)


@dataclass(frozen=True)
class Reading:
    """One file as it is read. `last_prices` are those of the config's price data, by asset."""

    file: Path
    mark: Mark
    unit: Unit | None
    names: Names
    last_prices: Mapping[str, float]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def amount(self, cell: str) -> float:
        """The money or the count in a cell, or NaN. A percentage is neither."""
        if has_unit(cell):
            return math.nan
        if counted := _COUNTED.search(cell):
            cell = cell[: counted.start()]
        return to_number(cell, self.mark)

    def amounts(self, cells: Iterable[str]) -> list[float]:
        """The amounts among some cells."""
        return [amount for amount in map(self.amount, cells) if not math.isnan(amount)]

    def error(self, cause: str, line: int | None, remedy: str) -> InputError:
        """A refusal that names the file and the line."""
        return InputError(cause, file=self.file, line=line, remedy=remedy)


def listed(items: Iterable[object], most: int = 30) -> str:
    """Items with commas between them, cut short if there are many."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
