"""The `orders` section."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated

import numpy as np
from annotated_types import Ge

from mpo.model.matrix import Array
from mpo.model.orders import Minimum, OrderRules
from mpo.model.parameters import Shape
from mpo.spec.node import Node
from mpo.spec.reader import Reader

KEYS = ("lot", "min_trade", "min_position", "max_names")
LOTS = Shape(("asset",), missing=1.0)
SIZES = Shape(("asset",), minimum=0, missing=0.0)


def _minimum(node: Node | None, reader: Reader, is_security: Array) -> Minimum:
    """A number below 1, such as 0.5%, is a share of the value, unless it is written as money."""
    if node is None:
        return Minimum(np.zeros(len(is_security)), np.zeros(len(is_security)))
    sizes = reader.array(node, SIZES) * is_security
    doubled = replace(reader, capital=reader.capital and 2 * reader.capital).array(node, SIZES)
    is_share = (sizes < 1) & (sizes == doubled)
    if isinstance(node.value, str):
        is_share &= "$" not in node.text
        if node.text.endswith("%") and sizes.max() >= 1:
            raise node.error("a least share must be below 100%", "Write it like 0.5%, or $500.")
    return Minimum(np.where(is_share, 0.0, sizes), np.where(is_share, sizes, 0.0))


def read_orders(node: Node | None, reader: Reader, riskless: int | None) -> OrderRules | None:
    """`riskless` is the place of the riskless asset, if there is one."""
    if node is None or node.flag is False:
        return None
    given = {} if node.flag else node.fields(KEYS)
    fields = {key: child for key, child in given.items() if not child.is_null}
    size = len(reader.axes["asset"].settle())
    is_security = np.arange(size) != riskless
    lot = reader.array(fields["lot"], LOTS) if "lot" in fields else np.ones(size)
    if (lot < 1).any() or (lot != np.round(lot)).any():
        raise fields["lot"].error(
            "a lot is a whole number of shares, and at least 1", "Write it like 1 or 100."
        )
    max_names = size
    if "max_names" in fields:
        max_names = min(reader.scalar(fields["max_names"], Annotated[int, Ge(1)]), size)
    return OrderRules(
        stated=tuple(key for key in KEYS if key in fields),
        lot=lot,
        min_trade=_minimum(fields.get("min_trade"), reader, is_security),
        min_position=_minimum(fields.get("min_position"), reader, is_security),
        max_names=max_names,
        is_security=is_security,
    )
