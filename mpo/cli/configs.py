"""The commands that help to write a config: init, check and schema."""

import json
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mpo
from mpo.cli import options as o
from mpo.cli.output import print_json, printable, warn


def init(
    example: Annotated[str | None, Argument(help="A shipped example. Default: stocks.")] = None,
    folder: Annotated[Path | None, Argument(help="Where to write. Default: here.")] = None,
    prices: Annotated[
        list[str] | None, Option(help="Make the config for these price files.")
    ] = None,
    listing: Annotated[bool, Option("--list", help="List the examples.")] = False,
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
    """Write a commented, runnable config.yaml."""
    from mpo.experiment.examples import PRINTS, examples
    from mpo.experiment.starter import LEFT_OUT

    if listing:
        first = {
            name: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
            for name, path in examples().items()
        }
        print_json({"examples": first}) if as_json else print(
            *(f"{name:34} {line}" for name, line in first.items()), sep="\n"
        )
        return
    if (
        example
        and not folder
        and (prices or (Path(example).is_dir() and example not in examples()))
    ):
        folder = Path(example)
        example = None
    path = mpo.init(
        example,
        folder or ".",
        prices=prices or (),
        kind=kind,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        separator=separator,
        field=field,
        sheet=sheet,
        table=table,
    )
    lines = path.read_text(encoding="utf-8").splitlines()
    warn([line.removeprefix("# ") for line in lines if line.startswith(LEFT_OUT)])
    if as_json:
        print_json({"config": str(path)})
        return
    purpose = [line.removeprefix("# ") for line in lines if line.startswith(PRINTS)]
    print(printable("\n".join([f"Wrote {path}. Next: mpo run {path}", *purpose])))


def check(config: o.Config, overrides: o.Set = None, as_json: o.Json = False) -> None:
    """Validate a config, and find conflicting or missing limits before any long work."""
    from mpo.report.text import count

    found = mpo.check(config, overrides=overrides or ())
    warn(found["warnings"])
    if as_json:
        print_json(found)
        return
    assets = count(len(found["assets"]), "asset")
    finding = "valid and feasible"
    if found["unreachable_terminal"]:
        finding = "valid, but its limits on trades make `terminal` unreachable"
    lines = [
        f"{config} is {finding}: {assets}, horizon {found['horizon']}.",
        *found["notes"],
    ]
    if found["slow_terms"]:
        lines.append(
            f"With no fast form of {', '.join(found['slow_terms'])}, "
            "cvxpy will solve each trade, far more slowly."
        )
    print(printable("\n".join(lines)))
    if found["signals"]:
        from mpo.report import signals, terminal

        terminal.show_table(signals.table(found["signals"], found["period"]))


def schema(as_json: o.Json = False) -> None:
    """Print the config's JSON Schema, for completion in an editor."""
    from mpo.spec.schema import json_schema

    print(json.dumps(json_schema(), indent=None if as_json else 1))
