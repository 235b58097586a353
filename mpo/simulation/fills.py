"""How a back-test's orders wait, and how much of them is filled."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpo.model.matrix import Array

HALVINGS = 44  # of the search for the largest order that can be paid for
TIE_BREAK = 1e-3  # of a lot, so that equal orders are cut one at a time


class Order(NamedTuple):
    """An order to hold a number of shares of some assets, valued at today's prices.

    Attributes:
        due: The period in which it is filled.
        assets: Which assets it trades.
        holdings: The dollars that it leaves in each of them, as one row.
        least_cash: The debt that was planned with it, as a negative balance, or 0.
    """

    due: int
    assets: Array
    holdings: Array
    least_cash: float

    def trades(self, holdings: Array) -> Array:
        """The dollars that filling it would trade, from these holdings."""
        return np.where(self.assets, self.holdings - holdings, 0.0)

    def repriced(self, net_returns: Array) -> Order:
        """The same shares, one period later."""
        return self._replace(holdings=self.holdings * (1 + net_returns))


def filled(orders: Array, tradable: Array) -> Array:
    """The orders that can be filled. Purchases that an unfilled sale was to pay for are cut."""
    trades = np.where(tradable, orders, 0.0)
    shortfall = -float(orders[:, ~tradable].sum())
    purchases = np.maximum(trades, 0.0)
    if shortfall > 0 and purchases.any():
        trades -= purchases * min(1.0, shortfall / purchases.sum())
    return trades


def paid_for(
    trades: Array, cuts: Array, lots: Array, spare_cash: Callable[[Array], float]
) -> Array:
    """The trades less the smallest share of `cuts` that leaves no lack of cash, or less all.

    `lots` are the dollars in a lot of each asset, or 0 for none. Each cut is the nearest number of
    them, so a small lack of cash costs one lot, and not one of every asset.
    """
    if spare_cash(trades) >= 0 or not cuts.any():
        return trades
    half = 0.5 - TIE_BREAK * np.linspace(0.0, 1.0, len(lots))

    def reduced(share: float) -> Array:
        rounded = np.floor(share * cuts / np.where(lots > 0, lots, 1.0) + half) * lots
        return trades - np.where(lots > 0, np.minimum(rounded, cuts), share * cuts)

    if spare_cash(reduced(1.0)) < 0:
        return trades - cuts
    too_little = 0.0
    enough = 1.0
    for _ in range(HALVINGS):
        share = (too_little + enough) / 2
        if spare_cash(reduced(share)) >= 0:
            enough = share
        else:
            too_little = share
    return reduced(enough)
