"""The `benchmark` section: equal weights, given weights, or an index in the price data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mpo.data.tables.archives import TABLE_SUFFIXES
from mpo.errors import InputError, suggest
from mpo.model.benchmark import Benchmark
from mpo.model.matrix import Array
from mpo.model.parameters import Schedule, Shape, constant
from mpo.spec.dated import Dated, Day, as_of
from mpo.spec.node import Node
from mpo.spec.reader import Reader

if TYPE_CHECKING:
    import pandas as pd

    from mpo.spec.history import History

EQUAL = "equal"
LEAST_RETURNS = 12  # from which to tell how an index moves with the assets
WEIGHTS = Shape(("asset",), missing=0.0)


def index_name(node: Node | None) -> str | None:
    """The column of the price data that a `benchmark` names, if it names one."""
    return node.text if node and isinstance(node.value, str) and node.text != EQUAL else None


def index_returns(node: Node, history: History) -> pd.Series:
    """The net return of the named column over each of the assets' periods; NaN before it starts."""
    import pandas as pd

    from mpo.data.prices.calendar import align

    name, table, calendar = node.text, history.table, history.calendar
    if name not in table.frame.columns:
        known = map(str, table.frame.columns)
        remedy = suggest(name, known)
        if not remedy.startswith("Did"):
            remedy = f"{remedy[:-1]}; or add its prices to `returns.prices`."
        raise node.error(f"the price data have no column '{name}'", remedy)
    if name not in calendar.assets:
        frame = table.frame[[*calendar.assets, name]]
        try:
            calendar = align(frame, table.kind, calendar.frequency, followers=[name])
        except InputError as error:
            remedy = "Choose another, or a coarser `returns.frequency`."
            raise node.error(error.cause, remedy) from None
    column = calendar.assets.index(name)
    listed = calendar.listed[:, column]
    known = listed & (np.append(False, listed[:-1]) | (calendar.spans[:, column] > 0))
    returns = np.where(known, calendar.earned[:, column], np.nan)
    # Beside this column, a week that was dated by the Sunday before may move to its Monday.
    rows = calendar.dates.get_indexer(history.calendar.dates, method="bfill")
    return pd.Series(returns[rows], history.calendar.dates)


@dataclass(frozen=True, eq=False)
class BenchmarkSection:
    """Weights, or the index that they are fitted to once the assets and the dates are known."""

    node: Node
    name: str
    risky: Array  # which assets are not the riskless one
    weights: Schedule | None
    index: pd.Series | None = None

    @staticmethod
    def read(node: Node, reader: Reader, history: History | None) -> BenchmarkSection:
        axis = reader.axes["asset"]
        assets = axis.settle()
        risky = np.array([name != axis.riskless for name in assets])
        name = index_name(node)
        if name in assets:
            return BenchmarkSection(node, name, risky, constant(np.array(assets) == name))
        if name is not None:
            if name.lower().endswith(tuple(TABLE_SUFFIXES)):
                raise node.error(
                    f"'{name}' is taken for the name of an index, and looks like a file",
                    f"For weights, write {{file: {name}}}. For an index, add the file to "
                    "`returns.prices`, list your `assets`, and give the name of its column here.",
                )
            if history is None:
                raise node.error(
                    f"'{name}' is not an asset, and there are no price data to find it in",
                    f"Write `{EQUAL}`, or give weights by asset.",
                )
            return BenchmarkSection(node, name, risky, None, index_returns(node, history))
        if isinstance(node.value, str):
            return BenchmarkSection(node, "equal weights", risky, constant(risky / risky.sum()))
        weights = reader.schedule(node, WEIGHTS)
        totals = [("", item.sum()) for item in weights.items]
        if isinstance(weights, Dated):
            table = weights.table
            dates = [f" on {date} in {table.source}" for date in table.days]
            totals = list(zip(dates, table.values.sum(axis=1), strict=True))
        for when, total in totals:
            if abs(total - 1) > 5e-3 + 1e-5:
                raise node.error(
                    f"the benchmark's weights add up to {total:.4g}{when}",
                    "Give fractions that add up to 1.",
                )
        return BenchmarkSection(node, "the benchmark", risky, weights)

    def over(self, keep: Array, returns: pd.DataFrame | None, date: Day | None = None) -> Benchmark:
        """The benchmark over some of the assets. `returns` are the past ones of those at risk."""
        if self.weights is not None:
            weights = as_of(self.weights, date).map(
                lambda item: item[keep] / (item[keep].sum() or 1.0)
            )
            return Benchmark(name=self.name, weights=weights)
        assert self.index is not None and returns is not None
        fitted = self._fitted(returns.to_numpy(), self.index.reindex(returns.index).to_numpy())
        tracking = np.zeros(int(keep.sum()))
        tracking[self.risky[keep]] = fitted.weights[0]
        return replace(fitted, weights=constant(tracking))

    def _fitted(self, returns: Array, index: Array) -> Benchmark:
        """The weights, none negative, that tracked the index best, and what they left over."""
        from scipy.optimize import nnls

        known = np.isfinite(returns).all(axis=1) & np.isfinite(index)
        returns, index = returns[known], index[known]
        if len(index) < LEAST_RETURNS:
            raise self.node.error(
                f"'{self.name}' shares {len(index)} returns with the assets, and "
                f"{LEAST_RETURNS} are needed",
                "Use a longer history, or give the benchmark's weights.",
            )
        centred = returns - returns.mean(axis=0)
        weights, length = nnls(centred, index - index.mean(), maxiter=50 * centred.shape[1])
        freedom = max(len(index) - 1 - np.count_nonzero(weights), 1)
        return Benchmark(
            name=self.name,
            weights=constant(weights),
            residual_mean=float(index.mean() - returns.mean(axis=0) @ weights),
            residual_variance=float(length**2 / freedom),
            is_index=True,
        )
