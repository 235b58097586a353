"""The risk-return frontier of a sweep."""

from __future__ import annotations

import io

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mpo.report import canvas, text
from mpo.report.findings import CONFIDENCE

MOST_LABELS = 24


def draw_frontier(table: pd.DataFrame, keys: list[str]) -> bytes:
    """A PNG of mean against spread. A line follows the first key, for each policy and the rest."""
    with canvas.styled():
        picture = io.BytesIO()
        frontier_figure(table, keys).savefig(picture, format="png", dpi=150)
    return picture.getvalue()


def frontier_figure(table: pd.DataFrame, keys: list[str]) -> Figure:
    solved = table[table["error"].isna()]
    drawn = solved.dropna(subset=["mean", "std"])
    figure = Figure(figsize=(7.5, 4.8), layout="constrained")
    axes = figure.add_subplot()
    policies = list(drawn["policy"].unique())
    for number, policy in enumerate(policies):
        rows = drawn[drawn["policy"] == policy]
        _lines(axes, rows, keys, canvas.colour(number))
        if number == 0 and len(rows) <= MOST_LABELS:
            _annotate(axes, rows, keys)
    if policies:
        handles = [Line2D([], [], color=canvas.colour(n), marker="o") for n in range(len(policies))]
        legend = figure.legend(handles, ["-"] * len(handles), loc="outside right", frameon=False)
        for entry, policy in zip(legend.get_texts(), policies, strict=True):
            entry.set_text(canvas.label(policy))  # a legend would drop a name such as _x
    outcome = solved["outcome"].iloc[0]
    for axis, figure_name in ((axes.xaxis, "Standard deviation of"), (axes.yaxis, "Mean")):
        canvas.set_ticks(axis, dollars=outcome != "cost", most=6)
        axis.set_label_text(f"{figure_name} {outcome}")
    axes.grid(axis="x", visible=True)
    axes.margins(0.1)
    title = canvas.label(f"Risk and return over {', '.join(keys)}", 75)
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
    notes = ["Bars are 95% intervals of the mean."]
    if failed := len(table) - len(solved):
        notes.append(f"Not shown: {text.count(failed, 'run')} with no solution.")
    if len(drawn) < len(solved):
        notes.append("A run of one path has no spread to show.")
    figure.supxlabel(" ".join(notes), x=0.01, ha="left", fontsize=8.5, color=canvas.GREY)
    return figure


def _lines(axes: Axes, rows: pd.DataFrame, keys: list[str], colour: str) -> None:
    """Values that are not numbers have no order, so their points are not joined."""
    ordered = pd.api.types.is_numeric_dtype(rows[keys[0]])
    for _, line in rows.groupby(keys[1:], sort=False) if keys[1:] else [(None, rows)]:
        points = line.sort_values(keys[0])
        axes.errorbar(
            points["std"],
            points["mean"],
            CONFIDENCE * points["mean_stderr"].fillna(0.0),
            color=colour,
            marker="o",
            markersize=4.5,
            linestyle="-" if ordered else "none",
            elinewidth=0.8,
        )


def _annotate(axes: Axes, rows: pd.DataFrame, keys: list[str]) -> None:
    for _, row in rows.iterrows():
        values = (f"{each:g}" if isinstance(each, float) else each for each in row[keys])
        axes.annotate(
            ", ".join(map(canvas.label, values)),
            (row["std"], row["mean"]),
            xytext=(6, -11),
            textcoords="offset points",
            fontsize=8,
            color=canvas.GREY,
        )
