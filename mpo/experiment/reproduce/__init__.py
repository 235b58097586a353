"""reproduce: the papers' figures beside ours, each row held to something outside mpo."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from mpo.errors import InputError, suggest

if TYPE_CHECKING:
    import pandas as pd

# Each paper has a module of its name, whose function `rows(study)` gives its rows.
PAPERS = ("boyd2014", "calafiore2009", "skaf2009", "topcu2008", "odonoghue2012")


def reproduce(
    paper: str | None = None,
    *,
    full: bool = False,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Compute a paper's figures again, and check each one.

    Args:
        paper: One of "boyd2014", "calafiore2009", "skaf2009", "topcu2008" and "odonoghue2012".
            By default, all five.
        full: Whether to use the papers' own sizes and numbers of paths, which is slower.
        jobs, cluster, progress: As for `run`.

    Returns:
        A DataFrame with a row for each figure. `value` is ours, and `held_to` says what it is
        checked against. `ok` is true, false for a miss, or missing where nothing can be compared.
        `status` says the same in words.
    """
    import pandas as pd
    from threadpoolctl import threadpool_limits

    from mpo.experiment.reproduce.study import Study

    if paper is not None and paper not in PAPERS:
        raise InputError(f"there is no paper '{paper}'", remedy=suggest(paper, PAPERS))
    study = Study(full, jobs, cluster, progress)
    records = []
    for name in [paper] if paper else PAPERS:
        module = importlib.import_module(f"{__name__}.{name}")
        with threadpool_limits(1):
            for row in module.rows(study):
                records.append({"paper": name, **vars(row), "status": row.status})
    return pd.DataFrame(records).astype({"ok": "boolean"})
