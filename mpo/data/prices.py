"""Price files to one clean table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pandas as pd

from mpo.data.options import DETECT, ReadOptions

__all__ = ["PriceTable", "ReadOptions", "Reading", "from_frame", "read_prices"]


@dataclass(frozen=True)
class Reading:
    file: Path
    how: dict[str, str]
    dropped: list[str]


@dataclass(frozen=True)
class PriceTable:
    frame: pd.DataFrame
    kind: Literal["prices", "returns"]
    readings: list[Reading]
    warnings: list[str]


def read_prices(paths: Sequence[Path], options: ReadOptions = DETECT) -> PriceTable:
    raise NotImplementedError


def from_frame(
    frame: pd.DataFrame, kind: Literal["prices", "returns", "percent"] = "prices"
) -> PriceTable:
    raise NotImplementedError
