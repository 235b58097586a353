"""An axis of an array in a config. Anything with names is aligned by name, never by position."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from mpo import ceilings
from mpo.errors import suggest
from mpo.spec.node import Node


class SizeUnknownError(Exception):
    """A value that fills an axis was met before anything gave the axis a length."""


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")


@dataclass(eq=False)
class Axis:
    noun: str
    names: tuple[str, ...] | None = None
    size: int | None = None
    chosen: bool = False  # whether the config lists the names, and so selects from its files
    origin: str = "the config"
    riskless: str | None = None  # the name of that asset

    def __len__(self) -> int:
        if self.names is None and self.size is None:
            raise SizeUnknownError(self)
        return self.size or 0 if self.names is None else len(self.names)

    @property
    def known(self) -> bool:
        return self.names is not None or self.size is not None

    def settle(self) -> tuple[str, ...]:
        """The names, made up if nothing gave any."""
        if self.names is None:
            self.names = tuple(f"{self.noun}_{i + 1}" for i in range(self.size or 1))
            self.origin = f"the config, which does not name them (list them under `{self.noun}s`)"
        return self.names

    def count(self, node: Node, length: int) -> None:
        """Check the length of a list, or learn the axis's length from it."""
        if not 0 < length <= ceilings.ASSETS:
            raise node.error(f"there are {length:,} entries", f"Give 1 to {ceilings.ASSETS:,}.")
        if not self.known:
            self.size = length
        elif length != len(self):
            cause = f"there are {length} entries, and there should be {len(self)}"
            raise node.error(cause, f"Give one for each {self.noun}.")

    def respell(self, names: Sequence[str]) -> list[str]:
        """A file's names, with the axis's own spelling for each that differs only in case."""
        own = self.names or ()
        spellings = {name.casefold(): name for name in own}
        in_axis = Counter(name.casefold() for name in own)
        in_file = Counter(name.casefold() for name in names)
        return [
            spellings[folded] if in_axis[folded] == in_file[folded] == 1 else name
            for name, folded in zip(names, map(str.casefold, names), strict=True)
        ]

    def align(
        self, node: Node, names: Sequence[str], source: str, partial: bool, extra: bool
    ) -> list[int | None]:
        """Where each of the axis's names stands in `names`.

        `partial` allows some to be absent. `extra` allows others, if the config chose the names.
        """
        if self.names is None:
            self.count(node, len(names))
            self.names, self.origin = tuple(names), source
        places = {name: place for place, name in enumerate(names)}
        own = set(self.names)
        strangers = [name for name in names if name not in own]
        absent = [name for name in self.names if name not in places]
        if strangers and not (extra and self.chosen):
            remedy = suggest(strangers[0], absent or self.names)
            if extra and not absent and self.noun == "asset":
                remedy = "List the ones to use under `assets`."
            lacks = f", and lacks {_listed(absent)}" if absent and not partial else ""
            cause = f"{source} has {_listed(strangers)}, "
            cause += f"not among the {self.noun}s of {self.origin}{lacks}"
            raise node.error(cause, remedy)
        if absent and not partial:
            near = suggest(absent[0], strangers)
            remedy = (
                "Add it, or give a `default`."
                if not extra
                else "Add it, or leave it out of `assets`."
            )
            raise node.error(
                f"{source} lacks {_listed(absent)}", near if near.startswith("Did") else remedy
            )
        return [places.get(name) for name in self.names]
