"""The options that settle how a price file is read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal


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
