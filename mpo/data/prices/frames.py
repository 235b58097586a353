"""A pandas table by date, laid out as a file would be, so that both are read alike."""

from __future__ import annotations

import pandas as pd

from mpo.data.prices.table import frame_days
from mpo.errors import InputError

_DATES = "datetime64", "datetime", "date", "period"


def _date_level(table: pd.DataFrame | pd.Series) -> int | None:
    levels = range(table.index.nlevels)
    kinds = [table.index.get_level_values(level).inferred_type for level in levels]
    is_named = [str(name).casefold() == "date" for name in table.index.names]
    return next((level for level in levels if kinds[level] in _DATES or is_named[level]), None)


def _date_column(table: pd.DataFrame | pd.Series) -> object | None:
    columns = table.columns if isinstance(table, pd.DataFrame) else ()
    return next((name for name in columns if str(name).casefold() == "date"), None)


def has_dates(table: pd.DataFrame | pd.Series) -> bool:
    """Whether a level of the index, or a column called `date`, holds dates."""
    return _date_level(table) is not None or _date_column(table) is not None


def flattened(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """A frame with a `date` column, a column for each other level of the index, and the rest."""
    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    if table.empty or table.columns.nlevels > 1:
        raise InputError(
            "the table is empty, or has several levels of columns",
            remedy="Pass a frame with dates in its index, and one level of columns.",
        )
    level = _date_level(table)
    if level is None:
        is_labelled = table.index.inferred_type == "string"
        table = table.set_index(_date_column(table), append=is_labelled)
        level = int(is_labelled)
    columns = {"date": frame_days(table.index.get_level_values(level)).to_numpy()}
    others = [other for other in range(table.index.nlevels) if other != level]
    for heading, other in zip(("asset", "other"), others, strict=False):
        columns[heading] = table.index.get_level_values(other).astype(str).to_numpy()
    for name, column in table.items():
        if str(name) in columns:
            raise InputError(f"the column '{name}' appears twice", remedy="Rename or remove one.")
        if column.dtype.kind in "biuf":
            columns[str(name)] = column.to_numpy(dtype=float, na_value=float("nan"))
        else:
            columns[str(name)] = column.astype(str).where(column.notna(), "").to_numpy()
    return pd.DataFrame(columns)
