"""The `holdings` section: how the names in a holdings file relate to the config's assets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mpo.spec.node import Node


@dataclass(frozen=True)
class HoldingsSettings:
    """`names` maps a file's names to assets. `ignore` has names and patterns to set aside."""

    names: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()


def read_holdings_settings(section: Node | None) -> HoldingsSettings:
    """Read the section, which a config need not have."""
    fields = section.fields(["names", "ignore"]) if section else {}
    names = {}
    if "names" in fields:
        names = {name: target.text for name, target in fields["names"].fields().items()}
    ignore = []
    if "ignore" in fields and not fields["ignore"].is_null:
        ignore = [item.text for item in fields["ignore"].items]
    return HoldingsSettings(names, ignore)
