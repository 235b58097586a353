"""A config as a tree that remembers where each value stands.

Every scalar stays text until a key says what it should be. So 1e-3 is a number, and ON, NO and
0700 are names, whatever YAML 1.1 would make of them.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mpo.errors import InputError, suggest


@dataclass(eq=False, slots=True)
class Node:
    value: str | list[Node] | dict[str, Node]
    key: str = ""
    line: int | None = None
    file: str | None = None
    quoted: bool = False

    def error(self, cause: str, remedy: str | None = None) -> InputError:
        return InputError(cause, file=self.file, line=self.line, key=self.key, remedy=remedy)

    def child(self, name: str, value: str | list[Node] | dict[str, Node]) -> Node:
        return Node(value, f"{self.key}.{name}" if self.key else name, self.line, self.file)

    def among(self, fields: dict[str, Node]) -> Node:
        """A mapping in this one's place."""
        return Node(fields, self.key, self.line, self.file)

    @property
    def is_null(self) -> bool:
        return not self.quoted and self.value in ("", "~", "null", "Null", "NULL")

    @property
    def flag(self) -> bool | None:
        """True or false, where the value is one of those."""
        words = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
        return words.get(self.value.lower()) if isinstance(self.value, str) else None

    @property
    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            raise self.error(f"a name is needed, and this is {self.description}", "Give one name.")
        return self.value.strip()

    @property
    def description(self) -> str:
        if isinstance(self.value, str):
            return f"'{self.value[:40]}'" if self.value.strip() else "empty"
        return "a list" if isinstance(self.value, list) else "a mapping"

    @property
    def items(self) -> list[Node]:
        """The items of a list. Anything else is a list of one."""
        return self.value if isinstance(self.value, list) else [self]

    def fields(
        self, allowed: Iterable[str] | None = None, example: str | None = None
    ) -> dict[str, Node]:
        """The keys of a mapping, which must be among `allowed`. An error shows `example`."""
        if self.is_null:
            return {}
        known = None if allowed is None else list(allowed)
        if not isinstance(self.value, dict):
            form = f"{{{example or known[0]}: ...}}" if known else "key: value"
            raise self.error(
                f"a mapping is needed, and this is {self.description}", f"Write `{form}`."
            )
        for name, node in self.value.items():
            if known is not None and name not in known:
                raise node.error(f"unknown key '{name}'", suggest(name, known))
        return dict(self.value)

    def names(self) -> tuple[str, ...]:
        names: dict[str, None] = {}
        for item in self.items:
            if item.text in names:
                raise item.error(f"'{item.text}' is listed twice", "Remove one.")
            names[item.text] = None
        if not names:
            raise self.error("the list is empty", "Name at least one.")
        return tuple(names)

    def plain(self, replaced: dict[Node, Any] | None = None) -> Any:
        """Nested lists, dicts and strings, with other values in the place of some nodes."""
        if replaced and self in replaced:
            return replaced[self]
        if isinstance(self.value, dict):
            return {name: node.plain(replaced) for name, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain(replaced) for node in self.value]
        return self.value
