"""The application, with its commands in the order of the help."""

from typing import Annotated

from typer import Exit, Option, Typer

import mpo
from mpo.cli import (
    backtesting,
    certifying,
    configs,
    prices,
    reporting,
    reproducing,
    sweeping,
    trading,
)

app = Typer(
    help="Multi-period portfolio optimisation that proves how far from optimal each policy is.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"mpo {mpo.__version__}")
        raise Exit


@app.callback()
def _root(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    pass


for command in (
    certifying.run,
    certifying.bound,
    certifying.simulate,
    reporting.report,
    backtesting.backtest,
    trading.trade,
    sweeping.sweep,
    prices.data,
    configs.init,
    configs.check,
    reproducing.reproduce,
    configs.schema,
):
    app.command()(command)
