"""A user's own Python: running it, and telling when it has changed."""

from __future__ import annotations

import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpo.data.tables.text import read_text
from mpo.spec.node import Node

_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


def run_plugin(path: Path, node: Node) -> None:
    """Run a Python file that defines terms or policies. Workers get its classes by value."""
    import cloudpickle

    source = read_text(path)
    module = types.ModuleType(f"mpo_plugin_{hashlib.sha256(source.encode()).hexdigest()[:12]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    try:
        exec(compile(source, str(path), "exec"), module.__dict__)
    except Exception as error:
        raise node.error(
            f"{path.name} failed: {type(error).__name__}: {error}", "Run it alone to see where."
        ) from None
    cloudpickle.register_pickle_by_value(module)


def _is_users(value: Any) -> bool:
    name = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
    if name in sys.builtin_module_names or str(name).partition(".")[0] == "mpo":
        return False
    return not (getattr(sys.modules.get(name), "__file__", None) or "").startswith(_LIBRARIES)


def _codes(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for each in code.co_consts:
        if isinstance(each, types.CodeType):
            yield from _codes(each)


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[Any]:
    """Plain values that change whenever the behaviour of this one might."""
    if isinstance(value, str | bytes | int | float | None):
        yield value
        return
    if id(value) in seen:
        return
    seen[id(value)] = value
    inner: list[Any] = []
    if isinstance(value, type | types.FunctionType | types.ModuleType) and not _is_users(value):
        yield value.__name__
    elif isinstance(value, type):
        own = vars(value).items()
        inner = [value.__bases__, {k: v for k, v in own if not k.startswith("__")}]
    elif isinstance(value, types.FunctionType):
        codes = list(_codes(value.__code__))
        names = [name for code in codes for name in code.co_names]
        read = [value.__globals__.get(name) for name in names]
        read += [cell.cell_contents for cell in value.__closure__ or ()]
        modules = [each for each in read if isinstance(each, types.ModuleType) and _is_users(each)]
        read += [vars(module).get(name) for module in modules for name in names]
        inner = [names, read, value.__defaults__, [(c.co_code, c.co_consts) for c in codes]]
    elif isinstance(value, dict | list | tuple):
        inner = list(value.items() if isinstance(value, dict) else value)
    elif isinstance(value, set | frozenset):
        inner = sorted(value, key=repr)
    elif isinstance(value, property | staticmethod | classmethod):
        inner = [value.fget if isinstance(value, property) else value.__func__]
    elif hasattr(value, "to_dict") or hasattr(value, "tolist"):
        yield repr(value.to_dict() if hasattr(value, "to_dict") else value.tolist())
    elif not isinstance(value, types.CodeType | types.ModuleType):
        inner = [
            type(value),
            vars(value) if _is_users(type(value)) and hasattr(value, "__dict__") else repr(value),
        ]
    for each in inner:
        yield from _parts(each, seen)


def identity(kind: type) -> str:
    """Of a user's class: its code, and the functions and values that the code refers to."""
    return repr(list(_parts(kind, {}))) if _is_users(kind) else ""
