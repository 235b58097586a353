"""cvxpy takes a second to import, and the fast path never needs it: load it on first use."""

from __future__ import annotations

import importlib
from typing import Any


class _Cvxpy:
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(importlib.import_module("cvxpy"), name)


cp: Any = _Cvxpy()
