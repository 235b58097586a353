"""Keys that a config has, but in another section than the one that they were written in."""

from __future__ import annotations

from mpo.model.term import Cost, Limit
from mpo.spec.node import Node

_SECTIONS = {
    "orders": ("lot", "min_trade", "min_position", "max_names"),
    "account": ("cash", "cash_rate", "borrow_rate"),
    "returns": ("prices", "frequency", "forecasts", "window"),
    "backtest": ("lag", "rebalance"),
    "simulation": ("paths", "seed"),
}
_HOMES = {name: section for section, names in _SECTIONS.items() for name in names}


def refuse_misplaced(name: str, node: Node) -> None:
    """Say where a key that is unknown here belongs, if it belongs anywhere."""
    homes = dict.fromkeys(Cost.registry, "costs") | dict.fromkeys(Limit.registry, "constraints")
    home = (homes | _HOMES).get(name)
    if home is not None and not node.key.startswith(f"{home}."):
        raise node.error(f"'{name}' is a key of `{home}`", f"Move it under `{home}`.")
