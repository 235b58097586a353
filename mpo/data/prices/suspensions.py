"""Stretches in which an asset has no price for longer than a holiday."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mpo.data.prices.calendar import Calendar


@dataclass(frozen=True)
class Suspension:
    """An asset could not be traded from `start` until `resumed`. If that is None, it never was."""

    asset: str
    start: pd.Timestamp
    resumed: pd.Timestamp | None


def suspensions(calendar: Calendar) -> list[Suspension]:
    """Every gap that is longer than a holiday or never ends, the latter first.

    Only later dates tell one from the other, so this is for reports and never for decisions.
    """
    found = []
    size = len(calendar.dates)
    for column in np.flatnonzero(~calendar.priced.all(axis=0)):
        priced_rows = np.flatnonzero(calendar.priced[:, column])
        starts = np.append(0, priced_rows + 1)
        stops = np.append(priced_rows, size)
        for start, stop in zip(starts[stops > starts], stops[stops > starts], strict=True):
            if stop == size or not calendar.listed[start:stop, column].all():
                resumed = calendar.dates[stop] if stop < size else None
                found.append(Suspension(calendar.assets[column], calendar.dates[start], resumed))
    return sorted(found, key=lambda each: (each.resumed is not None, each.start))
