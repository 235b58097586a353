"""Return models that are fitted to a config's price files."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd
from annotated_types import Ge

from mpo.data.estimation.estimate import Estimation, fit, sample, select
from mpo.data.estimation.liquidity import dollar_volumes, volatilities
from mpo.data.estimation.scores import Scores
from mpo.data.estimation.signal_checks import decaying_forecasts
from mpo.data.prices.calendar import Calendar, align
from mpo.data.prices.forecasts import Forecasts, read_forecasts
from mpo.data.prices.layouts import NoSuchFieldError
from mpo.data.prices.options import ReadOptions
from mpo.data.prices.periods import Frequency, known_until
from mpo.data.prices.table import PriceTable, read_prices
from mpo.errors import InputError, suggest
from mpo.model.matrix import Array
from mpo.model.parameters import Configurable, ParameterError, constant
from mpo.model.returns.autoregressive import Autoregressive
from mpo.model.returns.base import ReturnModel
from mpo.model.returns.bootstrap import Bootstrap
from mpo.model.returns.lognormal import Lognormal
from mpo.model.returns.normal import Factor
from mpo.spec.dated import Day
from mpo.spec.node import Node
from mpo.spec.own_moments import OwnMoments, own_keys
from mpo.spec.reader import Reader, keys
from mpo.spec.template import Template
from mpo.spec.time_units import Period

LENGTHS = "window", "half_life"  # keys that may be in days, which the prices must first define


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
    """A config's price files and forecasts, and the return model that is fitted to them.

    Attributes:
        node: The `returns` section.
        table: Every column of the price files.
        calendar: The assets' returns. Other columns have no part in it.
        today: The last date whose forecasts are known, outside a back-test.
        forecasts: The user's expected returns, with a column for each asset, if there are any.
        own: The user's mean or risk model, which takes the place of the estimate.
    """

    node: Node
    table: PriceTable
    calendar: Calendar
    assets: tuple[str, ...]
    estimation: Estimation
    fitter: Fitter
    today: pd.Timestamp
    forecasts: Forecasts | None
    own: Template[OwnMoments] | None = None

    @staticmethod
    def read(node: Node, reader: Reader, index: str | None = None) -> History:
        """Read the `returns` section and its files. `index` is an asset only if it is listed."""
        kind, rest = reader.choose(node, "history", Fitter.registry, "model for prices", by="model")
        groups = ReadOptions, Estimation, kind
        others = ["prices", "forecasts", "forecast_options", *keys(OwnMoments)]
        fields = rest.fields([*others, *(name for each in groups for name in keys(each))])
        stated = rest.among({name: fields.pop(name) for name in own_keys(fields)})
        if "prices" not in fields:
            raise node.error(
                "the key 'prices' is missing", "Name a price file, a list of them, or a glob."
            )

        def built(group: Any, *left_out: str) -> Any:
            names = [name for name in fields if name in keys(group) and name not in left_out]
            return reader.build(group, rest.among({name: fields[name] for name in names}))

        options, fitter = built(ReadOptions), built(kind)
        frequency = built(Estimation, *LENGTHS).frequency
        if frequency is None and reader.period is not None:
            frequency = reader.period.frequency
        table, forecast_options = _read_table(fields, options, reader)
        axis = reader.axes["asset"]
        columns = list(map(str, table.frame.columns))
        if axis.names is None and index in columns:
            axis.names = tuple(name for name in columns if name != index)
            axis.chosen = True
        axis.align(fields["prices"], columns, "the price data", partial=False, extra=True)
        assets = axis.settle()
        frame = table.frame[list(assets)].dropna(how="all")
        try:
            calendar = align(frame, table.kind, frequency)
        except InputError as error:
            raise fields.get("frequency", node).error(error.cause, error.remedy) from None
        if reader.period is not None and reader.period.frequency != calendar.frequency:
            raise fields.get("frequency", node).error(
                f"the returns are {calendar.frequency}, and a period is {reader.period.frequency}",
                "Make `period` and `returns.frequency` agree, or remove `period`.",
            )
        reader.period = Period(calendar.frequency, calendar.per_year)
        estimation = built(Estimation)
        today = pd.Timestamp(estimation.end) if estimation.end else known_until(frame)
        forecasts = None
        if "forecasts" in fields:
            paths = reader.sources.paths(fields["forecasts"])
            read = read_forecasts(paths, forecast_options, per_year=calendar.per_year, today=today)
            forecasts = _for_assets(read, assets, columns, fields["forecasts"])
        history = History(node, table, calendar, assets, estimation, fitter, today, forecasts)
        reader.history = reader.history or history
        if not stated.value:
            return history
        own = reader.build(OwnMoments, stated)
        if own.has_risk and not isinstance(fitter, FitLognormal):
            raise node.error(
                f"the {fitter.key} model has its own covariance", "Use `model: history`."
            )
        if own.has_risk and "covariance" in fields:
            raise fields["covariance"].error("a factor model is given too", "Keep one.")
        return replace(history, own=Template(lambda _: own, reader, 1.0))

    def trailing(self, what: str, window: int | None) -> pd.DataFrame:
        """Each asset's "volume" in dollars or its "volatility", as known at each date."""
        if (what, window) not in self._trailing:
            self._trailing[what, window] = (
                dollar_volumes(self.table, self.calendar, window)
                if what == "volume"
                else volatilities(self.calendar, window)
            )
        return self._trailing[what, window]

    @cached_property
    def _trailing(self) -> dict[tuple[str, int | None], pd.DataFrame]:
        return {}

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
        """How many periods a year has."""
        return self.calendar.per_year

    def forecast(self, date: pd.Timestamp | Day | None = None) -> Array:
        """The latest forecasts made by a date, by default today, with NaN where there is none."""
        if self.forecasts is None:
            return np.full(len(self.assets), np.nan)
        if date is not None and self.forecasts.undated:
            raise self.node.error(
                "a back-test cannot use forecasts that have no date",
                "Add a `date` column with the day on which each was made.",
            )
        return self.forecasts.known_on(self.today if date is None else pd.Timestamp(date))

    def fit(
        self, net: Array, forecast: Array, keep: Array | None = None, date: Day | None = None
    ) -> ReturnModel:
        """The model of these net returns, a row a date, with `forecast` for the means it gives.

        The columns are the assets in `keep`. The user's own moments are those as of `date`.
        """
        own = self.own.at(1.0, keep, date) if self.own else OwnMoments()
        forecast = own.means(forecast)
        try:
            if own.has_risk:
                if np.isnan(forecast).any():
                    estimated = fit(net, self.estimation, with_risk=False).mean
                    forecast = np.where(np.isnan(forecast), estimated, forecast)
                return own.model(forecast)
            return self.fitter.fit(net, self.estimation, forecast)
        except (InputError, ParameterError) as error:
            raise self.node.error(error.cause, error.remedy) from None

    @property
    def estimated_from(self) -> pd.DataFrame:
        """The net returns that the model is fitted to."""
        return self._selected[0]

    def model(self, net: Array | None = None) -> tuple[ReturnModel, list[str]]:
        """The model of all the chosen history, or of `net` in its place, and notes on its dates."""
        chosen, notes = self._selected
        rows = self.calendar.dates.get_indexer(chosen.index)
        if joined := np.count_nonzero((self.calendar.spans[rows] > 1).any(axis=1)):
            notes = [*notes, f"Returns are compounded across a holiday in {joined:,} periods."]
        if self.own is not None and self.own.at(1.0).has_risk:
            notes = [note for note in notes if "is singular" not in note]
            notes.append("The covariance is the config's own, and is not estimated.")
        if self.forecasts is not None:
            notes = notes + self.forecasts.note(self.today)
        return self.fit(chosen.to_numpy() if net is None else net, self.forecast()), notes

    def warnings(self) -> list[str]:
        """Doubts about the assets and dates that `model` uses, the most important first."""
        chosen, _ = self._selected
        found = []
        if self.forecasts is not None:
            if self.estimation.end is None:
                found += self.forecasts.unused(self.today)
            elif np.isnan(self.forecast()).all():
                found.append("No forecast is used, as all are dated after `returns.end`.")
            today = pd.DatetimeIndex([self.today])
            found += self.forecasts.incredible(today, chosen)
            found += self.forecasts.stale(today, self.frequency)
        return found + self._sample[1] + self._data_warnings(chosen)

    def decay_warnings(self, horizon: int | None, date: pd.Timestamp) -> list[str]:
        """A warning if the forecasts made by a date have decayed within the horizon."""
        dates = self.calendar.between(None, date).dates
        if self.forecasts is None or not len(dates):
            return []
        return decaying_forecasts(Scores.dated(self.forecasts.frame, dates, self.per_year), horizon)

    def backtest_warnings(self, past: Calendar, dates: pd.DatetimeIndex) -> list[str]:
        """Doubts for a back-test that reads the periods of `past`, and trades on `dates`."""
        returns, found = sample(past, None)
        if self.forecasts is not None:
            if np.isnan(self.forecast(dates[-1])).all():
                found.append(f"No forecast is used, as all are dated after {dates[-1]:%Y-%m-%d}.")
            found += self.forecasts.incredible(dates, returns)
            found += self.forecasts.stale(dates, self.frequency)
        return found + self._data_warnings(returns)

    @cached_property
    def _sample(self) -> tuple[pd.DataFrame, list[str]]:
        """The returns within the chosen dates. If those hold none, `select` says which would."""
        chosen = self.calendar.between(self.estimation.start, self.estimation.end)
        if len(chosen.dates) < 2:
            return sample(self.calendar, None)
        return sample(chosen, self.estimation.window)

    @cached_property
    def _selected(self) -> tuple[pd.DataFrame, list[str]]:
        try:
            return select(self._sample[0], self.estimation)
        except InputError as error:
            raise self.node.error(error.cause, error.remedy) from None

    def _data_warnings(self, returns: pd.DataFrame) -> list[str]:
        """Doubts about the prices behind these returns."""
        count = int(returns.count().min())
        size = len(self.assets)
        found = []
        if count < min(max(size, 12), 36):
            found.append(f"With {count} returns for {size} assets, the model is mostly noise.")
        found += self.calendar.warnings
        first_row = self.calendar.dates.get_loc(returns.index[0])
        start_row = first_row - max(self.calendar.spans[first_row].max(), 1)
        after = self.calendar.dates[start_row] if start_row >= 0 else None
        found += self.table.warnings_about(self.assets, after, returns.index[-1])
        return found + (self.forecasts.warnings if self.forecasts else [])


