"""The table of how often each asset is left alone, and within which holdings."""

from __future__ import annotations

import numpy as np

from mpo.report import text
from mpo.report.findings import Findings
from mpo.report.tables import Table

MOST_ROWS = 30


def no_trade(found: Findings, policy: str) -> Table:
    table = found.run.table(f"assets/{policy}")
    banded, hidden = "band_lower" in table, len(table) - MOST_ROWS
    note = ""
    if hidden > 0:
        rank = -table["holding"].abs() if banded else table["no_trade_share"]
        table = table.loc[rank.nsmallest(MOST_ROWS).index].sort_index()
        note = (
            f"These are the {MOST_ROWS} {'largest' if banded else 'most often traded'}; "
            f"assets/{policy}.parquet in the run has the other {hidden:,}."
        )
    header = ["Asset", "Not traded"]
    columns = [table["asset"], table["no_trade_share"].map(text.percent)]
    if banded:
        amounts = table[["holding", "band_lower", "band_upper"]].to_numpy()
        decimals = text.decimals_for(np.abs(amounts[np.isfinite(amounts)]).max())

        def dollars(amount: float) -> str:
            return text.number(amount, decimals, dollars=True)

        header += ["Mean holding", "Buys below", "Sells above"]
        columns += [list(map(dollars, column)) for column in amounts.T]
        note = (
            f"The bands are at {found.period} {table['period'].iloc[0]}, with the other assets "
            f"at their mean holdings. An edge is {text.MISSING} where none was found. {note}"
        )
    return Table(policy, header, list(zip(*columns, strict=True)), note.strip())
