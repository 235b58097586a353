"""Printing results and errors."""

from __future__ import annotations

import json
import math
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

if TYPE_CHECKING:
    from mpo.experiment.results import Result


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


def print_runs(
    results: list[Result],
    document: dict[str, Any] | None,
    page: Path | None = None,
    *,
    verbose: bool = False,
    history_leads: bool = False,
) -> None:
    """Print runs for people, or else `document` for scripts."""
    if document is not None:
        warn(document.get("warnings", []))
        print_json(document | ({"report": str(page)} if page else {}))
        return
    from mpo.report.terminal import show

    show([result.run for result in results], verbose, history_leads)
    print(printable(f"Report: {page}" if page else f"Run: {results[0].folder}"))


def fail(message: str, status: int) -> NoReturn:
    """End the command with an error, even if standard output can take no more."""
    print(f"Error: {printable(message)}", file=sys.stderr)
    try:
        if "--json" in sys.argv:
            print_json({"error": message, "exit_status": status})
        sys.stdout.flush()
    except OSError:
        discard_output()
    sys.exit(status)


def discard_output() -> None:
    """Python flushes standard output once more as it exits, and would report that failure too."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
