"""A signal's values on the dates of the returns, and how fast they decay."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mpo.data.estimation import panel
from mpo.data.prices.periods import day_numbers
from mpo.model.matrix import Array
from mpo.model.signals import persistence

LEAST_CHANGES = 12  # dates with a new value, to estimate anything from
SHORTEST_HALF_LIFE = 0.1  # periods
DAYS_IN_YEAR = 365.25


@dataclass(frozen=True)
class Estimate:
    """A number and its standard error, which is None if the number was stated or is a limit."""

    value: float
    stderr: float | None = None


@dataclass(frozen=True, eq=False)
class Scores:
    """What was known of a signal at each date. No row depends on a later one.

    Attributes:
        values: By date and asset, the latest value. NaN before an asset's first.
        made: When each of those was made, in periods.
        times: Each date, in periods.
    """

    values: Array
    made: Array
    times: Array

    @staticmethod
    def dated(
        frame: pd.DataFrame,
        dates: pd.DatetimeIndex,
        per_year: float | None,
        today: pd.Timestamp | None = None,
        times: Array | None = None,
    ) -> Scores:
        """A table's values as known on `dates`, which are a period apart unless `times` is given.

        The last date also knows the values up to `today`.
        """
        times = np.arange(len(dates), dtype=float) if times is None else times
        days = day_numbers(dates)
        own_days = day_numbers(frame.index)
        early = np.minimum(own_days - days[0], 0) * (per_year or 0) / DAYS_IN_YEAR
        own_times = np.append(np.nan, np.interp(own_days, days, times) + early)
        counts = np.searchsorted(own_days, days, side="right")
        if today is not None:
            counts[-1] = frame.index.searchsorted(max(today, dates[-1]), side="right")
        values = np.vstack([np.full(frame.shape[1], np.nan), frame.to_numpy(float)])
        latest = _last_rows(~np.isnan(values))[counts]
        return Scores(np.take_along_axis(values, latest, axis=0), own_times[latest], times)

    @staticmethod
    def of_returns(returns: Array, half_life: float) -> Scores:
        """The exponentially weighted mean of each asset's returns. A missing one counts as 0."""
        kept = persistence(half_life)
        started = np.logical_or.accumulate(~np.isnan(returns))
        means = (1 - kept) * decaying_sum(np.nan_to_num(returns), kept)
        times = np.arange(len(returns), dtype=float)
        made = np.where(started, times[:, None], np.nan)
        return Scores(np.where(started, means, np.nan), made, times)

    def part(self, rows: slice) -> Scores:
        """Some of the dates."""
        return Scores(self.values[rows], self.made[rows], self.times[rows])

    @cached_property
    def known(self) -> Array:
        """Whether the asset has had a value."""
        return np.asarray(~np.isnan(self.values))

    @cached_property
    def fresh(self) -> Array:
        """Whether the value has arrived since the date before."""
        return np.asarray(self.known & (np.diff(self.made, axis=0, prepend=np.nan) != 0))

    @cached_property
    def renewed(self) -> Array:
        """From the second date on, whether a fresh value replaces an earlier one."""
        return np.asarray(self.fresh[1:] & self.known[:-1])

    @cached_property
    def previous_rows(self) -> Array:
        """From the second date on, the row at which the date before got its value."""
        return _last_rows(self.fresh)[:-1]

    @cached_property
    def changes(self) -> Array:
        """By each date, on how many dates some asset's value has changed."""
        changed = self.renewed & (self.values[1:] != self.values[:-1])
        return np.append(0, np.cumsum(changed.any(axis=1)))

    @cached_property
    def usual_gap(self) -> float:
        """The periods from one of an asset's values to the next."""
        gaps = np.diff(self.made, axis=0)[self.renewed]
        return float(np.median(gaps)) if len(gaps) else 1.0

    @cached_property
    def levels(self) -> Array:
        """Each asset's mean value, or NaN if it has none."""
        return np.where(self.known[-1], panel.asset_means(self.values, self.fresh), np.nan)

    @cached_property
    def running_levels(self) -> Array:
        """Each asset's mean value up to each date."""
        totals = np.cumsum(np.where(self.fresh, self.values, 0.0), axis=0)
        return np.asarray(totals / np.maximum(np.cumsum(self.fresh, axis=0), 1))

    def decayed(self, levels: Array, half_life: float) -> Array:
        """The values less these levels, decayed by their age. 0 where either is missing."""
        ages = self.times[:, None] - self.made
        return np.asarray(np.nan_to_num((self.values - levels) * np.exp2(-ages / half_life)))

    def half_life(self, demean: bool) -> Estimate:
        """The decay that best leads from each value to the next, over gaps of any length.

        The values decay towards their asset's mean if `demean`, and otherwise towards 0.
        """
        from scipy.optimize import brentq

        used = self.renewed
        values = self.values - self.levels if demean else self.values
        before = np.where(used, values[:-1], 0.0)
        after = np.where(used, values[1:], 0.0)
        weights = before
        if demean:
            unbiased = panel.instrument((self.values - self.running_levels)[:-1], used)
            weights = before if panel.is_weak(unbiased, before) else unbiased
        gaps = np.where(used, np.diff(self.made, axis=0), 0.0)
        lengths, groups = np.unique(gaps[used], return_inverse=True)
        products = np.bincount(groups, (weights * before)[used])
        target = np.vdot(weights, after)

        def excess(half_life: float) -> float:
            return float(products @ np.exp2(-lengths / half_life) - target)

        # A decay that is over between two values, or outlasts the history, cannot be measured.
        shortest = max(SHORTEST_HALF_LIFE, (self.usual_gap - 1) / 3)
        longest = float(self.times[-1] - self.times[0])
        if excess(shortest) >= 0:
            return Estimate(shortest)
        if excess(longest) <= 0:
            return Estimate(longest)
        found = float(brentq(excess, shortest, longest))
        by_date = (weights * (after - np.exp2(-gaps / found) * before)).sum(axis=1, keepdims=True)
        slope = products @ (np.exp2(-lengths / found) * lengths) * np.log(2) / found**2
        return Estimate(found, float(np.sqrt(panel.covariance_of_sum(by_date)[0, 0]) / abs(slope)))


def decaying_sum(values: Array, kept: float) -> Array:
    """Each row, plus `kept` times the sum at the row before."""
    from scipy.linalg import solve_banded

    bands = np.array([np.ones(len(values)), np.full(len(values), -kept)])
    return np.ascontiguousarray(solve_banded((1, 0), bands, values))


def _last_rows(marked: Array) -> Array:
    """For each cell, the last marked row of its column so far, or 0."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked))[:, None], 0))
