"""`mpo sweep`: a run for each value of some config keys."""

from pathlib import Path
from typing import Annotated

from typer import Option

import mpo
from mpo.cli import options as o
from mpo.cli.output import print_json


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
