"""data: reading price files on their own."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from mpo.data.prices import table as prices
from mpo.data.prices.options import ReadOptions
from mpo.errors import InputError
from mpo.spec.node import Node
from mpo.spec.reader import Reader
from mpo.spec.sources import Sources, expand

Place = str | os.PathLike[str]


def read_prices(files: Place | Sequence[Place], **reading: str | int | None) -> prices.PriceTable:
    """Read files of prices or returns into one clean table.

    Args:
        files: One or several files, folders or globs. "sample:stocks" and "sample:daily" name the
            sample prices.
        reading: Options that settle an ambiguous file: `kind`, `date_order`, `decimal`,
            `encoding`, `separator`, `field`, `sheet` and `table`.

    Returns:
        A table whose `frame` is a DataFrame with a row for each date, a column for each asset, and
        NaN for gaps. Its `kind` is "prices" or "returns", `volumes` has the shares traded or is
        None, and `warnings` lists what looks wrong.
    """
    given = {
        key: Node(str(value), f"--{key.replace('_', '-')}", quoted=True)
        for key, value in reading.items()
        if value is not None
    }
    options = Reader(Sources(Path()), {}, None).build(ReadOptions, Node(given))
    paths = []
    for pattern in [files] if isinstance(files, str | os.PathLike) else files:
        if not (found := expand(str(pattern), Path())):
            raise InputError("no file matches", file=str(pattern), remedy="Check the path.")
        paths += found
    return prices.read_prices(paths, options)
