"""The `holdings` section: how the names in a holdings file relate to the config's assets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mpo.data.holdings.headings import meaning
from mpo.data.holdings.names import Names, is_cash
from mpo.errors import InputError, suggest
from mpo.spec.node import Node
from mpo.spec.sources import Sources


@dataclass(frozen=True)
class HoldingsSettings:
    """`names` maps a file's names to assets. `ignore` has names and patterns to set aside."""

    names: Mapping[str, str] = field(default_factory=dict)
    ignore: Sequence[str] = ()

    def require_assets(self, assets: Sequence[str]) -> None:
        """Refuse a name that is mapped to neither an asset nor cash."""
        known = Names(assets)
        for name, target in self.names.items():
            if not known.asset(target) and not is_cash(target):
                raise InputError(
                    f"'{name}' is mapped to '{target}', which is not an asset of the config",
                    key="holdings.names",
                    remedy=suggest(target, assets),
                )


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


def require_dollars(node: Node, sources: Sources) -> None:
    """Refuse `initial` or `terminal` holdings that say they are something other than dollars."""
    if node.value in ("equal", "benchmark"):
        raise node.error(
            f"the holdings are in dollars, and this is {node.description}",
            "Write `10% of capital` for that much in each asset, or a mapping such as "
            "{AAPL: 30% of capital, default: 0}.",
        )
    if not (isinstance(node.value, dict) and "file" in node.value):
        return
    path, table = sources.table(node.value["file"])
    chosen = node.value.get("column")
    headings = [chosen.text] if chosen else table.columns
    if len(headings) == 1 and (kind := meaning(headings[0])) in ("shares", "weight"):
        raise node.error(
            f"the holdings are in dollars, and '{headings[0]}' in {path.name} gives "
            f"{'shares' if kind == 'shares' else 'weights'}",
            "Give a column of dollars. To trade from a broker's file, use `mpo trade --holdings`.",
        )
