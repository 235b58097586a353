"""Printing results and errors."""

from __future__ import annotations

import json
import math
import sys
from typing import Any, NoReturn


def _finite(value: Any) -> Any:
    """JSON has no NaN and no numpy."""
    if isinstance(value, dict):
        return {str(key): _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(result: Any) -> None:
    print(json.dumps(_finite(result), allow_nan=False, default=str))


def printable(text: str) -> str:
    """Text from a user's files must not steer the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else "?" for each in text)


def warn(warnings: list[str]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def fail(message: str, status: int) -> NoReturn:
    print(f"Error: {printable(message)}", file=sys.stderr)
    if "--json" in sys.argv:
        print_json({"error": message, "exit_status": status})
    sys.exit(status)
