"""Price files, or a pandas frame, as one clean table."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from mpo.data.prices.checks import positive_prices, suspicions
from mpo.data.prices.dated import Dated, Reading, read_dated, require_asset_count
from mpo.data.prices.kinds import Kind, detect_kind
from mpo.data.prices.options import DETECT, ReadOptions
from mpo.data.prices.periods import own_frequency
from mpo.data.tables.grid import option
from mpo.errors import InputError

__all__ = ["PriceTable", "ReadOptions", "Reading", "from_frame", "read_prices"]

_PRICE_ROLES = ("adjusted", "close", "price", "return", "value")
_RETURN_ROLES = ("return", "value")
_KINDS = {"prices": "prices", "returns": "returns as fractions", "percent": "returns in percent"}


@dataclass(frozen=True)
class PriceTable:
    """`frame` has a sorted index named "date", a column for each asset, and NaN for gaps.

    Returns are net fractions, so 0.01 is 1%.
    """

    frame: pd.DataFrame
    kind: Literal["prices", "returns"]
    readings: list[Reading]
    warnings: list[str]


def read_prices(paths: Sequence[str | Path], options: ReadOptions = DETECT) -> PriceTable:
    """Read files of prices or of returns, and join them by date."""
    if not paths:
        raise InputError("no price file is named", remedy="Name one or more.")
    files = [_read_file(path, options) for path in paths]
    kind, first = files[0]
    for other_kind, other in files:
        if other_kind != kind:
            raise InputError(
                f"this holds {other_kind}, and {first.reading.file.name} holds {kind}",
                file=other.reading.file,
                remedy=f"Use files of one kind, or set {option('kind', 'KIND')} if one is misread.",
            )
    tables = [dated for _, dated in files]
    warnings = [warning for dated in tables for warning in dated.warnings]
    by_frequency = {dated.reading.how["frequency"]: dated.reading.file.name for dated in tables}
    if len(by_frequency) > 1:
        listed = ", ".join(f"{name} is {frequency}" for frequency, name in by_frequency.items())
        warnings.append(f"The files differ in frequency: {listed}.")
    frame = _joined(tables)
    readings = [dated.reading for dated in tables]
    return PriceTable(frame, kind, readings, warnings + suspicions(frame, kind))


def from_frame(frame: pd.DataFrame, kind: Kind = "prices") -> PriceTable:
    """Check a frame with dates as its index, or in a `date` column, and a column for each asset."""
    if kind not in _KINDS:
        raise InputError(f"'{kind}' is not a kind", remedy=f"Choose from: {', '.join(_KINDS)}.")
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
    frame = pd.DataFrame(numbers, index=_frame_dates(frame.index)).sort_index()
    frame, warnings = _valid(frame / 100 if kind == "percent" else frame, kind, None)
    held: Literal["prices", "returns"] = "prices" if kind == "prices" else "returns"
    return PriceTable(frame, held, [], warnings + suspicions(frame, held))


def _read_file(
    path: str | Path, options: ReadOptions
) -> tuple[Literal["prices", "returns"], Dated]:
    roles = _PRICE_ROLES if options.kind in (None, "prices") else _RETURN_ROLES
    dated = read_dated(path, options, roles)
    file, frame, warnings = dated.reading.file, dated.frame, dated.warnings
    kind = options.kind or detect_kind(dated)
    if options.kind is None and kind != "prices" and not dated.typed:
        frame = frame / 100 if kind == "percent" else frame
        other = "returns" if kind == "percent" else "percent"
        warnings.append(
            f"{file.name}: by their signs and size, the numbers are {_KINDS[kind]}. "
            f"If they are {_KINDS[other]}, set {option('kind', other)}."
        )
    if kind != "prices" and "intraday" in dated.reading.how:
        raise InputError(
            "there are several returns for one day", file=file, remedy="Give one for each day."
        )
    frame, more = _valid(frame, kind, file)
    dated.reading.how.update(kind=_KINDS[kind], frequency=own_frequency(frame))
    dated = replace(dated, frame=frame, warnings=warnings + more)
    return "prices" if kind == "prices" else "returns", dated


def _valid(frame: pd.DataFrame, kind: Kind, file: Path | None) -> tuple[pd.DataFrame, list[str]]:
    """The frame without impossible prices, and without rows or assets that have no values."""
    warnings: list[str] = []
    if kind == "prices":
        frame, warnings = positive_prices(frame)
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
    warnings += [f"{name} has no values, and is left out." for name in frame.columns[~filled]]
    return frame.loc[:, filled].dropna(how="all"), warnings


def _joined(tables: list[Dated]) -> pd.DataFrame:
    """All files side by side. An asset may go on in a second file, if the two agree."""
    if len(tables) == 1:
        return tables[0].frame
    series: dict[str, pd.Series] = {}
    sources: dict[str, Path] = {}
    for dated in tables:
        for name, column in dated.frame.items():
            if name in series:
                both = pd.concat([series[name], column], axis=1, sort=True).dropna()
                differs = ~np.isclose(both.iloc[:, 0], both.iloc[:, 1], rtol=1e-6, atol=0)
                if differs.any():
                    raise InputError(
                        f"{name} is also in {sources[name]}, with another value on "
                        f"{both.index[differs][0]:%Y-%m-%d}",
                        file=dated.reading.file,
                        remedy="Leave out one of the files, or rename the asset in one.",
                    )
                column = series[name].combine_first(column)
            series[name], sources[name] = column, dated.reading.file
    require_asset_count(len(series), None)
    return pd.concat(series, axis=1, sort=True).rename_axis("date").copy()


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


def _frame_dates(index: pd.Index) -> pd.DatetimeIndex:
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
    if dates.has_duplicates:
        raise InputError(
            f"the date {dates[dates.duplicated()][0]:%Y-%m-%d} appears twice",
            remedy="Keep one row for each day.",
        )
    return dates.rename("date")
