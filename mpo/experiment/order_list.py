"""Today's orders as a broker takes them: sides, shares and prices."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mpo.errors import InputError
from mpo.model.orders import OrderRules, Quotes
from mpo.model.problem import Problem
from mpo.model.term import Step
from mpo.policies.ordering import BestOrders

SHOWN = 10  # assets, in an error
DUST = 1e-6  # of a share: less is the rounding of dollars divided by a price


def todays_quotes(
    problem: Problem, rules: OrderRules, prices: Mapping[str, float], cash: float | None
) -> Quotes:
    """Orders are in dollars only if no price at all is known, and no `lot` is stated."""
    spendable = None if problem.account is not None or cash is None else max(cash, 0.0)
    if not rules.is_security.all():
        spendable = None  # the riskless asset holds the cash, under the config's own limits
    known = np.array([prices.get(name, np.nan) for name in problem.assets])
    is_missing = rules.is_security & ~(known > 0)
    if not is_missing.any():
        return Quotes(np.where(rules.is_security, known, 1.0), cash=spendable)
    if (is_missing == rules.is_security).all() and "lot" not in rules.stated:
        return Quotes(cash=spendable)
    missing = [name for name, lacks in zip(problem.assets, is_missing, strict=True) if lacks]
    listed = ", ".join(missing[:SHOWN]) + (", ..." if missing[SHOWN:] else "")
    raise InputError(
        f"orders are in shares, and there is no price for {listed}",
        key="orders",
        remedy="Give every asset a row with its price in the holdings file, with 0 shares if "
        "it is not held.",
    )


def order_table(problem: Problem, rules: OrderRules, quotes: Quotes, step: Step) -> pd.DataFrame:
    """A row an order, sales first, since they pay for the purchases.

    `shares` is whole. An order that closes a position also has that position's `fraction` of a
    share, which its `value` includes.
    """
    trades = step.trades[0]
    holdings = step.holdings[0]
    post_trade = step.post_trade[0]
    prices = np.full(len(trades), np.nan) if quotes.prices is None else quotes.prices
    exact = np.abs(trades) / prices
    shares = np.floor(exact + DUST)
    fraction = np.where(exact - shares < DUST, 0.0, exact - shares)
    before = holdings.sum() + (0.0 if step.cash_before is None else step.cash_before[0, 0])
    after = step.value[0, 0]
    table = pd.DataFrame(
        {
            "side": np.where(trades > 0, "buy", "sell"),
            "shares": pd.array(shares, dtype="Int64"),
            "price": prices,
            "value": np.abs(trades),
            "weight_before": holdings / before if before > 0 else np.nan,
            "weight_after": post_trade / after if after > 0 else np.nan,
            "closes": post_trade == 0,
            "fraction": fraction.round(9),
        },
        index=pd.Index(problem.assets, name="asset"),
    )
    orders = table[(trades != 0) & rules.is_security]
    return orders.sort_values("side", ascending=False, kind="stable")


def order_notes(best: BestOrders, quotes: Quotes, orders: pd.DataFrame) -> list[str]:
    if best.has_objective:
        loss = f"The rules cost ${best.loss:,.2f} against the policy's convex trade."
    else:
        loss = f"The orders differ from the convex trade by ${best.loss:,.2f} of risk a period."
    proof = "No list is better." if best.is_proven else "The list is not proven to be the best."
    notes = [f"{loss} {proof}"]
    if quotes.prices is None:
        notes.append("No prices are known, so the orders are in dollars.")
    if fractional := list(orders.index[orders["fraction"] > 0]):
        notes.append(f"Closing {', '.join(fractional)} also trades a fraction of a share.")
    return notes
