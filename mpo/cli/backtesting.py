"""`mpo backtest`: policies on a price history."""

import mpo
from mpo.cli import options as o
from mpo.cli.output import print_runs, printable


def backtest(
    config: o.Config,
    policy: o.Policies = None,
    out: o.Out = None,
    overrides: o.Set = None,
    verbose: o.Verbose = False,
    as_json: o.Json = False,
) -> None:
    """Walk forward on the config's price history."""
    result = mpo.backtest(config, policy, out=out, overrides=overrides or (), progress=True)
    if as_json:
        print_runs([result], result.backtest_json())
        return
    from mpo.report.terminal import show_backtest

    show_backtest(result.run, verbose)
    print(printable(f"Run: {result.folder}. For the plots: mpo report {result.folder}"))
