"""Plots of results: intervals, histograms and costs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from mpo.report import canvas, costs, text
from mpo.report.canvas import INK, Chart, Key
from mpo.report.findings import CONFIDENCE, Findings

FAR = 12  # times the median distance from the best: a row further off is left off the scale
TAILS = 0.005  # the share of paths on each side that a histogram may leave out
MOST_HISTOGRAMS = 3


def colours(found: Findings) -> dict[str, str]:
    """A policy keeps its colour through the page, and the leader has the first."""
    names = dict.fromkeys(filter(None, [found.leader, *found.policies, *found.backtests]))
    return {name: canvas.colour(number) for number, name in enumerate(names)}


def _bound_line(axes: Axes, found: Findings) -> list[Key]:
    if found.bound is None or not found.comparable:
        return []
    axes.axvline(found.value(found.bound["bound"]), color=INK, linestyle="--", linewidth=1)
    kind = "figure" if found.bound.get("caveat") else "bound"
    return [Key(f"{found.bound_name} {kind}", INK, dashed=True)]


def intervals(found: Findings) -> Iterator[Chart]:
    bounds = found.bounds if found.comparable else {}
    rows = [(name, entry["bound"], entry, INK, "D") for name, entry in bounds.items()]
    rows += [
        (name, entry["cost"], entry, colours(found)[name], "o")
        for name, entry in sorted(found.policies.items(), key=lambda item: item[1]["cost"])
    ]
    if len(rows) < 2:
        return
    centre = found.bound["bound"] if found.bound and bounds else rows[0][1]
    errors = [CONFIDENCE * (row[2].get("stderr") or 0.0) for row in rows]
    distances = [abs(row[1] - centre) + error for row, error in zip(rows, errors, strict=True)]
    reach = FAR * np.median([each for each in distances if each > 0] or [0.0])
    axes = canvas.named_rows([row[0] for row in rows])
    for number, (_, cost, entry, colour, marker) in enumerate(rows):
        if distances[number] <= reach:
            error, value = errors[number] or None, found.value(cost)
            axes.errorbar(value, number, xerr=error, fmt=marker, color=colour, ms=4.5, capsize=5)
        else:
            below = found.value(cost) < found.value(centre)
            axes.text(
                0.01 if below else 0.99,
                number,
                ("← {}" if below else "{} →").format(found.result(entry)),
                transform=axes.get_yaxis_transform(),
                color=colour,
                ha="left" if below else "right",
                va="center",
            )
    legend = _bound_line(axes, found)
    axes.margins(x=0.08)
    canvas.set_ticks(axes.xaxis, found.measure["dollars"], most=3)
    axes.set_xlabel(f"Expected {found.measure['name']}")
    note = "Bars are 95% intervals." + (
        " An arrow marks a result too far off to draw." if max(distances) > reach else ""
    )
    yield canvas.finish(axes, "How close each comes" if found.policies else "Bounds", note, legend)


def _histogram(found: Findings, samples: dict[str, Any], dollars: bool) -> tuple[Axes, list[Key]]:
    """The first policy is filled and the others are outlines, on the same bins."""
    ends = np.array([np.quantile(each, [TAILS, 1 - TAILS]) for each in samples.values()])
    low, high = ends.min(), ends.max()
    size = max(abs(low), abs(high)) or 1.0
    pad = 0.0 if high - low > 1e-6 * size else 1e-3 * size  # every path may be the same
    bins = int(np.clip(np.sqrt(min(map(len, samples.values()))), 21, 41))
    edges, axes = np.linspace(low - pad, high + pad, bins + 1), canvas.new_axes()
    legend = [Key(name, colours(found)[name]) for name in samples]
    for key, values in zip(legend, samples.values(), strict=True):
        shares = 100 * np.histogram(values, edges)[0] / len(values)
        if key is legend[0]:
            axes.stairs(shares, edges, color=key.colour, fill=True, alpha=0.25)
        width, layer = (1.5, 3) if key is legend[0] else (0.9, 2)
        axes.stairs(shares, edges, color=key.colour, linewidth=width, zorder=layer)
    canvas.set_ticks(axes.xaxis, dollars)
    canvas.set_ticks(axes.yaxis, suffix="%", most=4)
    return axes, legend


def _samples(found: Findings, column: str) -> tuple[dict[str, Any], str]:
    """A column of the best policies' paths, and a note on what is left out."""
    names = sorted(found.policies, key=lambda n: (n != found.leader, found.policies[n]["cost"]))
    tables = {name: found.run.arrow(f"paths/{name}") for name in names[:MOST_HISTOGRAMS]}
    note = "Shares of the paths, without the furthest few"
    note += f", for the best {len(tables)} policies." if len(names) > len(tables) else "."
    return {n: t[column].to_numpy() for n, t in tables.items() if column in t.column_names}, note


def final_wealth(found: Findings) -> Iterator[Chart]:
    samples, note = _samples(found, "final_wealth")
    if not samples:
        return
    axes, legend = _histogram(found, samples, dollars=True)
    axes.set_xlabel("Final wealth")
    if level := found.policies[legend[0].label]["statistics"].get("shortfall_level"):
        axes.axvline(level["mean"], color=INK, linestyle="--", linewidth=1)
        legend.append(Key("shortfall level", INK, dashed=True))
    yield canvas.finish(axes, "Final wealth, path by path", note, legend)


def outcomes(found: Findings) -> Iterator[Chart]:
    samples, note = _samples(found, "cost")
    if not samples:
        return
    values = {name: found.value(each) for name, each in samples.items()}
    axes, legend = _histogram(found, values, found.measure["dollars"])
    measure, line = text.words(found.measure["name"]), _bound_line(axes, found)
    axes.set_xlabel(measure)
    note += " A bound is on the mean: single paths fall on both sides." if line else ""
    yield canvas.finish(axes, f"{measure}, path by path", note, legend + line)


def cost_bars(found: Findings) -> Iterator[Chart]:
    """Cash costs get a plot of their own, as a risk charge would dwarf them."""
    amounts = {
        name: np.array([entry["components"].get(name, 0.0) for entry in found.policies.values()])
        for name in costs.cost_names(found)
        if name != costs.TAIL
    }
    shown = [name for name, each in amounts.items() if each.min() >= 0 < each.max()]
    keys = [Key(name, canvas.SHADES[n % len(canvas.SHADES)]) for n, name in enumerate(shown)]
    cash = [key for key in keys if costs.has_cash_flows(found) and costs.is_cash(found, key.label)]
    plots = {"Costs paid in cash": cash} if cash else {}
    if len(keys) > max(len(cash), 1):
        plots["Costs with charges" if cash else "Costs"] = keys
    for title, legend in plots.items():
        axes, start = canvas.named_rows(list(found.policies), 1.1), np.zeros(len(found.policies))
        for key in legend:
            axes.barh(range(len(start)), amounts[key.label], 0.6, start, color=key.colour)
            start = start + amounts[key.label]
        canvas.set_ticks(axes.xaxis, found.measure["dollars"], most=4)
        yield canvas.finish(axes, title, legend=legend)
