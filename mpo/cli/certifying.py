"""The commands that bound a problem and simulate its policies: run, bound and simulate."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mpo
from mpo.cli import options as o
from mpo.cli.output import print_runs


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
    verbose: o.Verbose = False,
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
    print_runs(
        [result], result.json() if as_json else None, result.folder / "report.html", verbose=verbose
    )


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
    verbose: o.Verbose = False,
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
    print_runs([result], result.bound_json(method) if as_json else None, verbose=verbose)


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
    verbose: o.Verbose = False,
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
    print_runs([result], result.json() if as_json else None, verbose=verbose)