def _read_table(
    fields: dict[str, Node], options: ReadOptions, reader: Reader
) -> tuple[PriceTable, ReadOptions]:
    """The price files, and the options for reading the forecasts.

    Those share the prices' order of dates, and take a `field` that the prices do not have.
    """
    own = ReadOptions()
    if "forecast_options" in fields:
        own = reader.build(ReadOptions, fields["forecast_options"])
    own = replace(own, date_order=own.date_order or options.date_order)
    paths = reader.sources.paths(fields["prices"])
    try:
        return read_prices(paths, options), own
    except NoSuchFieldError as missing:
        if "forecasts" not in fields or own.field:
            raise
        own = replace(own, field=options.field)
        try:
            read_forecasts(reader.sources.paths(fields["forecasts"]), own)
        except InputError:
            raise missing from None
    return read_prices(paths, replace(options, field=None)), own


def _for_assets(
    forecasts: Forecasts, assets: tuple[str, ...], columns: list[str], node: Node
) -> Forecasts:
    """The forecasts with a column for each asset. Each must name a column of the price data."""
    spellings = {name.casefold(): name for name in columns} | {name: name for name in columns}
    frame = forecasts.frame.rename(
        columns=lambda name: spellings.get(name) or spellings.get(name.casefold(), name)
    )
    if strangers := [name for name in frame.columns if name not in columns]:
        cause = f"the forecasts have {', '.join(strangers[:6])}, which the price data lack"
        raise node.error(cause, suggest(strangers[0], columns))
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise node.error(f"the forecasts spell {name} in two ways", "Keep to one.")
    return replace(forecasts, frame=frame.reindex(columns=list(assets)).dropna(how="all"))
