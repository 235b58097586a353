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
    verbose: o.Verbose = False,
    as_json: o.Json = False,
) -> None:
    """Print the verdict and the main table, and write the HTML page. Several runs are compared."""
    from mpo.experiment.opening import side_by_side
    from mpo.experiment.results import Result, require_sound
    from mpo.store.run import Run

    opened = [Result.open(place).run for place in runs or [Run.latest()]]
    results = [Result(run) for run in side_by_side(opened)]
    page = mpo.write_report(*results, out=out)
    document = None
    if as_json:
        require_sound(*results)  # the error is then the one object that is printed
        documents = [result.json() for result in results]
        document = documents[0] if len(results) == 1 else {"runs": documents}
    print_runs(results, document, page, verbose=verbose, history_leads=True)
    require_sound(*results)
