"""Plots of the back-tests, and their returns by year."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from mpo.report import canvas, history, performance, text
from mpo.report.canvas import GREY, INK, Chart, Key
from mpo.report.charts import colours
from mpo.report.findings import CONFIDENCE, Findings
from mpo.report.performance import benchmark_label
from mpo.report.tables import Table

Curve = tuple[Key, pd.Series]

MOST_ASSETS = 7  # with a colour of their own in a plot of weights
MOST_PORTFOLIOS = 4  # policies whose weights are drawn
MOST_DATES = 300  # in a plot of weights
NEGLIGIBLE = 1e-4  # of the value
OTHERS = "#c5ccd3"


def _dated_axes() -> Axes:
    axes = canvas.new_axes()
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    axes.margins(x=0.01)
    return axes


def _lines(curves: Sequence[Curve]) -> Axes:
    """The first curve is drawn on top."""
    axes = _dated_axes()
    for key, values in reversed(curves):
        axes.plot(
            values.index.to_numpy(),
            values.to_numpy(),
            color=key.colour,
            linestyle="--" if key.dashed else "-",
            linewidth=1.2,
            marker="o" if len(values) == 1 else None,
        )
    return axes


def _from_zero(axes: Axes, dollars: bool = False) -> Axes:
    """A scale in dollars or else in percent, which takes in zero."""
    axes.update_datalim([(0.0, 0.0)], updatex=False)
    axes.autoscale_view()
    canvas.set_ticks(axes.yaxis, dollars, "" if dollars else "%")
    return axes


def _legend(curves: Sequence[Curve]) -> list[Key]:
    return [key for key, _ in curves]


def _log_scale(axes: Axes, ratio: float) -> None:
    """`ratio` is of the highest value to the lowest. A narrow range has evenly spaced values."""
    axes.set_yscale("log")
    axes.yaxis.set_minor_locator(NullLocator())
    if ratio < 8:
        canvas.set_ticks(axes.yaxis, dollars=True)
        return
    multiples = (1, 2, 5) if ratio < 200 else (1,)
    axes.yaxis.set_major_locator(LogLocator(subs=multiples, numticks=9))
    labels = FuncFormatter(lambda value, _: canvas.Ticks("$").format_ticks([value])[0])
    axes.yaxis.set_major_formatter(labels)


class Backtests:
    """A run's back-tests. A plot of a single policy is of the first, as the verdict is."""

    def __init__(self, found: Findings) -> None:
        self.found = found
        self.tables = {name: history.ledger(found.run, name) for name in found.backtests}
        self.keys = {name: Key(name, colours(found)[name]) for name in found.backtests}
        self.first = next(iter(self.tables))
        self.longest = max(self.tables.values(), key=len)  # a ruined policy's table ends early
        self.benchmark = Key(benchmark_label(found.run.manifest["benchmark"]["name"]), GREY, True)

    def _column(self, column: str) -> list[Curve]:
        return [(self.keys[name], table[column]) for name, table in self.tables.items()]

    def wealth(self) -> Chart:
        curves = [*self._column("wealth"), (self.benchmark, self.longest["benchmark"])]
        curves = [(key, values.where(values > 0)) for key, values in curves]
        everything = pd.concat([values for _, values in curves])
        axes = _lines(curves)
        _log_scale(axes, everything.max() / everything.min())
        note = "After costs, on a log scale: equal heights are equal returns."
        if everything.hasnans:
            note += " A line ends where the wealth is gone."
        return canvas.finish(axes, "Wealth", note, _legend(curves))

    def drawdown(self) -> Chart:
        curves = [
            (self.keys[name], 100 * history.drawdown(table)) for name, table in self.tables.items()
        ]
        curves.append((self.benchmark, 100 * history.drawdown(self.longest, "benchmark")))
        note = "The fall from the highest point so far."
        return canvas.finish(_from_zero(_lines(curves)), "Drawdown", note, _legend(curves))

    def _yearly(self) -> list[Curve]:
        curves = [
            (self.keys[name], history.yearly_returns(table)) for name, table in self.tables.items()
        ]
        return [*curves, (self.benchmark, history.yearly_returns(self.longest, "benchmark"))]

    def _span(self) -> str:
        start, end = self.longest.index[[0, -1]]
        return f"The first year runs from {start:%Y-%m-%d}, and the last to {end:%Y-%m-%d}."

    def _by_year(self, curves: Sequence[Curve]) -> Axes:
        """Bars for the first, and a mark for each other."""
        axes = canvas.new_axes()
        (key, shares), *others = curves
        axes.bar(shares.index, 100 * shares, 0.7, color=key.colour, alpha=0.8)
        for key, shares in others:
            marker, size = ("_", 8) if key.dashed else ("o", 3)
            colour = INK if key.dashed else key.colour
            axes.plot(shares.index, 100 * shares, marker, color=colour, markersize=size)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1, steps=[1, 2, 5]))
        axes.xaxis.set_major_formatter("{x:.0f}")
        return _from_zero(axes)

    def returns_by_year(self) -> Chart:
        curves = self._yearly()
        legend = [*self.keys.values(), Key(self.benchmark.label, INK, dashed=True)]
        return canvas.finish(self._by_year(curves), "Returns by year", self._span(), legend)

    def yearly_table(self) -> Table:
        curves = self._yearly()
        rows = [
            [str(year), *(text.percent(returns.get(year), 1) for _, returns in curves)]
            for year in curves[-1][1].index
        ]
        header = ["Year", *(key.label for key, _ in curves)]
        return Table("Returns by year", header, rows, self._span())

    def turnover(self) -> Chart:
        curves = [
            (key, traded[:-1].groupby(pd.DatetimeIndex(traded.index[:-1]).year).sum())
            for key, traded in self._column("turnover")
        ]
        note = "Purchases plus sales, over wealth, summed over the year."
        return canvas.finish(self._by_year(curves), "Turnover by year", note, _legend(curves))

    def costs(self) -> Chart:
        curves = [(key, paid.cumsum()) for key, paid in self._column("costs")]
        axes = _from_zero(_lines(curves), dollars=True)
        return canvas.finish(axes, "Costs paid so far", legend=_legend(curves))

    def _weights(self, policy: str, weights: pd.DataFrame, largest: pd.Index) -> Chart:
        """Long positions are stacked upwards and short ones downwards."""
        hidden = len(weights.columns) - len(largest)
        legend = [Key(name, canvas.ASSET_COLOURS[n]) for n, name in enumerate(largest)]
        if hidden:
            legend.append(Key(text.count(hidden, "other"), OTHERS))
        rows = np.unique(np.linspace(0, len(weights) - 1, MOST_DATES).round().astype(int))
        weights = weights.iloc[rows]
        axes = _dated_axes()
        for side in (weights.clip(lower=0), weights.clip(upper=0)):
            if side.abs().to_numpy().max() <= 100 * NEGLIGIBLE:
                continue
            layers = [side[name].to_numpy() for name in largest]
            if hidden:
                layers.append(side.drop(columns=largest).sum(axis=1).to_numpy())
            shades = [key.colour for key in legend]
            axes.stackplot(side.index.to_numpy(), *layers, colors=shades, linewidth=0)
        axes.set_xlim(*weights.index[[0, -1]])
        note = "Shares of the value after each trade. The rest is cash."
        return canvas.finish(_from_zero(axes), f"Weights under {policy}", note, legend)

    def exposures(self) -> Chart:
        weights = 100 * history.weights(self.found.run, self.first).dropna()
        net = weights.sum(axis=1)
        short = weights.clip(upper=0).sum(axis=1)
        parts = {"Long": net - short}
        if short.min() < -100 * NEGLIGIBLE:
            parts |= {"Short": short, "Net": net}
        parts["Cash"] = 100 - net
        parts["Largest position"] = weights.abs().max(axis=1)
        curves = [
            (Key(label, canvas.ASSET_COLOURS[n]), values)
            for n, (label, values) in enumerate(parts.items())
        ]
        title = f"Exposures under {self.first}"
        note = "Shares of the value after each trade."
        return canvas.finish(_from_zero(_lines(curves)), title, note, _legend(curves))

    def limited_exposures(self) -> Iterator[Chart]:
        """A plot for each `exposure` or `neutral` limit."""
        name = f"backtest_exposures/{self.first}"
        if not self.found.run.has(name):
            return
        for limit, rows in self.found.run.table(name).groupby("limit", sort=False):
            shares = 100 * rows.pivot(index="date", columns="group", values="exposure")
            shares = shares.round(2)  # so that a solver's rounding around zero is not magnified
            largest = shares.abs().mean().nlargest(MOST_ASSETS).index
            curves = [
                (Key(group, canvas.ASSET_COLOURS[n]), shares[group])
                for n, group in enumerate(largest)
            ]
            note = "Shares of the value. For an active limit, they are less the benchmark's."
            if len(largest) < len(shares.columns):
                note += f" These are the {len(largest)} largest of {len(shares.columns):,}."
            title = f"Exposures under {self.first}: {limit}"
            yield canvas.finish(_from_zero(_lines(curves)), title, note, _legend(curves))

    def leverage(self) -> Chart:
        curves = [(key, 100 * values[:-1]) for key, values in self._column("leverage")]
        note = "Long plus short positions, over wealth."
        return canvas.finish(_from_zero(_lines(curves)), "Leverage", note, _legend(curves))

    def portfolios(self) -> list[Chart]:
        """An asset has the same colour under every policy."""
        drawn = {
            name: 100 * history.weights(self.found.run, name).fillna(0.0)
            for name in list(self.tables)[:MOST_PORTFOLIOS]
        }
        largest = pd.concat(drawn.values()).abs().mean().nlargest(MOST_ASSETS).index
        plots = [self._weights(name, weights, largest) for name, weights in drawn.items()]
        return [
            *plots,
            self.exposures(),
            *self.limited_exposures(),
            self.leverage(),
            self.turnover(),
        ]

    def promises(self) -> Iterator[Chart]:
        table = self.tables[self.first]
        promised = performance.promised(self.found, self.first)
        if "return" in promised:
            yield self._promise("Return", history.returns(table), "expected_return", "variance")
        if "active_return" in promised:
            active = history.returns(table) - history.returns(table, "benchmark")
            yield self._promise(
                "Active return", active, "expected_active_return", "active_variance"
            )

    def _promise(self, what: str, delivered: pd.Series, mean: str, variance: str) -> Chart:
        moments = self.tables[self.first][[mean, variance]].shift().dropna()
        expected = 100 * moments[mean].cumsum()
        spread = 100 * CONFIDENCE * moments[variance].cumsum() ** 0.5
        curves = [
            (
                Key("delivered", self.keys[self.first].colour),
                100 * delivered[moments.index].cumsum(),
            ),
            (Key("promised", GREY, dashed=True), expected),
        ]
        axes = _lines(curves)
        when = moments.index.to_numpy()
        axes.fill_between(when, expected - spread, expected + spread, color=GREY, alpha=0.15, lw=0)
        note = "Each period's return, added up. The band is the model's 95% range at each date."
        return canvas.finish(_from_zero(axes), f"{what} of {self.first}", note, _legend(curves))
