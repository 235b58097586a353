"""`mpo reproduce`: the papers' figures beside ours."""

from typing import Annotated

from typer import Argument, Exit, Option

import mpo
from mpo.cli import options as o
from mpo.cli.output import print_json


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
