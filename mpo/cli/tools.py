"""The commands whose result is not a run."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import mpo
from mpo.cli import options as o
from mpo.cli.output import print_json, printable, warn
from mpo.errors import InputError


def trade(
    config: o.Config,
    holdings: Annotated[
        Path | None, Option(help="A broker's file. Default: the config's `initial`.")
    ] = None,
    period: Annotated[int, Option(help="The period of the horizon that today is.")] = 0,
    policy: Annotated[
        str | None, Option("--policy", "-p", help="Default: the config's first.")
    ] = None,
    unit: Annotated[str | None, Option(help="Of the holdings: dollars or shares.")] = None,
    decimal: Annotated[str | None, Option(help="Of the holdings: point or comma.")] = None,
    out: Annotated[
        Path | None, Option("--out", "--csv", help="Write the trade list as CSV.")
    ] = None,
    overrides: o.Set = None,
    as_json: o.Json = False,
) -> None:
    """Today's trade list, with its cost and the no-trade bands."""
    from mpo.cli.tables import save_csv, show_trades

    choices: dict[str, Any] = {"unit": unit, "decimal": decimal}
    for name, allowed in (("unit", ("dollars", "shares")), ("decimal", ("point", "comma"))):
        if choices[name] not in (None, *allowed):
            raise InputError(
                f"'{choices[name]}' is not allowed",
                key=f"--{name}",
                remedy=f"Give {' or '.join(allowed)}.",
            )
    result = mpo.trade(
        config, holdings, period=period, policy=policy, overrides=overrides or (), **choices
    )
    save_csv(result.trades, out, [config, holdings, *result.files])
    print_json(result.json()) if as_json else show_trades(result)
    warn(result.warnings)


def sweep(
    config: o.Config,
    vary: Annotated[list[str], Option(help="key.path=A,B,C. Repeat it for a grid.")],
    policy: o.Policies = None,
    paths: o.Paths = None,
    seed: o.Seed = None,
    out: Annotated[Path | None, Option(help="The folder. Default: runs/CONFIG_NAME-sweep.")] = None,
    overrides: o.Set = None,
    jobs: o.Jobs = None,
    cluster: o.Cluster = None,
    as_json: o.Json = False,
) -> None:
    """One run for each value, in parallel; one table, and the risk-return frontier."""
    from mpo.cli.tables import show_sweep
    from mpo.experiment.sweeping import parse_vary

    table = mpo.sweep(
        config,
        parse_vary(vary),
        policy,
        paths=paths,
        seed=seed,
        out=out,
        overrides=overrides or (),
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    folder = table.attrs["folder"]
    document = {
        "run": folder,
        "frontier": str(Path(folder) / "frontier.png"),
        "rows": table.to_dict("records"),
    }
    print_json(document) if as_json else show_sweep(table, document["frontier"])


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
    save_csv(read.frame, out, [reading.file for reading in read.readings])
    print_json(describe_prices(read)) if as_json else show_prices(read)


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
    from mpo.experiment.examples import LEFT_OUT, examples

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
    print_json({"config": str(path)}) if as_json else print(
        printable(f"Wrote {path}. Next: mpo run {path}")
    )


def check(config: o.Config, overrides: o.Set = None, as_json: o.Json = False) -> None:
    """Validate a config, and find conflicting or missing limits before any long work."""
    found = mpo.check(config, overrides=overrides or ())
    warn(found["warnings"])
    if as_json:
        print_json(found)
        return
    lines = [
        f"{config} is valid and feasible: {len(found['assets'])} assets, "
        f"horizon {found['horizon']}.",
        *found["notes"],
    ]
    if found["slow_terms"]:
        lines.append(
            f"With no fast form of {', '.join(found['slow_terms'])}, "
            "cvxpy will solve each trade, far more slowly."
        )
    print(printable("\n".join(lines)))


def reproduce(
    paper: Annotated[
        str | None,
        Argument(
            help="boyd2014, skaf2009, calafiore2009, topcu2008 or odonoghue2012. Default: all."
        ),
    ] = None,
    full: Annotated[
        bool, Option("--full", help="Use the papers' own sizes and path counts.")
    ] = False,
    jobs: o.Jobs = None,
    cluster: o.Cluster = None,
    as_json: o.Json = False,
) -> None:
    """The papers' published figures beside ours."""
    from mpo.cli.tables import show_reproduction

    rows = mpo.reproduce(paper, full=full, jobs=jobs, cluster=cluster, progress=True)
    print_json({"rows": rows.to_dict("records")}) if as_json else show_reproduction(rows)
    raise Exit(0 if rows["ok"].all() else 1)


def schema(as_json: o.Json = False) -> None:
    """Print the config's JSON Schema, for completion in an editor."""
    from mpo.spec.schema import json_schema

    print(json.dumps(json_schema(), indent=None if as_json else 1))
