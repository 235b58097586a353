"""Reading YAML or Python objects into nodes, applying --set, and writing YAML back."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from mpo import ceilings
from mpo.data.tables.text import read_text
from mpo.errors import InputError
from mpo.spec.node import Node

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class _Builder:
    """Builds from parser events, so that depth and aliases are counted before they can do harm."""

    def __init__(self, text: str, file: str, lines: bool) -> None:
        self._events: Iterator[Any] = yaml.parse(text, _LOADER)
        self._file, self._lines = file, lines
        self._anchors: dict[str, Node] = {}
        self._count = 0

    def document(self, key: str) -> Node:
        found = []
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent):
                found.append(self._node(next(self._events), key, 0))
        found = [node for node in found if not node.is_null]
        if len(found) > 1:
            raise found[1].error("there is a second document", "Remove the `---` before it.")
        return found[0] if found else Node("", key, None, self._file)

    def _check(self, node: Node, depth: int) -> None:
        self._count += 1
        if depth > ceilings.YAML_DEPTH:
            node.key = node.key[:60]
            raise node.error(f"values nest more than {ceilings.YAML_DEPTH} deep", "Flatten them.")
        if self._count > ceilings.YAML_VALUES:
            cause = f"there are over {ceilings.YAML_VALUES:,} values, with aliases expanded"
            raise node.error(cause, "Put large tables in files: {file: table.csv}.")

    def _size(self, source: Node, place: Node, depth: int) -> None:
        """Count an alias's values before any is copied."""
        pending = [(source, depth)]
        while pending:
            node, level = pending.pop()
            self._check(place, level)
            if not isinstance(node.value, str):
                children = node.value.values() if isinstance(node.value, dict) else node.value
                pending += [(child, level + 1) for child in children]

    def _node(self, event: Any, key: str, depth: int) -> Node:
        node = Node("", key, event.start_mark.line + 1 if self._lines else None, self._file)
        self._check(node, depth)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise node.error(
                    f"the alias *{event.anchor} is not defined",
                    "Define it first, or quote the text.",
                )
            source = self._anchors[event.anchor]
            self._size(source, node, depth)
            node.value, node.quoted = source.value, source.quoted
            return node
        if event.tag and not event.tag.endswith(
            (":str", ":int", ":float", ":bool", ":seq", ":map", "!")
        ):
            raise node.error(f"the tag {event.tag} is not supported", "Remove it.")
        if isinstance(event, yaml.ScalarEvent):
            node.value, node.quoted = event.value, bool(event.style)
        elif isinstance(event, yaml.SequenceStartEvent):
            items: list[Node] = []
            node.value = items
            while not isinstance(item := next(self._events), yaml.SequenceEndEvent):
                items.append(self._node(item, f"{key}[{len(items)}]", depth + 1))
        else:
            node.value = self._mapping(key, depth)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _mapping(self, key: str, depth: int) -> dict[str, Node]:
        fields: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            label = self._node(event, key, depth + 1)
            name = label.text
            value = self._node(next(self._events), f"{key}.{name}" if key else name, depth + 1)
            value.line = label.line
            if name == "<<":
                for source in reversed(value.items):
                    merged |= source.fields()
            elif name in fields:
                first = f", first on line {fields[name].line}" if self._lines else ""
                raise value.error(f"duplicate key '{name}'{first}", "Remove or rename one.")
            else:
                fields[name] = value
        return merged | fields


def parse(text: str, file: str, key: str = "", lines: bool = True) -> Node:
    try:
        return _Builder(text, file, lines).document(key)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or getattr(error, "reason", "it cannot be parsed")
        raise InputError(
            f"this is not valid YAML: {problem}",
            file=file,
            line=mark.line + 1 if mark and lines else None,
            key=key,
            remedy="Check the indentation (spaces, not tabs), brackets and quotes at or above it.",
        ) from None
    except UnicodeError:
        raise InputError("this is not valid text", file=file, remedy="Save it as UTF-8.") from None


def load(path: Path) -> Node:
    return parse(read_text(path, max_bytes=ceilings.CONFIG_BYTES), str(path))


