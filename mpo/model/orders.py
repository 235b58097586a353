"""What an order list must respect beyond the convex limits: lots, minimum sizes, a cap on names."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mpo.model.matrix import Array


@dataclass(frozen=True, eq=False)
class Minimum:
    """A least size for each asset: some dollars, or a share of the portfolio's value."""

    dollars: Array
    share: Array

    def at(self, value: Array) -> Array:
        """In dollars, with a row for each path's value."""
        return np.maximum(self.dollars, self.share * value[:, None])

    def of(self, keep: Array) -> Minimum:
        return Minimum(self.dollars[keep], self.share[keep])


@dataclass(frozen=True, eq=False)
class OrderRules:
    """The config's `orders`, with an entry for each asset.

    Attributes:
        stated: The keys that the config gives.
        lot: An order is a whole number of lots of this many shares, unless it closes a position.
        min_trade: The least size of such an order. A share is of the value before the trade.
        min_position: The least size of a position. A share is of the value after the trade.
        max_names: The most securities that may be held.
        is_security: False for a riskless asset, which is cash by another name and has no rules.
    """

    stated: tuple[str, ...]
    lot: Array
    min_trade: Minimum
    min_position: Minimum
    max_names: int
    is_security: Array

    def of(self, keep: Array) -> OrderRules:
        """The rules for some of the assets."""
        return replace(
            self,
            lot=self.lot[keep],
            min_trade=self.min_trade.of(keep),
            min_position=self.min_position.of(keep),
            is_security=self.is_security[keep],
        )

    @property
    def priceless(self) -> tuple[str, ...]:
        """The stated rules that need no prices."""
        return tuple(key for key in self.stated if key != "lot")


@dataclass(frozen=True, eq=False)
class Quotes:
    """What is known of the market and the account when orders are written.

    Attributes:
        prices: Of a share of each asset, or None if orders are in dollars.
        tradable: Which assets can be traded now, or None for all.
        other_names: How many securities are held outside the plan.
        cash: What there is to spend, where that is known and the problem has no account.
    """

    prices: Array | None = None
    tradable: Array | None = None
    other_names: int = 0
    cash: float | None = None
