"""The terminal tables of the commands whose result is not a run."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mpo.cli.output import printable, warn
from mpo.data.export import write_csv
from mpo.data.prices import PriceTable
from mpo.errors import InputError
from mpo.experiment.trading import TradeList


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return (
            ""
            if pd.isna(value)
            else f"{value:,.0f}"
            if abs(value) >= 1e4
            else f"{value + 0.0:,.6g}"
        )
    return "" if value is None or value is pd.NA else printable(str(value))


def _print(frame: pd.DataFrame, title: str = "") -> None:
    table = Table(
        title=Text(printable(title)), title_justify="left", box=box.SIMPLE_HEAD, pad_edge=False
    )
    for name, column in frame.items():
        numeric = pd.api.types.is_numeric_dtype(column)
        table.add_column(
            Text(printable(str(name)).replace("_", " ")),
            justify="right" if numeric else "left",
            overflow="fold",
            no_wrap=numeric,
        )
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(_cell(value)) for value in row))
    console = Console()
    (console if console.is_terminal else Console(width=160)).print(table)


def save_csv(frame: pd.DataFrame, path: Path | None, inputs: Sequence[Path | None]) -> None:
    if path is None:
        return
    if path.exists() and any(
        each and Path(each).exists() and path.samefile(each) for each in inputs
    ):
        raise InputError(
            "the output would overwrite an input", file=path, remedy="Name another file."
        )
    write_csv(frame, path, index=True)


def show_trades(result: TradeList) -> None:
    table = result.trades
    if table["trade"].abs().max() >= 100:
        table = table.round(2)
    _print(table.reset_index(), f"Trades of {result.policy} at period {result.period}")
    parts = ", ".join(f"{name} {_cell(round(value, 6))}" for name, value in result.costs.items())
    lines = [f"Cost: {_cell(sum(result.costs.values(), 0.0))}" + (f" ({parts})." if parts else ".")]
    if "holding" in table:
        lines.append(
            f"Cash {'needed' if result.cash_needed >= 0 else 'released'}, with the cost: "
            f"{_cell(abs(result.cash_needed))}."
        )
    if "band_lower" in table:
        lines.append(
            "An asset is left alone while its holding is within its band, "
            "if the others stay as they are."
        )
    elif "holding" in table:
        lines.append(
            "This policy gives no no-trade bands here: they need the fast path, and up to about "
            "150 assets."
        )
    print(printable("\n".join(lines + result.notes)))


def show_sweep(table: pd.DataFrame, frontier: str) -> None:
    outcome = table["outcome"].dropna().iloc[0]
    _print(
        table.drop(columns=["run", "outcome", "paths"]).dropna(axis=1, how="all"),
        f"Mean and std are of {outcome}",
    )
    print(printable(f"Frontier: {frontier}"))


def describe_prices(table: PriceTable) -> dict[str, Any]:
    assets = {
        str(name): {
            "values": len(known),
            "first_date": f"{known.index[0]:%Y-%m-%d}",
            "last_date": f"{known.index[-1]:%Y-%m-%d}",
            "first_value": known.iloc[0],
            "last_value": known.iloc[-1],
        }
        for name, column in table.frame.items()
        if len(known := column.dropna())
    }
    files = [
        {"file": str(each.file), "how": each.how, "dropped": each.dropped}
        for each in table.readings
    ]
    return {
        "kind": table.kind,
        "rows": len(table.frame),
        "assets": assets,
        "files": files,
        "warnings": table.warnings,
    }


def show_prices(table: PriceTable) -> None:
    described = describe_prices(table)
    for file in described["files"]:
        lines = [f"  {key}: {value}" for key, value in file["how"].items()]
        print(
            printable(
                "\n".join(
                    [file["file"], *lines, *(f"  dropped: {each}" for each in file["dropped"])]
                )
            )
        )
    assets = pd.DataFrame.from_dict(described["assets"], orient="index").rename_axis("asset")
    _print(assets.reset_index(), f"{described['rows']:,} dates of {table.kind}")
    warn(table.warnings)


def show_reproduction(rows: pd.DataFrame) -> None:
    for (paper, name), group in rows.groupby(["paper", "table"], sort=False):
        shown = group[["label", "published", "value", "stderr", "tolerance"]].astype(
            {"published": float, "stderr": float}
        )
        shown["stderr"] = shown["stderr"].map(lambda value: float(f"{value:.2g}"))
        _print(
            shown.assign(result=group["ok"].map({True: "ok", False: "MISSED"})).dropna(
                axis=1, how="all"
            ),
            f"{paper}, {name}",
        )
        for note, noted in group[group["note"] != ""].groupby("note", sort=False):
            print(f"  {note}" if len(noted) > 2 else f"  {'; '.join(noted['label'])}: {note}")
    print(f"{rows['ok'].sum()} of {len(rows)} rows pass.")
