"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Config = Annotated[Path, Argument(help="A YAML config, or a run folder.", show_default=False)]
Policies = Annotated[
    list[str] | None,
    Option("--policy", "-p", help="Policies, by name or type. Default: the config's."),
]
Paths = Annotated[int | None, Option(help="Monte Carlo paths. Raising it extends a run.")]
Seed = Annotated[int | None, Option(help="The seed of the random returns.")]
Precision = Annotated[
    str | None, Option(help="Add paths until the standard error is this small: 0.01%, or dollars.")
]
Out = Annotated[
    Path | None,
    Option(help="The run folder. Default: runs/CONFIG_NAME, if no other config has it."),
]
Set = Annotated[list[str] | None, Option("--set", help="Change a config value: key.path=value.")]
Jobs = Annotated[int | None, Option("--jobs", "-j", help="Worker processes. Default: every core.")]
Cluster = Annotated[str | None, Option(help="The address of a Dask scheduler to run on.")]
Verbose = Annotated[bool, Option("--verbose", "-v", help="Print every table.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]

_READING = "Reading price files"
Kind = Annotated[str | None, Option(help="prices, returns or percent.", rich_help_panel=_READING)]
DateOrder = Annotated[str | None, Option(help="dmy, mdy or ymd.", rich_help_panel=_READING)]
Decimal = Annotated[str | None, Option(help="point or comma.", rich_help_panel=_READING)]
Encoding = Annotated[str | None, Option(help="Such as cp1250.", rich_help_panel=_READING)]
Separator = Annotated[str | None, Option(help="Between cells.", rich_help_panel=_READING)]
Field = Annotated[str | None, Option(help="The column of the price.", rich_help_panel=_READING)]
Sheet = Annotated[str | None, Option(help="Of a workbook.", rich_help_panel=_READING)]
Table = Annotated[
    int | None, Option(help="Of a file with several, from 1.", rich_help_panel=_READING)
]
