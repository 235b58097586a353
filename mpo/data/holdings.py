"""A broker's export, or a plain list, as holdings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class Holdings:
    dollars: dict[str, float] | None
    shares: dict[str, float] | None
    prices: dict[str, float]
    cash: float | None
    notes: list[str]


def read_holdings(
    path: str | Path,
    *,
    unit: Literal["dollars", "shares"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    assets: Sequence[str] | None = None,
) -> Holdings:
    raise NotImplementedError
