"""`mpo data`: how price files are read."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mpo
from mpo.cli import options as o
from mpo.cli.output import print_json


def data(
    files: Annotated[list[str], Argument(help="Price files, folders or globs.")],
    out: Annotated[Path | None, Option(help="Write the clean table as CSV.")] = None,
    kind: o.Kind = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
    separator: o.Separator = None,
    field: o.Field = None,
    sheet: o.Sheet = None,
    table: o.Table = None,
    as_json: o.Json = False,
) -> None:
    """Show how price files are read, what is dropped, and what looks wrong."""
    from mpo.cli.tables import describe_prices, save_csv, show_prices

    read = mpo.read_prices(
        files,
        kind=kind,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        separator=separator,
        field=field,
        sheet=sheet,
        table=table,
    )
    save_csv(read.frame, out, [reading.source for reading in read.readings])
    print_json(describe_prices(read)) if as_json else show_prices(read)
