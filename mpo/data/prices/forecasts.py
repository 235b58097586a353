"""The user's own expected returns, by date and asset."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mpo.data.prices.dated import UNDATED, DatedFile, joined, read_files
from mpo.data.prices.options import DETECT, ReadOptions, options_under
from mpo.data.prices.periods import Frequency
from mpo.data.tables.grid import option
from mpo.errors import InputError

SECTION = "returns.forecast_options"

# The age in days at which a forecast for one period is stale.
_STALE_DAYS = {"daily": 7, "weekly": 13, "monthly": 45, "quarterly": 135, "yearly": 545}
# How many standard deviations from an asset's past mean a forecast may credibly be.
_CREDIBLE_DEVIATIONS = 2
ANNUAL = re.compile(r"annual|yearly|(?<![a-z])(p\.? ?a|ann|(a|per)[ _]year)(?![a-z])|/ ?y", re.I)
_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Forecasts:
    """Expected net returns for one period, by the date on which each was made.

    `frame` has NaN where a date has no forecast for an asset. If `undated`, a file gave no
    dates, and its forecasts are dated today.
    """

    frame: pd.DataFrame
    warnings: list[str]
    undated: bool = False

    def known_on(self, date: pd.Timestamp) -> np.ndarray:
        """Each asset's latest forecast made on or before a date, or NaN if it has none."""
        return self._latest(pd.DatetimeIndex([date]))[0][0]

    def note(self, date: pd.Timestamp) -> list[str]:
        """Which forecasts are in force on a date."""
        made = self._latest(pd.DatetimeIndex([date]))[1][0]
        days = np.unique(made[~np.isnat(made)].astype("datetime64[D]"))
        if not len(days):
            return []
        when = f"dated {days[0]}" if len(days) == 1 else f"dated {days[0]} to {days[-1]}"
        count = np.count_nonzero(~np.isnat(made))
        return [
            f"Forecasts {when} replace the estimated means of {count:,} of {len(made):,} assets."
        ]

    def unused(self, date: pd.Timestamp) -> list[str]:
        """A warning of the forecasts that are dated after today, which is `date`."""
        later = self.frame.index[self.frame.index > date]
        if not len(later):
            return []
        when = f"{later[0]:%Y-%m-%d}" + (f" to {later[-1]:%Y-%m-%d}" if len(later) > 1 else "")
        return [
            f"Forecasts dated {when} are not used, as they come after the last price. If they "
            f"are known by now, update the prices, or set `returns.end: {later[0]:%Y-%m-%d}`."
        ]

    def stale(self, dates: pd.DatetimeIndex, frequency: Frequency) -> list[str]:
        """A warning of forecasts that are still in force on these dates, long after their own."""
        made = self._latest(dates)[1]
        ages = (dates.to_numpy()[:, None] - made) / np.timedelta64(1, "D")
        ages = np.nan_to_num(ages)
        columns = np.flatnonzero(ages.max(axis=0) > _STALE_DAYS[frequency])
        described = []
        for column in sorted(columns, key=lambda column: -ages[:, column].max()):
            row = ages[:, column].argmax()
            described.append(
                f"{self.frame.columns[column]}'s of {pd.Timestamp(made[row, column]):%Y-%m-%d}"
                + (f" on {dates[row]:%Y-%m-%d}" if len(dates) > 1 else "")
            )
        if not described:
            return []
        today = f" on {dates[0]:%Y-%m-%d}" if len(dates) == 1 else ""
        return [
            f"Stale forecasts are still in use{today}: {_listed(described)}. "
            "Add newer ones, or remove them."
        ]

    def incredible(self, dates: pd.DatetimeIndex, returns: pd.DataFrame) -> list[str]:
        """A warning of forecasts in force on these dates that are far from the assets' history."""
        values = self._latest(dates)[0]
        deviation = returns.std().to_numpy()
        with np.errstate(divide="ignore", invalid="ignore"):
            distances = np.abs(values - returns.mean().to_numpy()) / deviation
        distances = np.nan_to_num(distances, posinf=0)
        columns = np.flatnonzero(distances.max(axis=0) > _CREDIBLE_DEVIATIONS)
        described = []
        for column in sorted(columns, key=lambda column: -distances[:, column].max()):
            row = distances[:, column].argmax()
            described.append(
                f"{self.frame.columns[column]} ({values[row, column]:.1%}, which is "
                f"{distances[row, column]:.0f} standard deviations from its mean)"
            )
        if not described:
            return []
        return [
            f"The forecast looks like a percentage or an annual figure for {_listed(described)}. "
            "It must be a net return for one period: a gain of 1% is 0.01."
        ]

    def _latest(self, dates: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray]:
        """For each date and asset, the forecast in force and the date on which it was made."""
        blank = np.full((1, self.frame.shape[1]), np.nan)
        values = np.vstack([blank, self.frame.to_numpy()])
        made = np.append(np.datetime64("NaT", "ns"), self.frame.index.to_numpy())
        rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
        latest = np.maximum.accumulate(rows)[self.frame.index.searchsorted(dates, side="right")]
        return np.take_along_axis(values, latest, axis=0), made[latest]


def read_forecasts(
    paths: Sequence[str | Path],
    options: ReadOptions = DETECT,
    *,
    per_year: float = 1,
    today: pd.Timestamp | None = None,
) -> Forecasts:
    """Read wide or long files of forecasts, and join them by date.

    Args:
        paths: The files.
        options: How to read them. Bare numbers are fractions unless `kind` is "percent".
        per_year: The periods in a year, for a column that is headed as annual.
        today: The date for a file that has none. Without it, such a file is refused.
    """
    with options_under(SECTION) as respelt:
        files = read_files(paths, options, ("forecast",), today=today)
        files = [_for_one_period(file, per_year) for file in files]
        warnings = [respelt(warning) for file in files for warning in file.reading.warnings]
        undated = any(file.reading.how["dates"] == UNDATED for file in files)
        return Forecasts(joined(files), warnings, undated)


def deannualised(file: DatedFile, per_year: float) -> DatedFile:
    """A file of returns, as returns for one period if its heading says that they are annual."""
    if not ANNUAL.search(file.reading.how.get("field", "")):
        return file
    return replace(file, frame=(1 + file.frame.clip(lower=-1)) ** (1 / per_year) - 1)


def _for_one_period(file: DatedFile, per_year: float) -> DatedFile:
    frame = deannualised(file, per_year).frame
    if len(large := np.argwhere(np.abs(frame.to_numpy()) >= 1)):
        row, column = large[0]
        raise InputError(
            f"the forecast for {frame.columns[column]} on {frame.index[row]:%Y-%m-%d} is "
            f"{frame.iat[row, column]:.0%} for one period",
            file=file.reading.file,
            remedy="Write net returns as fractions (0.01) or with their unit (1%, 100 bp), or set "
            f"{option('kind', 'percent')}.",
        )
    return replace(file, frame=frame)


def _listed(items: list[str]) -> str:
    more = [f"and {len(items) - _SHOWN:,} more"] if len(items) > _SHOWN else []
    return ", ".join(items[:_SHOWN] + more)
