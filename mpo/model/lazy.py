"""When modules load: cvxpy on first use, and a package's plug-in classes all at once."""

import importlib
import pkgutil
from typing import Any


class _Cvxpy:
    """cvxpy takes a second to import, and the fast path never needs it."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module("cvxpy"), name)


cp: Any = _Cvxpy()


def import_all(package: str) -> None:
    """Import every module of a package, so that a new file registers itself."""
    for module in pkgutil.iter_modules(importlib.import_module(package).__path__):
        importlib.import_module(f"{package}.{module.name}")
