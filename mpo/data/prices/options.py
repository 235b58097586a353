"""The options that settle how a dated file is read."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

from mpo.errors import InputError

_OPTION = re.compile(r"`returns\.(\w+: [^`]*)` \(--[^)]*\)")


@dataclass(frozen=True)
class ReadOptions:
    """None means that the file's own evidence decides. `table` counts from 1."""

    kind: Literal["prices", "returns", "percent"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    separator: str | None = None
    field: str | None = None
    sheet: str | None = None
    table: int | None = None


DETECT = ReadOptions()


@contextmanager
def options_under(section: str) -> Iterator[Callable[[str], str]]:
    """Make remedies name the reading options under another section of the config.

    They are written for price files, whose options are keys of `returns` and also flags. The
    function that is yielded does the same for a warning.
    """

    def respelt(text: str) -> str:
        return _OPTION.sub(lambda found: f"`{section}.{found[1]}`", text)

    try:
        yield respelt
    except InputError as error:
        remedy = error.remedy and respelt(error.remedy)
        raise type(error)(
            error.cause, file=error.file, line=error.line, key=error.key, remedy=remedy
        ) from None
