"""The shares traded each day, where a price file gives them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mpo.data.prices.columns import Column
from mpo.data.prices.layouts import Layout
from mpo.data.tables.headings import has_role
from mpo.data.tables.numbers import Mark, to_number, to_numbers

_ABBREVIATED = re.compile(r"(.*\d) ?([KMB])", re.I)
_SIZES = {"K": 1e3, "M": 1e6, "B": 1e9}


def read_volumes(
    columns: list[Column], layout: Layout, moments: np.ndarray, mark: Mark
) -> pd.DataFrame | None:
    """Volumes by day and asset, with NaN for any that cannot be read. A day's bars are summed."""
    if layout.name == "wide":
        return None
    found: dict[str | None, Column] = {}
    for column in columns:
        if has_role(column.heading, "volume"):
            found.setdefault(column.asset, column)
    if not found:
        return None
    parts = [
        pd.DataFrame(
            {
                "moment": moments.astype("datetime64[ns]"),
                "asset": layout.row_assets or asset or layout.assets[0],
                "shares": _shares(column.cells, mark) * column.multiplier,
            }
        )
        for asset, column in found.items()
    ]
    bars = pd.concat(parts).query("shares >= 0").drop_duplicates(["moment", "asset"])
    if bars.empty:
        return None
    bars["date"] = bars["moment"].dt.normalize()
    return bars.groupby(["date", "asset"])["shares"].sum().unstack().rename_axis(columns=None)


def _shares(cells: Sequence[str], mark: Mark) -> np.ndarray:
    """Numbers, some of which may be written as 350K or 1.2M."""
    shares = to_numbers(cells, mark)
    for place in np.flatnonzero(np.isnan(shares)).tolist():
        if short := _ABBREVIATED.fullmatch(cells[place][:40]):
            shares[place] = to_number(short[1], mark) * _SIZES[short[2].upper()]
    return shares
