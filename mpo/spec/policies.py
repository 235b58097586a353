"""The `policies` section."""

from __future__ import annotations

import re
from dataclasses import dataclass

import mpo.policies  # noqa: F401
from mpo.policies.base import Policy
from mpo.spec.node import Node
from mpo.spec.reader import Reader

_NAME = re.compile(r"\w[\w.+-]{0,63}")


@dataclass(frozen=True, eq=False)
class PolicyEntry:
    name: str
    node: Node  # its options, with a `type` unless the name is one

    def build(self, reader: Reader) -> Policy:
        if not _NAME.fullmatch(self.name):
            raise self.node.error(
                f"'{self.name[:70]}' cannot name a policy's files", "Use letters, digits, - and _."
            )
        return reader.build(*reader.choose(self.node, self.name, Policy.registry, "policy"))


def _entry(item: Node) -> PolicyEntry:
    if isinstance(item.value, str):
        return PolicyEntry(item.text, item.among({}))
    fields = item.fields()
    if label := fields.pop("name", None) or fields.get("type"):
        return PolicyEntry(label.text, item.among(fields))
    if len(fields) != 1:
        raise item.error("the policy has no name", "Write {name: fast, type: mpc, lookahead: 5}.")
    return PolicyEntry(*fields.popitem())


def read_policies(node: Node) -> list[PolicyEntry]:
    """A list of names and mappings, or a mapping from names to options."""
    if isinstance(node.value, dict):
        return _distinct([PolicyEntry(name, child) for name, child in node.fields().items()])
    return _distinct([_entry(item) for item in node.items])


def _distinct(entries: list[PolicyEntry]) -> list[PolicyEntry]:
    seen = set()
    for entry in entries:
        if entry.name.casefold() in seen:
            raise entry.node.error(
                f"two policies are called '{entry.name}'", "Give one a `name` and a `type`."
            )
        seen.add(entry.name.casefold())
    return entries
