"""Return models that are fitted to a config's price files."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from annotated_types import Ge

from mpo.data.estimation.estimate import Estimation, fit, sample, select
from mpo.data.prices.calendar import Calendar, align
from mpo.data.prices.forecasts import read_forecasts
from mpo.data.prices.options import ReadOptions
from mpo.data.prices.periods import Frequency
from mpo.data.prices.table import PriceTable, read_prices
from mpo.errors import InputError, suggest
from mpo.model.matrix import Array
from mpo.model.parameters import Configurable, ParameterError, constant
from mpo.model.returns.autoregressive import Autoregressive
from mpo.model.returns.base import ReturnModel
from mpo.model.returns.bootstrap import Bootstrap
from mpo.model.returns.lognormal import Lognormal
from mpo.model.returns.normal import Factor
from mpo.spec.node import Node
from mpo.spec.reader import Reader, keys


class Fitter(Configurable):
    """A `returns.model` that comes with `prices`. Its fields are further keys of `returns`."""

    registry: ClassVar[dict[str, Any]] = {}

    def fit(self, net: Array, estimation: Estimation, forecast: Array) -> ReturnModel:
        """From net returns, a row a date. `forecast` replaces the mean wherever it is not NaN."""
        raise NotImplementedError


class FitLognormal(Fitter):
    key = "history"

    def fit(self, net: Array, estimation: Estimation, forecast: Array) -> ReturnModel:
        if estimation.covariance == "factor":  # a lognormal would lose the factor structure
            fitted = fit(net, estimation)
            assert fitted.loadings is not None
            return Factor(
                mean=constant(np.where(np.isnan(forecast), fitted.mean, forecast)),
                loadings=constant(fitted.loadings.T),
                specific_variance=constant(fitted.specific),
            )
        with np.errstate(divide="ignore"):
            fitted = fit(np.log1p(net), estimation)
        assert fitted.covariance is not None
        wanted = np.log1p(forecast) - fitted.covariance.diagonal() / 2
        log_mean = np.where(np.isnan(forecast), fitted.mean, wanted)
        return Lognormal(log_mean=constant(log_mean), log_covariance=constant(fitted.covariance))


class FitBootstrap(Fitter):
    key = "bootstrap"

    def fit(self, net: Array, estimation: Estimation, forecast: Array) -> ReturnModel:
        if np.isnan(net).any() or estimation.covariance != "sample":
            raise ParameterError(
                "a bootstrap draws whole dates, with their own covariance",
                "Leave out `missing` and `covariance`.",
            )
        mean = np.where(np.isnan(forecast), fit(net, estimation).mean, forecast)
        return Bootstrap(gross=1 + net - net.mean(axis=0) + mean)


class FitAutoregressive(Fitter):
    """Least squares on the deviations from the mean, with `order` lags of every asset."""

    key = "autoregressive"
    order: Annotated[int, Ge(1)] = 1

    def fit(self, net: Array, estimation: Estimation, forecast: Array) -> ReturnModel:
        (dates, size), order = net.shape, self.order
        if np.isnan(net).any() or estimation.covariance == "factor":
            raise ParameterError(
                "an autoregression needs whole dates, and has a full covariance",
                "Leave out `missing: pairwise` and `covariance: factor`.",
            )
        if dates < (needed := order + 2 * (order * size + 1)):
            raise ParameterError(
                f"an autoregression of order {order} needs {needed:,} periods of returns, "
                f"and there are {dates:,}",
                "Lower `order`, or use a longer history or fewer assets.",
            )
        centred = net - net.mean(axis=0)
        past = np.hstack([centred[order - lag : -lag] for lag in range(1, order + 1)])
        slopes = np.linalg.lstsq(past, centred[order:])[0]
        noise = fit(centred[order:] - past @ slopes, estimation).covariance
        assert noise is not None
        return Autoregressive(
            mean=constant(np.where(np.isnan(forecast), fit(net, estimation).mean, forecast)),
            covariance=constant(noise * (len(past) - 1) / (len(past) - 1 - order * size)),
            matrices=constant(slopes.reshape(order, size, size).swapaxes(1, 2)),
            recent=constant(net[::-1][:order]),
        )


@dataclass(frozen=True, eq=False)
class History:
    node: Node
    table: PriceTable
    calendar: Calendar
    assets: tuple[str, ...]
    estimation: Estimation
    fitter: Fitter
    forecasts: pd.DataFrame | None

    @staticmethod
    def read(node: Node, reader: Reader) -> History:
        kind, rest = reader.choose(node, "history", Fitter.registry, "model for prices", by="model")
        groups = ReadOptions, Estimation, kind
        fields = rest.fields(
            ["prices", "forecasts", *(name for each in groups for name in keys(each))]
        )
        if "prices" not in fields:
            raise node.error(
                "the key 'prices' is missing", "Name a price file, a list of them, or a glob."
            )
        parts: list[Any] = [
            reader.build(
                each, rest.among({name: fields[name] for name in fields if name in keys(each)})
            )
            for each in groups
        ]
        options, estimation, fitter = parts
        table = read_prices(reader.sources.paths(fields["prices"]), options)
        axis, columns = reader.axes["asset"], list(map(str, table.frame.columns))
        axis.align(fields["prices"], columns, "the price data", partial=False, extra=True)
        forecasts = None
        if "forecasts" in fields:
            path = reader.sources.paths(fields["forecasts"])[0]
            forecasts = read_forecasts(path, ReadOptions(date_order=options.date_order))
            spelt = {name.casefold(): name for name in columns}
            known = {
                k: k if k in columns else spelt.get(k.casefold(), k) for k in forecasts.columns
            }
            if strangers := [name for name in known.values() if name not in columns]:
                cause = f"{path.name} has {', '.join(strangers[:6])}, which the price data lack"
                raise fields["forecasts"].error(cause, suggest(strangers[0], columns))
            forecasts = forecasts.rename(columns=known)
            if forecasts.columns.has_duplicates:
                raise fields["forecasts"].error(f"{path.name} names an asset twice", "Keep one.")
            axis.align(
                fields["forecasts"], list(forecasts.columns), path.name, partial=True, extra=True
            )
            forecasts = forecasts.reindex(columns=list(axis.settle())).ffill()
        try:
            calendar = align(table.frame[list(axis.settle())], table.kind, estimation.frequency)
        except InputError as error:
            raise fields.get("frequency", node).error(error.cause, error.remedy) from None
        return History(node, table, calendar, axis.settle(), estimation, fitter, forecasts)

    @property
    def returns(self) -> pd.DataFrame:
        """Each asset's net returns, with NaN where it has none."""
        return self.calendar.frame

    @property
    def frequency(self) -> Frequency:
        """The length of one period: daily, weekly, monthly, quarterly or yearly."""
        return self.calendar.frequency

    @property
    def per_year(self) -> float:
        return self.calendar.per_year

    def forecast(self, date: Any = None) -> Array:
        """The latest forecasts made on or before a date, with NaN where there is none."""
        known = None if self.forecasts is None else self.forecasts.loc[:date]
        if known is None or known.empty:
            return np.full(len(self.assets), np.nan)
        return np.asarray(known.iloc[-1], dtype=float)

    def fit(self, net: Array, forecast: Array) -> ReturnModel:
        try:
            return self.fitter.fit(net, self.estimation, forecast)
        except (InputError, ParameterError) as error:
            raise self.node.error(error.cause, error.remedy) from None

    @cached_property
    def _sample(self) -> tuple[pd.DataFrame, list[str]]:
        """The returns to estimate from. If the dates hold none, `select` says which would."""
        chosen = self.calendar.between(self.estimation.start, self.estimation.end)
        return sample(chosen if len(chosen.dates) > 1 else self.calendar, self.estimation.window)

    def backtest_warnings(self, past: Calendar, dates: pd.DatetimeIndex) -> list[str]:
        """Warnings for a back-test that reads the periods of `past`, and trades on `dates`."""
        return self.warnings()

    def model(self) -> tuple[ReturnModel, list[str]]:
        """The model of all the chosen history, and notes on the dates that it used."""
        try:
            chosen, notes = select(self._sample[0], self.estimation)
        except InputError as error:
            raise self.node.error(error.cause, error.remedy) from None
        end = self.estimation.end and pd.Timestamp(self.estimation.end)
        return self.fit(chosen.to_numpy(), self.forecast(end)), notes

    def warnings(self) -> list[str]:
        """The files' warnings, without those that concern only unused columns."""
        rows = min(int(self.returns.count().min()), self.estimation.window or 10**9)
        few = f"With {rows} returns for {len(self.assets)} assets, the model is mostly noise."
        unused = [str(name) for name in self.table.frame.columns if name not in self.assets]
        return [few] * (rows < min(max(len(self.assets), 12), 36)) + [
            text
            for text in self.table.warnings
            if not text.startswith(tuple(f"{name}{end}" for name in unused for end in ": "))
        ]
