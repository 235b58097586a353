"""Price files, or a pandas frame, as one clean table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from mpo.data.prices.checks import non_positive_warnings, suspicions
from mpo.data.prices.dated import DatedFile, Reading, joined, read_files, require_asset_count
from mpo.data.prices.kinds import Kind, detect_kind
from mpo.data.prices.options import DETECT, ReadOptions
from mpo.data.prices.periods import own_frequency
from mpo.data.tables.grid import option
from mpo.data.tables.headings import role
from mpo.errors import InputError

__all__ = ["PriceTable", "ReadOptions", "Reading", "dated_frame", "from_frame", "read_prices"]

_PRICE_ROLES = ("adjusted", "close", "price", "return", "value")
_RETURN_ROLES = ("return", "value")
_KINDS = {"prices": "prices", "returns": "returns as fractions", "percent": "returns in percent"}


@dataclass(frozen=True)
class PriceTable:
    """Prices or returns, by date and asset.

    Attributes:
        frame: A sorted index named "date", a column for each asset, and NaN for gaps.
        kind: What the values are. Returns are net fractions, so 0.01 is 1%.
        readings: How each file was read.
        volumes: Shares traded, shaped like `frame`, or None if no file gives any.
        non_positive: For each asset, the dates whose prices were zero or less, and are now gaps.
        empty: The assets that were left out for having no values.
    """

    frame: pd.DataFrame
    kind: Literal["prices", "returns"]
    readings: list[Reading]
    volumes: pd.DataFrame | None = None
    non_positive: dict[str, pd.DatetimeIndex] = field(default_factory=dict)
    empty: tuple[str, ...] = ()

    @cached_property
    def warnings(self) -> list[str]:
        """Everything that looks wrong, the most important first."""
        found = self.warnings_about([*self.frame.columns, *self.empty])
        found += [f"{name} has no values, and is left out." for name in self.empty]
        by_frequency = {each.how["frequency"]: each.file.name for each in self.readings}
        if len(by_frequency) > 1:
            listed = ", ".join(f"{name} is {frequency}" for frequency, name in by_frequency.items())
            found.append(f"The files differ in frequency: {listed}.")
        return found

    def warnings_about(
        self,
        assets: Sequence[str],
        after: pd.Timestamp | None = None,
        until: pd.Timestamp | None = None,
    ) -> list[str]:
        """What looks wrong in some assets' files, and in their moves between two dates."""
        wanted = set(assets)
        readings = [each for each in self.readings if wanted.intersection(each.assets)]
        guesses = [warning for each in readings for warning in each.warnings]
        non_positive = {
            name: dates[dates.slice_indexer(after, until)]
            for name, dates in self.non_positive.items()
            if name in wanted
        }
        frame = self.frame.loc[:until, self.frame.columns.isin(wanted)]
        serious, lesser = suspicions(frame, self.kind, after)
        return serious + guesses + non_positive_warnings(non_positive) + lesser


def read_prices(paths: Sequence[str | Path], options: ReadOptions = DETECT) -> PriceTable:
    """Read files of prices or of returns, and join them by date."""
    if not paths:
        raise InputError("no price file is named", remedy="Name one or more.")
    roles = _PRICE_ROLES if options.kind in (None, "prices") else _RETURN_ROLES
    files = read_files(paths, options, roles)
    tables = [_file_table(file, options.kind) for file in files]
    kind = tables[0].kind
    for file, table in zip(files, tables, strict=True):
        if table.kind != kind:
            raise InputError(
                f"this holds {table.kind}, and {files[0].reading.file.name} holds {kind}",
                file=file.reading.file,
                remedy=f"Use files of one kind, or set {option('kind', 'KIND')} if one is misread.",
            )
    frame = joined([replace(f, frame=table.frame) for f, table in zip(files, tables, strict=True)])
    non_positive: dict[str, pd.DatetimeIndex] = {}
    for table in tables:
        for name, dates in table.non_positive.items():
            non_positive[name] = dates.union(non_positive.get(name, dates))
    empty = dict.fromkeys(name for table in tables for name in table.empty if name not in frame)
    readings = [file.reading for file in files]
    return PriceTable(frame, kind, readings, _volumes(files, frame), non_positive, tuple(empty))


def from_frame(frame: pd.DataFrame, kind: Kind = "prices") -> PriceTable:
    """Check a frame with dates as its index, or in a `date` column, and a column for each asset."""
    if kind not in _KINDS:
        raise InputError(f"'{kind}' is not a kind", remedy=f"Choose from: {', '.join(_KINDS)}.")
    frame = dated_frame(frame)
    return _valid(frame / 100 if kind == "percent" else frame, kind, None)


def widened(frame: pd.DataFrame) -> pd.DataFrame:
    """A long frame of dates, assets and values, with a column for each asset. Others stay."""
    has_labels = not pd.api.types.is_integer_dtype(frame.index)
    flat = frame.reset_index(drop=not has_labels, allow_duplicates=True)
    if flat.shape[1] != 3 or flat.empty or flat.columns.nlevels > 1 or flat.columns.has_duplicates:
        return frame
    dates = [name for name in flat if role(str(name)) == "date" or flat[name].dtype.kind == "M"]
    date = dates[0] if dates else flat.columns[0]
    others = [name for name in flat if name != date]
    owners = [name for name in others if role(str(name)) in ("asset", "identifier")]
    owners += [name for name in others if pd.to_numeric(flat[name], "coerce").isna().all()]
    if not owners or flat[owners[0]].isna().all():
        return frame
    owner = owners[0]
    repeated = flat[flat.duplicated([date, owner])]
    if len(repeated):
        raise InputError(
            f"{repeated[owner].iloc[0]} has two values for {repeated[date].iloc[0]}",
            remedy="Remove one of them.",
        )
    return flat.set_index([date, owner]).iloc[:, 0].unstack()


