"""reproduce: the papers' published figures beside ours."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from mpo.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd

# Each paper's module has a function `rows(study)` that yields its rows.
PAPERS = {
    "boyd2014": "bellman_tables",
    "calafiore2009": "recourse_tables",
    "skaf2009": "target_tables",
    "topcu2008": "correlated_tables",
    "odonoghue2012": "control_tables",
}


def reproduce(
    paper: str | None = None,
    *,
    full: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """A row for each figure of a paper, or of all five. `full` uses the papers' own sizes."""
    import pandas as pd
    from threadpoolctl import threadpool_limits

    from mpo.experiment.reproduce.study import Study
    from mpo.simulation.workers import Workers

    if paper is not None and paper not in PAPERS:
        raise InputError(f"there is no paper '{paper}'", remedy=suggest(paper, PAPERS))
    study, rows = Study(full, Workers(jobs, cluster), progress), []
    for name in [paper] if paper else PAPERS:
        module = importlib.import_module(f"{__name__}.{PAPERS[name]}")
        with threadpool_limits(1):
            rows += [{"paper": name, **vars(row)} for row in module.rows(study)]
    return pd.DataFrame(rows)
