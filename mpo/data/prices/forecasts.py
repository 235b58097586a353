"""The user's own expected returns, by date and asset."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

from mpo.data.prices.dated import read_dated
from mpo.data.prices.options import DETECT, ReadOptions
from mpo.errors import InputError

_ROLES = ("forecast", "return", "value")


def read_forecasts(path: str | Path, options: ReadOptions = DETECT) -> pd.DataFrame:
    """Expected net returns per period, from a wide or a long file, with NaN where none is given.

    Bare numbers are fractions unless `options.kind` is "percent".
    """
    frame = read_dated(path, options, _ROLES).frame
    if len(large := np.argwhere(np.abs(frame.to_numpy()) >= 1)):
        row, column = large[0]
        raise InputError(
            f"the forecast for {frame.columns[column]} on {frame.index[row]:%Y-%m-%d} is "
            f"{frame.iat[row, column]:.0%} for one period",
            file=path,
            remedy="Write net returns as fractions (0.01) or with their unit (1%, 100 bp).",
        )
    return frame