def dated_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A user's frame as floats under named columns, with a sorted index of days named "date"."""
    if not isinstance(frame, pd.DataFrame) or frame.empty or frame.columns.nlevels > 1:
        raise InputError(
            "the data are not a filled DataFrame with one level of columns",
            remedy="Pass a frame with dates as its index and a column for each asset.",
        )
    names = [str(name) for name in frame.columns]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(
            f"the column '{repeated[0]}' appears twice", remedy="Rename or remove one."
        )
    frame = frame.set_axis(names, axis=1)
    if dates := [name for name in names if name.casefold() == "date"]:
        frame = frame.set_index(dates[0])
    require_asset_count(frame.shape[1], None)
    numbers = {name: _frame_numbers(name, column) for name, column in frame.items()}
    return pd.DataFrame(numbers, index=_frame_dates(frame.index)).sort_index()


def _file_table(file: DatedFile, stated: Kind | None) -> PriceTable:
    """One file as prices or returns. Its reading gains the kind and the frequency."""
    reading = file.reading
    frame = file.frame
    kind = stated or detect_kind(file)
    if stated is None and kind != "prices" and not file.typed:
        frame = frame / 100 if kind == "percent" else frame
        other = "returns" if kind == "percent" else "percent"
        reading.warnings.insert(
            0,
            f"{reading.file.name}: by their signs and size, the numbers are {_KINDS[kind]}. "
            f"If they are {_KINDS[other]}, set {option('kind', other)}.",
        )
    if kind != "prices" and "intraday" in reading.how:
        raise InputError(
            "there are several returns for one day",
            file=reading.file,
            remedy="Give one for each day.",
        )
    table = _valid(frame, kind, reading.file)
    reading.how.update(kind=_KINDS[kind], frequency=own_frequency(table.frame))
    return table


def _valid(frame: pd.DataFrame, kind: Kind, file: Path | None) -> PriceTable:
    """The frame without impossible prices, and without rows or assets that have no values."""
    non_positive = {}
    if kind == "prices":
        bad = frame <= 0
        non_positive = {name: frame.index[bad[name]] for name in frame.columns[bad.any()]}
        frame = frame.mask(bad)
    elif len(losses := np.argwhere(frame.to_numpy() < -1)):
        row, column = losses[0]
        raise InputError(
            f"{frame.columns[column]} returns {frame.iat[row, column]:.1%} on "
            f"{frame.index[row]:%Y-%m-%d}, which is more than a total loss",
            file=file,
            remedy=f"Correct it, or set {option('kind', 'KIND')} to prices, returns or percent.",
        )
    filled = frame.notna().any()
    if not filled.any():
        raise InputError(
            f"there are no valid {_KINDS[kind]}",
            file=file,
            remedy=f"Check the values, and {option('kind', 'KIND')}.",
        )
    return PriceTable(
        frame.loc[:, filled].dropna(how="all"),
        "prices" if kind == "prices" else "returns",
        readings=[],
        non_positive=non_positive,
        empty=tuple(frame.columns[~filled]),
    )


def _volumes(files: list[DatedFile], prices: pd.DataFrame) -> pd.DataFrame | None:
    """The files' volumes, on the dates and assets of the prices."""
    parts: dict[str, list[pd.Series]] = {}
    for file in files:
        for name, column in file.volumes.items() if file.volumes is not None else ():
            parts.setdefault(name, []).append(column)
    if not parts:
        return None
    columns = {name: reduce(pd.Series.combine_first, each) for name, each in parts.items()}
    return pd.DataFrame(columns).reindex_like(prices)


def _frame_numbers(name: str, column: pd.Series) -> np.ndarray:
    try:
        values = column.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError, OverflowError):
        values = None
    if values is None or column.dtype.kind in "bmM" or np.isinf(values).any():
        raise InputError(
            f"the column '{name}' holds values that are not finite numbers",
            remedy="Remove the column, or put NaN in their place.",
        )
    return values


def frame_days(index: pd.Index) -> pd.DatetimeIndex:
    """The day of each label of a user's index."""
    remedy = "Index the frame by date, as with pandas.to_datetime."
    try:
        if isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp(how="end")
        elif not isinstance(index, pd.DatetimeIndex):
            index = pd.to_datetime([str(label)[:10] for label in index], format="%Y-%m-%d")
        dates = pd.DatetimeIndex(index.tz_localize(None).normalize().as_unit("ns"), freq=None)
    except (TypeError, ValueError):
        raise InputError("the index does not hold dates", remedy=remedy) from None
    if dates.hasnans:
        raise InputError("a date in the index is missing", remedy=remedy)
    return dates


def _frame_dates(index: pd.Index) -> pd.DatetimeIndex:
    dates = frame_days(index)
    if dates.has_duplicates:
        raise InputError(
            f"the date {dates[dates.duplicated()][0]:%Y-%m-%d} appears twice",
            remedy="Keep one row for each day.",
        )
    return dates.rename("date")
