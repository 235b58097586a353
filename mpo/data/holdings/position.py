"""One row of a holdings file, once it is understood."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from mpo.data.holdings.sections import Row

Kind = Literal["asset", "cash", "ignored", "unknown"]


@dataclass(frozen=True, eq=False)
class Position:
    """A row with money in it. A number is NaN if it is not given, and is negative if short."""

    row: Row
    names: tuple[str, ...]  # every identifier in the row, the surest first
    kind: Kind
    asset: str = ""
    value: float = math.nan
    shares: float = math.nan
    price: float = math.nan
    local: float = math.nan  # the value before the file converted it
    rate: float = math.nan  # between the row's currency and the account's
    multiplier: float = 1.0  # shares to a contract
    currency: str = ""  # of the value
    price_currency: str = ""
    account: str = ""
    unit: float = 1.0  # what the file's values were multiplied by, as for thousands

    @property
    def line(self) -> int:
        """Where the row stands in the file."""
        return self.row.line

    @property
    def name(self) -> str:
        """What the file calls it."""
        return self.names[0] if self.names else ""

    @property
    def worth(self) -> float:
        """The value, or else shares times price."""
        if not math.isnan(self.value):
            return self.value
        if self.kind == "cash" and math.isnan(self.price):
            return self.shares
        return self.shares * self.price * self.multiplier
