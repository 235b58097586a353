"""`mpo trade`: today's trade list."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import mpo
from mpo.cli import options as o
from mpo.cli.output import print_json, warn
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
        Path | None, Option("--out", "--csv", help="Write the trade list, or the orders, as CSV.")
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
    table = result.trades if result.orders is None else result.orders
    save_csv(table, out, [config, holdings, *result.files])
    print_json(result.json()) if as_json else show_trades(result)
    warn(result.warnings)
