"""The user's own expected returns, by date and asset."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from mpo.data.options import DETECT, ReadOptions


def read_forecasts(path: str | Path, options: ReadOptions = DETECT) -> pd.DataFrame:
    raise NotImplementedError