def from_python(value: Any, folder: Path, key: str = "", depth: int = 0) -> Node:
    """Nodes from dicts, lists, arrays and pandas objects. A table by date is saved in `folder`."""
    if type(value) is float:  # the usual case, as a matrix has many
        return Node(str(value), key)
    node = Node("", key)
    if depth > ceilings.YAML_DEPTH:
        raise node.error(f"values nest more than {ceilings.YAML_DEPTH} deep", "Flatten them.")
    name = re.sub(r"\[\d+\]$", "", key.rpartition(".")[2])
    is_signal = name == "file" and key.startswith("signals.")
    is_history = is_signal or name in ("prices", "forecasts")
    if is_history and hasattr(value, "reset_index"):
        from mpo.data.prices.frames import as_file

        path = _unused_path(folder, key)
        try:
            as_file(value, are_prices=name == "prices").to_parquet(path)
        except InputError as error:
            raise node.error(error.cause, error.remedy) from None
        value = path
    elif _is_by_date(value):
        from mpo.data.prices.frames import flattened

        path = _unused_path(folder, key)
        try:
            flattened(value).to_parquet(path)
        except InputError as error:
            raise node.error(error.cause, error.remedy) from None
        value = path if name == "file" else {"file": path}
    elif is_history and getattr(value, "ndim", 0) == 2:
        raise node.error(
            "an array has no dates and no names",
            "Pass a DataFrame with dates as its index and a column for each asset.",
        )
    elif hasattr(value, "to_dict"):
        value = value.to_dict()
    elif hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        named = ((str(name), item) for name, item in value.items())
        node.value = {
            n: from_python(item, folder, node.child(n, "").key, depth + 1) for n, item in named
        }
    elif isinstance(value, list | tuple):
        node.value = [
            from_python(item, folder, f"{key}[{i}]", depth + 1) for i, item in enumerate(value)
        ]
    elif isinstance(value, bool):
        node.value = str(value).lower()
    elif isinstance(value, datetime.datetime):
        node.value = value.date().isoformat()
    elif value is not None:
        node.value = str(value)
    return node


def _unused_path(folder: Path, key: str) -> Path:
    """Where to save a key's table."""
    path = folder / f"{re.sub(r'[^A-Za-z0-9_.]', '-', key)}.parquet"
    while path.exists():  # two keys may differ only in what a file's name cannot hold
        path = path.with_stem(f"{path.stem}-")
    return path


def _is_by_date(value: Any) -> bool:
    """Whether a value is a DataFrame or a Series with dates in its index, or under `date`."""
    if not hasattr(value, "reset_index"):
        return False
    from mpo.data.prices.frames import has_dates

    return has_dates(value)


def setting(text: str) -> tuple[str, Node]:
    """One `key.path=value` of --set."""
    key, equals, value = text.partition("=")
    if not equals or not all(key.strip().split(".")):
        raise InputError(f"'{text}' is not a setting", key="--set", remedy="Write key.path=value.")
    return key.strip(), parse(value, "--set", key.strip(), lines=False)


def with_value(node: Node, key: str, value: Node) -> Node:
    """A copy of the tree with a value at a dotted key. Missing mappings are made."""
    name, _, rest = key.partition(".")
    if isinstance(node.value, list) and name.isdecimal() and int(name) < len(node.value):
        items = list(node.value)
        items[int(name)] = with_value(items[int(name)], rest, value) if rest else value
        return Node(items, node.key, node.line, node.file)
    if not (isinstance(node.value, dict) or node.is_null or node.flag is not None):
        raise value.error(
            f"'{node.key}' is {node.description}, not a mapping", f"Set {node.key} whole."
        )
    fields = dict(node.value) if isinstance(node.value, dict) else {}
    if key in fields or not rest:  # a name such as BRK.B holds a dot
        fields[key] = value
    else:
        made = Node({}, node.child(name, "").key, None, value.file)
        fields[name] = with_value(fields.get(name, made), rest, value)
    return node.among(fields)


class _Dumper(yaml.SafeDumper):
    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012 - everything is text, so nothing needs quotes

    def ignore_aliases(self, data: Any) -> bool:
        return True


def dump(plain: Any) -> str:
    return yaml.dump(
        plain,
        Dumper=_Dumper,
        sort_keys=False,
        allow_unicode=True,
        default_flow_style=None,
        width=100,
    )
