"""Weekly data whose vendors date the same week by different days."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mpo.data.prices.periods import (
    FRIDAY,
    MONDAY,
    SUNDAY,
    Frequency,
    day_numbers,
    period_numbers,
    weekday,
)

_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_LEAST_WEEKS = 8
# By how many standard errors one correlation must exceed another to count as evidence.
_CLEAR_LEAD = 3


def week_labels(
    frame: pd.DataFrame, kind: str, frequencies: list[Frequency]
) -> tuple[set[str], list[str]]:
    """The assets whose Sunday opens a week, and a warning if weeks are dated in several ways.

    A date stands for the week from Monday to Sunday that holds it, but some vendors date a week
    by the Sunday before. The reading that makes the assets move with the others is chosen. If
    neither does, a Sunday opens the week beside data that are dated on Mondays.
    """
    labels = {
        name: int(np.bincount(weekday(day_numbers(frame[name].dropna().index))).argmax())
        for name, frequency in zip(frame.columns, frequencies, strict=True)
        if frequency == "weekly" and frame[name].count()
    }
    daily = [name for name, own in zip(frame.columns, frequencies, strict=True) if own == "daily"]
    examples = {day: name for name, day in reversed(labels.items())}
    all_close_on_friday = examples.keys() <= {FRIDAY, FRIDAY + 1}
    if all_close_on_friday or len(examples) + bool(daily) < 2:
        return set(), []
    sundays = [name for name, day in labels.items() if day == SUNDAY]
    others = daily + [name for name, day in labels.items() if day != SUNDAY]
    opening = {
        name
        for name in sundays
        if _opens_week(frame[name], frame[others], kind, by_default=MONDAY in examples)
    }
    dated = ", ".join(f"{name} on {_DAYS[day]}s" for day, name in sorted(examples.items()))
    warning = f"Weeks are dated differently: {dated}"
    if daily:
        warning += f", while {daily[0]} is daily"
    warning += ". Each value is taken for the close of the week, Monday to Sunday, of its date"
    if opening:
        warning += f", but for {', '.join(sorted(opening)[:6])} of the week after it"
    return opening, [f"{warning}. If that is wrong, date them all by the day of the close."]


def _opens_week(asset: pd.Series, others: pd.DataFrame, kind: str, *, by_default: bool) -> bool:
    own = _weekly_moves(asset.to_frame(), kind)
    rest = _weekly_moves(others, kind)
    weeks = len(own.index.intersection(rest.index))
    if weeks < _LEAST_WEEKS:
        return by_default
    with np.errstate(invalid="ignore", divide="ignore"):
        as_closing = abs(rest.corr(own))
        as_opening = abs(rest.corr(own.set_axis(own.index + 1)))
    if abs(as_opening - as_closing) > _CLEAR_LEAD / np.sqrt(weeks):
        return bool(as_opening > as_closing)
    return by_default


def _weekly_moves(frame: pd.DataFrame, kind: str) -> pd.Series:
    """Roughly, the assets' average return in each numbered week."""
    weeks = frame.groupby(period_numbers(day_numbers(frame.index), "weekly"))
    moves = np.log(weeks.last()).diff() if kind == "prices" else weeks.sum(min_count=1)
    return moves.mean(axis=1).dropna()
