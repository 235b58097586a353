"""Workbooks and parquet files as rows of text cells. Their libraries load only when needed."""

from __future__ import annotations

import datetime
import io
import json
import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any

from mpo.ceilings import DATA_BYTES, require_memory
from mpo.data.tables.numbers import Stored, percent_text
from mpo.errors import InputError

_BYTES_PER_CELL = 150
_SMALLER = "Remove the columns or rows that are not needed."


def workbook_sheets(content: bytes, path: Path) -> dict[str, Callable[[], list[list[str]]]]:
    """For each sheet of an xlsx workbook, visible ones first, a function that reads its rows."""
    import openpyxl

    with _reading("an xlsx workbook", path):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > DATA_BYTES:
                raise InputError(
                    f"the workbook unpacks to more than {DATA_BYTES // 2**20} MB",
                    file=path,
                    remedy=_SMALLER,
                )
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        return {sheet.title: partial(_sheet_rows, sheet, path) for sheet in sheets}


def parquet_rows(content: bytes, path: Path) -> list[list[str]]:
    """The header and rows of a parquet file, with a stored pandas index in front."""
    import pyarrow
    import pyarrow.parquet

    with _reading("a parquet file", path):
        source = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        cells = source.metadata.num_rows * source.metadata.num_columns
        require_memory(_BYTES_PER_CELL * cells, f"Reading {path}", _SMALLER)
        table = source.read(use_threads=False)
        names = table.column_names
        index = (table.schema.pandas_metadata or {}).get("index_columns", [])
        order = sorted(range(len(names)), key=lambda place: names[place] not in index)
        header = ["" if names[at].startswith("__index_level_") else names[at] for at in order]
        columns = [_column_text(table.column(at), table.field(at)) for at in order]
        return [header, *map(list, zip(*columns, strict=True))]


def _column_text(column: Any, field: Any) -> list[str]:
    if frequency := _period_frequency(field):
        return _period_ends(column, frequency)
    if column.type == "double":
        return column.cast("string").fill_null("").to_pylist()
    return [_text(value) for value in column.to_pylist()]


def _period_frequency(field: Any) -> str | None:
    """The frequency of a column of pandas periods, which parquet stores as bare counts."""
    if getattr(field.type, "extension_name", None) == "pandas.period":
        return str(field.type.freq)
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") == b"pandas.period":
        return str(json.loads(metadata[b"ARROW:extension:metadata"])["freq"])
    return None


def _period_ends(column: Any, frequency: str) -> list[str]:
    import pandas as pd

    counts = column.combine_chunks()
    counts = getattr(counts, "storage", counts).to_pylist()
    periods = [pd.NaT if n is None else pd.Period(ordinal=n, freq=frequency) for n in counts]
    ends = pd.PeriodIndex(periods).to_timestamp(how="end").strftime("%Y-%m-%d %H:%M:%S")
    return [end.removesuffix(" 23:59:59") for end in ends.fillna("")]


@contextmanager
def _reading(kind: str, path: Path) -> Iterator[None]:
    """These libraries raise exceptions of many types on a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"this is damaged, or is not {kind} ({type(error).__name__})",
            file=path,
            remedy="Unpack it if it is an archive, or export it again.",
        ) from None


def _sheet_rows(sheet: Any, path: Path) -> list[list[str]]:
    with _reading("an xlsx workbook", path):
        sheet.reset_dimensions()
        rows = [[_cell_text(cell) for cell in row] for row in sheet.iter_rows()]
    width = max(map(len, rows), default=0)
    require_memory(8 * width * len(rows), f"Reading {path}", _SMALLER)
    return [row + [""] * (width - len(row)) if any(row) else [] for row in rows]


def _cell_text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float):
        style = cell.number_format or ""
        if "%" in style and '"%' not in style and "\\%" not in style:
            return percent_text(value)
        if isinstance(value, int) and set(style) == {"0"}:
            return Stored(str(value).zfill(len(style)))
    return _text(value)


def _text(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else Stored(repr(value).removesuffix(".0"))
    if type(value) in (int, Decimal):
        return Stored(value)
    if isinstance(value, datetime.date):
        return value.isoformat()
    return "" if value is None else str(value).strip()
