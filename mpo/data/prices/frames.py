"""A pandas table by date, laid out as a file would be, so that both are read alike."""

from __future__ import annotations

import pandas as pd

from mpo.data.prices.table import dated_frame, frame_days, widened
from mpo.data.tables.headings import role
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


def as_file(table: pd.DataFrame | pd.Series, *, are_prices: bool) -> pd.DataFrame:
    """Prices, forecasts or scores, wide or long, as the table to save for the readers of files."""
    if isinstance(table, pd.Series):
        if not are_prices and table.index.inferred_type == "string" and not _has_days(table.index):
            values = table.astype(float) if table.dtype.kind == "b" else table
            return pd.DataFrame({"asset": table.index, "value": values.to_numpy()})
        table = table.to_frame()
    if not are_prices:  # a flag is a score of 0 or 1
        flags = [name for name, kind in table.dtypes.items() if kind.kind == "b"]
        table = table.astype(dict.fromkeys(flags, float))
    wide = widened(table)
    if wide is table and has_dates(table) and _has_fields_by_asset(table):
        return flattened(table)
    return dated_frame(wide)


def _has_days(index: pd.Index) -> bool:
    try:
        frame_days(index)
    except InputError:
        return False
    return True


def _has_fields_by_asset(table: pd.DataFrame) -> bool:
    """Whether a frame is long: a level of its index, or a column of text, names the assets."""
    return table.index.nlevels == 2 or any(
        role(str(name)) in ("asset", "identifier") and kind.kind == "O"
        for name, kind in table.dtypes.items()
    )
