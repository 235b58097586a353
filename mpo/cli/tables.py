"""The terminal tables of the commands whose result is not a run."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from mpo.cli.output import printable, warn
from mpo.data.prices.table import PriceTable
from mpo.data.tables.export import write_csv
from mpo.errors import InputError
from mpo.experiment.trading import TradeList
from mpo.report import text
from mpo.store.run import read_manifest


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


def _print(frame: pd.DataFrame, title: str = "", decimals: Mapping[str, int] = {}) -> None:
    """`decimals` fixes those of some columns, so that their digits line up."""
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
        cells = (
            text.number(value, decimals[name])
            if name in decimals and math.isfinite(value)
            else _cell(value)
            for name, value in zip(frame.columns, row, strict=True)
        )
        table.add_row(*map(Text, cells))
    console = Console()
    (console if console.is_terminal else Console(width=160)).print(table)


def save_csv(frame: pd.DataFrame, path: Path | None, inputs: Sequence[Path | None]) -> None:
    if path is None:
        return
    if path.suffix.lower() in (".xlsx", ".xls", ".parquet", ".json"):
        raise InputError(
            f"the output is CSV, and not {path.suffix[1:]}",
            file=path,
            remedy=f"Name it {path.stem}.csv.",
        )
    if path.exists() and any(
        each and Path(each).exists() and path.samefile(each) for each in inputs
    ):
        raise InputError(
            "the output would overwrite an input", file=path, remedy="Name another file."
        )
    write_csv(frame, path, index=True)


def _show_orders(orders: pd.DataFrame) -> None:
    if orders.empty:
        print("There are no orders to send.")
        return
    shown = orders.drop(columns=["closes", "fraction", "weight_before", "weight_after"])
    for name in ("before", "after"):
        shown[f"% {name}"] = 100 * orders[f"weight_{name}"]
    decimals = dict.fromkeys(["value", "% before", "% after"], 2)
    _print(shown.dropna(axis=1, how="all").reset_index(), "Orders", decimals)


def show_trades(result: TradeList) -> None:
    table = result.trades.copy()
    size = float(table.filter(["holding", "trade"]).abs().max().max())
    places = text.decimals_for(size, 5)
    decimals = {str(name): places for name in table.columns if name != "price"}
    if "shares" in table:
        decimals["shares"] = max(2, text.decimals_for(table["shares"].abs().max()))
    if "band_lower" in table:
        # The edges come from a search, whose last digits mean nothing.
        edges = ["band_lower", "band_upper"]
        rounded = table[edges].map(lambda edge: float(f"{edge:.4g}"))
        is_near = table[edges].sub(table["post_trade"], axis=0).abs() <= 1e-3 * table[edges].abs()
        table[edges] = table[edges].where(is_near, rounded)
    title = f"Trades of {result.policy} at period {result.period}"
    _print(table.reset_index(), title, decimals)
    if result.orders is not None:
        _show_orders(result.orders)

    def amount(value: float) -> str:
        return text.number(value, max(places, 2), dollars="holding" in table)

    parts = ", ".join(f"{name} {amount(value)}" for name, value in result.costs.items())
    lines = [f"Cost: {amount(sum(result.costs.values()))}" + (f" ({parts})." if parts else ".")]
    if "holding" in table:
        lines.append(
            f"Cash {'needed' if result.cash_needed >= 0 else 'released'}, with the cost: "
            f"{amount(abs(result.cash_needed))}."
        )
    if result.cash_after is not None:
        lines.append(f"Cash after: {amount(result.cash_after)}.")
    if "band_lower" in table:
        lines.append(
            "An asset below its band is bought up to it, one above is sold down to it, "
            "and one within is left alone."
        )
        if result.orders is not None:
            lines.append("The bands are those of the convex trade, before the rules for orders.")
    elif "holding" in table:
        lines.append(
            "There are no no-trade bands here. They need a policy that weighs its trading costs, "
            "simple limits, no deposit, a later period, and up to about 150 assets."
        )
    print(printable("\n".join(lines + result.notes)))


def show_sweep(table: pd.DataFrame, frontier: str) -> None:
    """Costs are shown as the report shows them, which is usually as profits."""
    outcome = table["outcome"].dropna().iloc[0]
    measures = {
        run: read_manifest(Path(run))["problem"]["measure"] for run in table["run"].dropna()
    }
    shown = table.drop(columns=["run", "outcome", "paths"]).dropna(axis=1, how="all")
    if all(measure["maximise"] for measure in measures.values()):
        offsets = table["run"].map({run: each["offset"] for run, each in measures.items()})
        for key in shown.columns.intersection(["bound", "cost"]):
            shown[key] = offsets - shown[key]
        shown = shown.rename(columns={"cost": next(iter(measures.values()))["name"]})
    _print(shown, f"Mean and std are of {outcome}")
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
    """A table for each of a paper's tables, then the count of each result."""
    for (paper, name), group in rows.groupby(["paper", "table"], sort=False):
        independent = group["held_to"] != "published figure"
        shown = pd.DataFrame(
            {
                "label": group["label"],
                "published": group["published"].astype(float),
                "value": group["value"],
                "stderr": group["stderr"].astype(float).map(lambda error: float(f"{error:.2g}")),
                "held_to": group["held_to"],
                "expected": group["expected"].astype(float).where(independent),
                "tolerance": group["tolerance"],
                "result": group["status"].replace("missed", "MISSED"),
            }
        )
        _print(shown.dropna(axis=1, how="all"), f"{paper}, {name}")
        for note, noted in group[group["note"] != ""].groupby("note", sort=False):
            print(f"  {note}" if len(noted) > 2 else f"  {'; '.join(noted['label'])}: {note}")
    compared = rows["ok"].count()
    print(f"{rows['ok'].sum()} of {compared} rows pass.")
    if compared < len(rows):
        print(f"Not comparable with the paper, and not counted: {len(rows) - compared} more.")
