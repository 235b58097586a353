"""The `account` section."""

from __future__ import annotations

from mpo.model.financing import Account
from mpo.model.matrix import Array
from mpo.model.parameters import Schedule, Shape
from mpo.spec.node import Node
from mpo.spec.reader import Reader

ROUNDING = 1e-9  # of the capital: shares that add up to 100% may exceed it by this


def read_account(node: Node | None, reader: Reader) -> Account | None:
    if node is None or node.flag is False:
        return None
    fields = {} if node.flag else node.fields(["cash_rate", "borrow_rate", "cash"])
    limits = fields.pop("cash").fields(["min", "max"]) if "cash" in fields else {}
    given: dict[str, Schedule | None] = {"least_cash": None, "most_cash": None}
    for key, name in (("min", "least_cash"), ("max", "most_cash")):
        if key in limits:
            given[name] = shares = reader.schedule(limits[key], Shape())
            if max(abs(item) for item in shares.items) > 100 or max(shares.items) > 10:
                raise limits[key].error(
                    "the limit on cash is a share of the account's value", "Write it like 2%."
                )
    return reader.build(Account, node.among(fields), given)


def opening_cash(node: Node, account: Account, capital: float | None, holdings: Array) -> float:
    """What the initial holdings leave of the capital. `node` is where they are given."""
    invested = float(holdings.sum())
    if capital is None and invested <= 0:
        raise node.error("the account has no money", "Add `capital: DOLLARS` at the top.")
    capital = invested if capital is None else capital
    cash = capital - invested
    if abs(cash) <= ROUNDING * capital:
        return 0.0
    if cash < 0 and account.borrow_rate is None:
        raise node.error(
            f"the initial holdings are worth ${invested:,.2f}, which is more than the account's "
            f"capital of ${capital:,.2f}, and it cannot borrow",
            "Lower them, raise `capital`, or set `account.borrow_rate`.",
        )
    return cash
