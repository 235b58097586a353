"""`mpo report`: showing runs that were made earlier."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mpo
from mpo.cli import options as o
from mpo.cli.output import print_runs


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
    print_runs(
        results,
        (documents[0] if len(results) == 1 else {"runs": documents}) if as_json else None,
        page,
    )
