"""Whether a table's numbers are prices, returns as fractions, or returns in percent."""

from __future__ import annotations

from typing import Literal

import numpy as np

from mpo.data.prices.dated import DatedFile
from mpo.data.prices.periods import periods_per_year
from mpo.data.tables.grid import option
from mpo.data.tables.headings import role
from mpo.errors import InputError

Kind = Literal["prices", "returns", "percent"]

# Yearly volatility if the numbers were fractions: assets stay below the first, percent is above
# the second, and a file between them could be either.
_MOST_AS_FRACTIONS = 1.2
_LEAST_AS_PERCENT = 2.5
# The median of |change| / (|before| + |after|), which is near 0 for prices and near 1 for returns.
_CHOPPY = 0.15


def detect_kind(dated: DatedFile) -> Kind:
    """Tell the kind by units, signs, persistence and size, or refuse if they do not settle it."""
    if dated.typed:
        return "returns"
    values = dated.frame.to_numpy()[:, :200].T
    values = np.clip(values[np.nan_to_num(values) != 0], -1e100, 1e100)
    if not len(values):
        raise InputError("every value is zero", file=dated.reading.file, remedy="Check the file.")
    size = np.abs(values)
    choppy = (
        len(values) > 2 and np.median(np.abs(np.diff(values)) / (size[1:] + size[:-1])) > _CHOPPY
    )
    negative = np.mean(values < 0)
    field = dated.reading.how.get("field", "")
    if role(field) in ("adjusted", "close"):
        return "prices"
    if role(field) != "return" and not (negative > 0.25 or (negative > 0.02 and choppy)):
        if choppy and size.max() < 0.5:
            raise _ambiguous(dated, "prices or returns", "prices", "returns")
        return "prices"
    volatility = 1.48 * np.median(size) * np.sqrt(periods_per_year(dated.frame.index))
    if "%" in field or volatility > _LEAST_AS_PERCENT or np.mean(values < -1) > 0.01:
        return "percent"
    if volatility > _MOST_AS_FRACTIONS:
        raise _ambiguous(dated, "returns as fractions or in percent", "returns", "percent")
    return "returns"


def _ambiguous(dated: DatedFile, choices: str, first: Kind, second: Kind) -> InputError:
    typical = np.nanmedian(np.abs(dated.frame.to_numpy()))
    return InputError(
        f"the numbers are ambiguous: at a typical size of {typical:.2g} they may be {choices}",
        file=dated.reading.file,
        remedy=f"Set {option('kind', first)} or {option('kind', second)}.",
    )
