"""The estimates of the user's own signals, and plots of how their predictions decay."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Any

from mpo.report import text
from mpo.report.findings import Entry, Findings
from mpo.report.tables import Table

if TYPE_CHECKING:
    from mpo.report.canvas import Chart

BASIS_POINT = 1e-4
MOST_PLOTS = 6


def estimates(found: Findings) -> Table:
    return table(found.problem.get("signals", {}), found.problem.get("period"))


def table(signals: Mapping[str, Entry], period: str | None) -> Table:
    """A row for each signal that has past values. `period` is a noun such as "day"."""
    period = period or "period"
    own = _own(signals)
    rows = [
        [
            name,
            _parameter(entry, "half_life", 1),
            _measured_scale(entry),
            "–" if entry["t_statistic"] is None else text.number(entry["t_statistic"], 1),
            _in_basis_points(entry["scale"]) + (" (stated)" if "scale" in entry["stated"] else ""),
            text.number(entry["strength"] / BASIS_POINT, 1),
            _parameter(entry, "correlation", 2),
        ]
        for name, entry in own.items()
    ]
    header = [
        "Signal",
        f"Half-life, {period}s",
        "Scale measured, bp",
        "t",
        "Scale used, bp",
        "Strength, bp",
        "Correlation with return",
    ]
    note = (
        f"A scale is the next {period}'s expected return for one unit of the signal. The one "
        "that is used is shrunk by its error. Strength is the usual size of what the signal "
        "adds. ± is one standard error."
    )
    return Table("Signals", header, rows, note + _between(own))


def _own(signals: Mapping[str, Entry]) -> dict[str, Entry]:
    return {name: entry for name, entry in signals.items() if "source" in entry}


def _in_basis_points(value: float) -> str:
    size = value / BASIS_POINT
    return text.number(size, text.decimals_for(size, 3) if size else 0)


def _measured_scale(entry: Entry) -> str:
    if entry["raw_scale"] is None:
        return "–"
    return text.estimate(entry["raw_scale"] / BASIS_POINT, entry["scale_stderr"] / BASIS_POINT)


def _parameter(entry: Entry, key: str, decimals: int) -> str:
    if key in entry["stated"]:
        return f"{text.number(entry[key], decimals)} (stated)"
    if entry[f"{key}_stderr"] is None:
        return text.number(entry[key], decimals)
    return text.estimate(entry[key], entry[f"{key}_stderr"], max(decimals, 2))


def _between(own: Mapping[str, Entry]) -> str:
    pairs = []
    for first, second in combinations(own, 2):
        stderr = own[first]["correlations_stderr"][second]
        if stderr is not None:
            figure = text.estimate(own[first]["correlations"][second], stderr, 2)
            pairs.append(f"{first} and {second}, {figure}")
    return f" Correlations of the signals' shocks: {'; '.join(pairs)}." if pairs else ""


def decay_charts(found: Findings) -> Iterator[Chart]:
    """For each signal, the return that it predicted at each lag, against the model's curve."""
    period = found.problem.get("period") or "period"
    own = _own(found.problem.get("signals", {}))
    for name, entry in list(own.items())[:MOST_PLOTS]:
        if any(value is not None for value in entry["decay"]["predicted"]):
            yield _decay_chart(name, entry, period)


def _decay_chart(name: str, entry: Mapping[str, Any], period: str) -> Chart:
    # These are imported here, as the terminal should not wait for them.
    import numpy as np

    from mpo.report import canvas

    decay = entry["decay"]
    measured = np.array(decay["predicted"], float) / BASIS_POINT
    errors = np.array(decay["predicted_stderr"], float) / BASIS_POINT
    lags = np.linspace(1, max(decay["lags"]), 100)
    modelled = entry["scale"] / BASIS_POINT * 0.5 ** ((lags - 1) / entry["half_life"])
    axes = canvas.new_axes()
    axes.axhline(0, color=canvas.GREY, linewidth=0.8)
    axes.errorbar(decay["lags"], measured, 2 * errors, fmt="o", markersize=3.5, color=canvas.INK)
    axes.plot(lags, modelled, color=canvas.colour(1))
    axes.set_xlabel(f"{text.capital(period)}s after the value")
    canvas.set_ticks(axes.yaxis, suffix=" bp")
    axes.locator_params(axis="x", integer=True)
    return canvas.finish(
        axes,
        f"Decay of {canvas.label(name)}",
        f"The return in one later {period}, for one unit of the signal. Bars are two standard "
        "errors each way.",
        [canvas.Key("Measured", canvas.INK), canvas.Key("Used in the plan", canvas.colour(1))],
    )
