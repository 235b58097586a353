"""The commands that write or read a run folder."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import mpo
from mpo.cli import options as o
from mpo.cli.output import print_json, printable, warn


def _finish(results: list[Any], document: Any, page: Path | None = None) -> None:
    """Print runs for people, or `document` for scripts."""
    if document is not None:
        warn(document.get("warnings", []))
        print_json(document | ({"report": str(page)} if page else {}))
        return
    from mpo.report.terminal import show

    show([result.run for result in results])
    print(printable(f"Report: {page}" if page else f"Run: {results[0].folder}"))


def run(
    config: o.Config,
    policy: o.Policies = None,
    paths: o.Paths = None,
    seed: o.Seed = None,
    precision: o.Precision = None,
    out: o.Out = None,
    overrides: o.Set = None,
    jobs: o.Jobs = None,
    cluster: o.Cluster = None,
    as_json: o.Json = False,
) -> None:
    """Bound, simulate every listed policy, and report."""
    result = mpo.run(
        config,
        policy,
        paths=paths,
        seed=seed,
        precision=precision,
        out=out,
        overrides=overrides or (),
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    _finish([result], result.json() if as_json else None, result.folder / "report.html")


def bound(
    config: o.Config,
    method: Annotated[
        str | None, Option(help="riccati, sdp, pathwise, ... Default: the objective's.")
    ] = None,
    paths: o.Paths = None,
    seed: o.Seed = None,
    out: o.Out = None,
    overrides: o.Set = None,
    jobs: o.Jobs = None,
    cluster: o.Cluster = None,
    as_json: o.Json = False,
) -> None:
    """Prove how much any policy could earn."""
    result = mpo.bound(
        config,
        method,
        paths=paths,
        seed=seed,
        out=out,
        overrides=overrides or (),
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    _finish([result], result.bound_json(method) if as_json else None)


def simulate(
    config: Annotated[
        Path | None, Argument(help="A config or a run. Default: the latest run.")
    ] = None,
    policy: o.Policies = None,
    paths: o.Paths = None,
    seed: o.Seed = None,
    precision: o.Precision = None,
    out: o.Out = None,
    overrides: o.Set = None,
    jobs: o.Jobs = None,
    cluster: o.Cluster = None,
    as_json: o.Json = False,
) -> None:
    """Run policies over Monte Carlo paths."""
    result = mpo.simulate(
        config,
        policy,
        paths=paths,
        seed=seed,
        precision=precision,
        out=out,
        overrides=overrides or (),
        jobs=jobs,
        cluster=cluster,
        progress=True,
    )
    _finish([result], result.json() if as_json else None)


def report(
    runs: Annotated[
        list[Path] | None, Argument(help="Run folders, or their configs. Default: the latest run.")
    ] = None,
    out: Annotated[Path | None, Option(help="The page. Default: report.html in the run.")] = None,
    as_json: o.Json = False,
) -> None:
    """Print the verdict and the tables, and write the HTML page. Several runs are compared."""
    from mpo.store.run import RUNS, Run

    folders = [
        RUNS / each.stem if each.suffix in (".yaml", ".yml") and each.is_file() else each
        for each in runs or [Run.latest()]
    ]
    results = [mpo.Result.open(folder) for folder in folders]
    page = mpo.write_report(*results, out=out)
    documents = [result.json() for result in results]
    _finish(
        results,
        (documents[0] if len(results) == 1 else {"runs": documents}) if as_json else None,
        page,
    )


def backtest(
    config: o.Config,
    policy: o.Policies = None,
    out: o.Out = None,
    overrides: o.Set = None,
    as_json: o.Json = False,
) -> None:
    """Walk forward on the config's price history."""
    result = mpo.backtest(config, policy, out=out, overrides=overrides or (), progress=True)
    if as_json:
        _finish([result], result.backtest_json())
        return
    from mpo.report.terminal import show_backtest

    show_backtest(result.run)
    print(printable(f"Run: {result.folder}. For the plots: mpo report {result.folder}"))
