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
    """Files, folders or globs as one clean table. `reading` takes options such as `date_order`."""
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
