"""What every plot shares: its style, its axes, and its form in the page."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, cast

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, MaxNLocator

from mpo.report import text

INK, GREY, RULE = "#1b2733", "#66727f", "#e3e7eb"
PALETTE = ("#1f5fa8", "#d9822b", "#2a9d78", "#9558b2", "#c44550", "#8a6d3b", "#3aa6c9", "#8c9a2b")
SHADES = ("#24405e", "#7fa3c7", "#c9b38a", "#5f8f87", "#a98ba8", "#b8c2cc")  # not of policies
ASSET_COLOURS = ("#24405e", "#7fa3c7", "#d8b365", "#5f8f87", "#a98ba8", "#b5654f", "#a9c79b")
LARGE, SMALL = (4.6, 2.7), (3.2, 2.1)  # inches: a half and a third of the page, or all of a phone
LONGEST_LABEL = 20  # characters
_UNITS = ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e3, "k"))
_STYLE = {
    "text.parse_math": False,  # a name such as $x$ stays text
    "svg.fonttype": "none",
    "svg.hashsalt": "mpo",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9.5,
    "text.color": INK,
    "axes.edgecolor": "#b7c0c9",
    "axes.labelcolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "grid.color": RULE,
    "xtick.color": "#b7c0c9",
    "xtick.labelcolor": GREY,
    "ytick.labelcolor": GREY,
    "ytick.left": False,
    "lines.linewidth": 1.5,
}


@dataclass(frozen=True)
class Key:
    """An entry of a legend. The page draws it, so that it wraps on a narrow screen."""

    label: str
    colour: str
    dashed: bool = False


@dataclass(frozen=True)
class Chart:
    title: str
    source: str  # a data URI
    note: str = ""
    legend: Sequence[Key] = ()


@contextmanager
def styled() -> Iterator[None]:
    """Plots are made inside this, and so do not depend on the user's matplotlib settings."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def colour(number: int) -> str:
    return PALETTE[number % len(PALETTE)]


def label(name: object, most: int = LONGEST_LABEL) -> str:
    return text.shorten(text.printable(name), most)


class Ticks(Formatter):
    """Short labels such as $2.05M, with the fewest decimals that keep each one exact."""

    def __init__(self, prefix: str = "", suffix: str = "") -> None:
        self.prefix, self.suffix = prefix, suffix
        self.unit, self.letter, self.decimals = 1.0, "", 0

    def set_locs(self, locs: Any) -> None:
        ticks = np.asarray(locs, dtype=float)
        top, span = np.abs(ticks).max(initial=0), np.ptp(ticks) if len(ticks) > 1 else 1.0
        units = [] if self.suffix else [each for each in _UNITS if top >= each[0]]
        for unit, letter in (*units, (1.0, "")):
            scaled, slack = ticks / unit, 1e-4 * span / unit
            exact = (d for d in range(12) if (np.abs(scaled.round(d) - scaled) <= slack).all())
            self.unit, self.letter, self.decimals = unit, letter, next(exact, 12)
            if self.decimals <= 2:
                break

    def __call__(self, value: float, position: int | None = None) -> str:
        scaled = round(value / self.unit, self.decimals)
        digits = f"{abs(scaled):,.{self.decimals}f}{self.letter}" if scaled else "0"
        return f"{'−' if scaled < 0 else ''}{self.prefix}{digits}{self.suffix}"


def set_ticks(axis: Any, dollars: bool = False, suffix: str = "", most: int = 5) -> None:
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(Ticks("$" if dollars else "", suffix))


def new_axes(size: tuple[float, float] = LARGE) -> Axes:
    return Figure(figsize=size).add_subplot()


def named_rows(names: Sequence[str], least: float = LARGE[1]) -> Axes:
    """Axes with a row for each name, from the top down."""
    axes = new_axes((LARGE[0], max(least, 0.7 + 0.26 * len(names))))
    axes.set_yticks(range(len(names)), [label(name) for name in names], color=INK)
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)
    axes.grid(axis="x", visible=True)
    return axes


def finish(axes: Axes, title: str, note: str = "", legend: Sequence[Key] = ()) -> Chart:
    """Margins come from the labels' lengths, as a layout engine would double the time."""
    across, longest = (
        max((len(each.get_text()) for each in axis.get_ticklabels()), default=0)
        for axis in (axes.xaxis, axes.yaxis)
    )
    right = 0.08 + 0.04 * max(across, 4)
    left, bottom = max(0.2 + 0.072 * longest, right), 0.48 if axes.get_xlabel() else 0.3
    figure = cast(Figure, axes.figure)
    width, height = figure.get_size_inches()
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - 0.1 / height)
    picture = io.BytesIO()
    figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
    source = f"data:image/svg+xml;base64,{base64.b64encode(picture.getvalue()).decode()}"
    return Chart(title, source, note, legend)
