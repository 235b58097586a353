"""Keys with no value: refused where someone wrote them, and removed where that was asked for."""

from __future__ import annotations

import re

from mpo.spec.node import Node

# Where a key is the name of a policy, its value is only that policy's options.
_POLICY_LISTS = re.compile(r"policies(\.\d+)?")


def _names_policies(path: str, mapping: dict[str, Node]) -> bool:
    if path == "policies":
        return True
    return bool(_POLICY_LISTS.fullmatch(path)) and len(mapping) == 1


def _join(path: str, name: str | int) -> str:
    return f"{path}.{name}" if path else str(name)


def refuse_blanks(node: Node, path: str = "", allow_null: bool = False) -> None:
    """Refuse the first key with no value. `path` is where the node stands in its config.

    `long_only:` may be a limit that is wanted or one that is not, so neither is guessed. A
    policy's name with nothing after it has one meaning: its default options.
    `allow_null` lets the word `null` pass, as --set uses it to remove a key.
    """
    if isinstance(node.value, list):
        for number, item in enumerate(node.value):
            if not isinstance(item.value, str):
                refuse_blanks(item, _join(path, number), allow_null)
    elif isinstance(node.value, dict):
        for name, child in node.value.items():
            is_policy = _names_policies(path, node.value)
            if child.is_null and not (is_policy or (allow_null and child.value)):
                remedy = "Give it one, or remove the key."
                if path and len(node.value) == 1:  # the key above would be left with no value
                    remedy = f"Give it one, or remove `{node.key}`, which has no other key."
                raise child.error(f"the key '{name}' has no value", remedy)
            refuse_blanks(child, _join(path, name), allow_null)


def without_blanks(node: Node, path: str = "") -> Node:
    """A copy of a config without the keys that `null` or Python's None removes.

    Two kinds of key say something by being there, and so stay: a policy's name, and a key of
    `simulation.returns`, whose null cancels the value that it would take from `returns`.
    """
    if isinstance(node.value, str) or path == "simulation.returns":
        return node
    if isinstance(node.value, list):
        items = [without_blanks(item, _join(path, k)) for k, item in enumerate(node.value)]
        return Node(items, node.key, node.line, node.file)
    fields = {}
    for name, child in node.value.items():
        if not child.is_null:
            fields[name] = without_blanks(child, _join(path, name))
        elif _names_policies(path, node.value):
            fields[name] = child.among({})
    return node.among(fields)


def restore_blanks(saved: Node) -> None:
    """Give the blanks of a run folder's config the meaning that they had when it was run.

    mpo 1.0 accepted keys with no value, and wrote some of them back as ''. It took a blank
    `riskless` for an asset with the default name and rate.
    """
    pending = [saved]
    while pending:
        node = pending.pop()
        if isinstance(node.value, dict):
            pending += node.value.values()
        elif isinstance(node.value, list):
            pending += node.value
        elif not node.value:
            node.quoted = False
        if node.key == "returns.riskless" and node.is_null:
            node.value = {}
