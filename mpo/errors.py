"""The errors that a user sees, each with its exit status."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from pathlib import Path


class MpoError(Exception):
    """The base of mpo's errors. The command line prints its message, with no traceback."""

    exit_status = 1


class SolverError(MpoError):
    """A solver failed, or did not converge."""


class InputError(MpoError):
    """Bad input. The message reads `file, line N, key: cause. remedy`."""

    exit_status = 2

    def __init__(
        self,
        cause: str,
        *,
        file: str | Path | None = None,
        line: int | None = None,
        key: str | None = None,
        remedy: str | None = None,
    ) -> None:
        self.cause, self.file, self.line, self.key, self.remedy = cause, file, line, key, remedy
        place = ", ".join(str(part) for part in (file, line and f"line {line}", key) if part)
        message = f"{place}: {cause}" if place else cause
        super().__init__(f"{message.rstrip('.')}. {remedy}" if remedy else message)


class InfeasibleError(InputError):
    """No trade meets the limits."""


class UnboundedError(InputError):
    """Nothing stops the profit from growing without end."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the list."""
    names = list(known)
    folded = {name.casefold(): name for name in names}
    if close := difflib.get_close_matches(word.casefold(), folded, n=1):
        return f"Did you mean '{folded[close[0]]}'?"
    more = ", ..." if len(names) > 30 else ""
    return f"Choose from: {', '.join(names[:30])}{more}." if names else "Remove it."
