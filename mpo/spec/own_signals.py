"""The user's own signals, estimated today or at any date of a back-test."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mpo.data.estimation import panel, signal_checks
from mpo.data.estimation.scores import DAYS_IN_YEAR, LEAST_CHANGES, Scores
from mpo.data.estimation.signals import Estimator, JointFit, Observed
from mpo.data.prices.periods import day_numbers
from mpo.errors import InputError
from mpo.model.matrix import Array
from mpo.model.signals import Signal, Signals
from mpo.spec.history import History
from mpo.spec.node import Node
from mpo.spec.reader import Reader
from mpo.spec.signal_sources import SignalSource

REFITS_PER_DOUBLING = 16  # of the length of the history, in a back-test
LARGEST_ADDITION = 0.5  # to one period's expected return
MOST_EXPLAINED = 0.5  # of the variance of returns; more must be look-ahead


@dataclass(frozen=True, eq=False)
class _Record:
    """The signals' values and the risky assets' returns, on the same dates."""

    dates: pd.DatetimeIndex
    returns: Array
    signals: dict[str, Observed]

    def until(self, row: int) -> Estimator:
        """An estimator that knows nothing after this row."""
        rows = slice(row + 1)
        signals = {n: replace(s, scores=s.scores.part(rows)) for n, s in self.signals.items()}
        return Estimator(signals, self.returns[rows])

    def explained(self, fit: JointFit, assets: pd.Index) -> pd.DataFrame:
        """What the signals had added to the expectation of each date's return."""
        added = np.zeros(self.returns.shape)
        for name, signal in self.signals.items():
            added[1:] += fit.signals[name].expected(signal.scores)[:-1]
        return pd.DataFrame(added, self.dates, assets)


class OwnSignals:
    """The entries of `signals` that have past values. Rows count from `returns.start`."""

    def __init__(self, node: Node, reader: Reader, history: History | None) -> None:
        self._node = node
        self._history = history
        self._per_year = reader.period.per_year if reader.period else None
        axis = reader.axes["asset"]
        self._is_risky = np.array([name != axis.riskless for name in axis.settle()])
        self._assets = pd.Index(axis.settle())[self._is_risky]
        self._sources = {
            name: SignalSource.read(child, reader, list(self._assets), history)
            for name, child in node.fields().items()
        }
        self._refits: dict[int, JointFit] = {}
        self._last_explained: tuple[JointFit, pd.DataFrame] | None = None

    def _record(self, today: pd.Timestamp | None) -> _Record:
        """Up to today, or for a back-test with no such limit."""
        times = None
        if self._history is None:  # the files' own dates are all that there is
            frames = [each.frame for each in self._sources.values() if each.frame is not None]
            dates = pd.DatetimeIndex(np.unique(np.concatenate([each.index for each in frames])))
            returns = np.full((len(dates), len(self._assets)), np.nan)
            if self._per_year is not None:
                times = day_numbers(dates) * self._per_year / DAYS_IN_YEAR
        else:
            calendar = self._history.calendar.between(self._history.estimation.start, today)
            if not len(calendar.dates):
                self._history.estimated_from  # noqa: B018 - it says which dates have returns
            dates = calendar.dates
            columns = [calendar.assets.index(name) for name in self._assets]
            spanning = calendar.returns[:, columns]
            # A return across a holiday began before the last value was made.
            returns = np.where(calendar.spans[:, columns] == 1, spanning, np.nan)
        signals = {}
        for name, source in self._sources.items():
            known = source.known
            if source.frame is None:
                assert known.half_life is not None
                scores = Scores.of_returns(spanning, known.half_life)
            else:
                frame = source.frame
                if source.is_undated and self._history is None:
                    frame = frame.ffill().tail(1).set_axis(dates[-1:])
                scores = Scores.dated(frame, dates, self._per_year, today, times)
            demean = known.scale is None if known.demean is None else known.demean
            signals[name] = Observed(scores, **(asdict(known) | {"demean": demean}))
        return _Record(dates, returns, signals)

    def _first_ready(self, record: _Record, last: int) -> int:
        """The first row at which every signal has enough history. It must not be after `last`."""
        firsts = []
        for name, signal in record.signals.items():
            ready = signal.is_ready(record.returns)[: last + 1]
            if not ready.any():
                raise self._too_little(name, record, last)
            firsts.append(int(ready.argmax()))
        return max(firsts)

    def _too_little(self, name: str, record: _Record, row: int) -> InputError:
        source = self._sources[name]
        signal = record.signals[name]
        date = f"{record.dates[row]:%Y-%m-%d}"
        if source.frame is not None and not signal.scores.known[row].any():
            return source.node.error(
                f"the signal starts on {source.frame.index[0]:%Y-%m-%d}, and is needed by {date}",
                "Add earlier values, or later prices.",
            )
        changes = signal.scores.changes[row]
        if source.frame is not None and changes < LEAST_CHANGES:
            return source.node.error(
                f"the signal has too little history: from {record.dates[0]:%Y-%m-%d} to {date} "
                f"its values change on {changes} dates, and estimates need {LEAST_CHANGES}",
                "Add earlier values, or state `scale` and `half_life`.",
            )
        return source.node.error(
            f"the signal has too little history: by {date}, "
            f"{signal.returns_seen(record.returns)[row]:,} returns follow its values, and its "
            f"scale needs {signal.least_returns:,}",
            "Use a longer history, or state `scale`.",
        )

    def _fitted(self, estimator: Estimator) -> JointFit:
        try:
            return estimator.fit()
        except InputError as error:
            raise self._node.error(error.cause, error.remedy) from None

    def _signals(self, record: _Record, fit: JointFit, row: int, keep: Array) -> Signals:
        """The signals of the assets in `keep`, starting from their values at a row."""
        items = []
        for name, own in fit.signals.items():
            latest = record.signals[name].scores.part(slice(row, row + 1))
            strength = np.zeros(len(keep))
            strength[self._is_risky] = abs(own.scale) * own.deviations * latest.known[0]
            initial = np.zeros(len(keep))
            initial[self._is_risky] = own.expected(latest)[0]
            largest = max(strength.max(), np.abs(initial).max())
            if self._sources[name].known.scale is not None and largest > LARGEST_ADDITION:
                raise self._sources[name].node.error(
                    f"the signal adds {largest:.0%} to a period's return",
                    "Give `scale` as the return for one unit: 3 bp, or 1% for percentages.",
                )
            half_life = own.half_life.value
            correlation = own.correlation.value
            items.append(
                Signal.by_asset(name, half_life, strength[keep], correlation, initial[keep])
            )
        return Signals(tuple(items), fit.noise_correlation if len(items) > 1 else None)

    @cached_property
    def _today(self) -> tuple[_Record, JointFit]:
        record = self._record(self._history.today if self._history else None)
        last = len(record.dates) - 1
        self._first_ready(record, last)
        return record, self._fitted(record.until(last))

    def today(self) -> Signals:
        """The signals as all the history shows them, with the estimates in their `details`."""
        record, fit = self._today
        last = len(record.dates) - 1
        signals = self._signals(record, fit, last, np.ones(len(self._is_risky), bool))
        details = self._details(record.until(last), fit)
        items = tuple(replace(each, details=details[each.name]) for each in signals.items)
        return replace(signals, items=items)

    def _details(self, estimator: Estimator, fit: JointFit) -> dict[str, dict[str, Any]]:
        curves = signal_checks.decay_curves(estimator)
        details = {}
        for name, own in fit.signals.items():
            source = self._sources[name]
            others = {b: each for (a, b), each in fit.correlations.items() if a == name}
            parameters = "scale", "half_life", "correlation"
            details[name] = {
                "source": source.label,
                "stated": [key for key in parameters if getattr(source.known, key) is not None],
                "half_life": own.half_life.value,
                "half_life_stderr": own.half_life.stderr,
                "scale": own.scale,
                "scale_stderr": own.raw_scale.stderr if own.raw_scale else None,
                "raw_scale": own.raw_scale.value if own.raw_scale else None,
                "t_statistic": own.t_statistic,
                "correlation": own.correlation.value,
                "correlation_stderr": own.correlation.stderr,
                "correlations": {other: each.value for other, each in others.items()},
                "correlations_stderr": {other: each.stderr for other, each in others.items()},
                "observations": int(estimator.signals[name].scores.fresh.sum()),
                "decay": curves[name],
            }
        return details

    def warnings(self) -> list[str]:
        """Doubts about today's signals."""
        record, fit = self._today
        found = self._doubts(record.until(len(record.dates) - 1), fit, record.dates)
        if self._history is None or self._history.estimation.end is not None:
            return found
        for name, source in self._sources.items():
            if source.frame is not None and source.frame.index[-1] > self._history.today:
                last = f"{source.frame.index[-1]:%Y-%m-%d}"
                found.append(
                    f"The signal '{name}' has values up to {last}, and those after the last "
                    "price are not used. If they are known by now, update the prices, or set "
                    f"`returns.end: {last}`."
                )
        return found

    def _doubts(self, estimator: Estimator, fit: JointFit, dates: pd.DatetimeIndex) -> list[str]:
        found = signal_checks.doubts(estimator, fit)
        assets = self._assets.to_numpy()
        for name, source in self._sources.items():
            scores = estimator.signals[name].scores
            found += signal_checks.outliers(name, scores, dates, assets)
            found += signal_checks.gaps_in_cover(name, scores, assets)
            found += source.warnings
        return found

    def unpredictable(self, past: pd.DataFrame, row: int | None = None) -> Array:
        """Net returns less what the signals foresaw, with the same means as before.

        The estimates are today's, or those in force at a row of a back-test. Signals that foresaw
        nothing, or incredibly much, leave the returns as they are.
        """
        record, fit = self._today if row is None else (self._walk, self._fit_at(row))
        if self._last_explained is None or self._last_explained[0] is not fit:
            self._last_explained = fit, record.explained(fit, self._assets)
        added = self._last_explained[1].reindex(past.index, columns=past.columns).to_numpy()
        added = np.nan_to_num(added)
        net = past.to_numpy()
        used = ~np.isnan(net)
        left = net - panel.centred(added, used)
        variance_left = np.sum(panel.centred(left, used) ** 2)
        variance = np.sum(panel.centred(net, used) ** 2)
        is_credible = (1 - MOST_EXPLAINED) * variance < variance_left < variance
        return np.asarray(left if is_credible else net)

    @cached_property
    def _walk(self) -> _Record:
        for source in self._sources.values():
            if source.is_undated:
                raise source.node.error(
                    "a back-test cannot use values that have no date",
                    "Add a `date` column with the day on which each was known.",
                )
        return self._record(None)

    def first_row(self, last: int) -> int:
        """The first row at which a back-test can use the signals. It must trade by row `last`."""
        return self._first_ready(self._walk, last)

    @cached_property
    def _first(self) -> int:
        return self.first_row(len(self._walk.dates) - 1)

    def _fit_at(self, row: int) -> JointFit:
        """The latest refit. They grow rarer as the history grows, and a new date adds less."""
        interval = 1 << max((row // REFITS_PER_DOUBLING).bit_length() - 1, 0)
        refit = max(row - row % interval, self._first)
        assert refit <= row
        if refit not in self._refits:
            self._refits[refit] = self._fitted(self._walk.until(refit))
        return self._refits[refit]

    def at_date(self, row: int, keep: Array) -> Signals:
        """For the assets in `keep`, from nothing that is dated after a row."""
        return self._signals(self._walk, self._fit_at(row), row, keep)

    def backtest_findings(self, row: int) -> tuple[dict[str, dict[str, Any]], list[str]]:
        """The estimates as of a back-test's last row, and the doubts about them."""
        estimator = self._walk.until(row)
        fit = self._fitted(estimator)
        everything = np.ones(len(self._is_risky), bool)
        details = self._details(estimator, fit)
        for signal in self._signals(self._walk, fit, row, everything).items:
            details[signal.name]["strength"] = float(signal.deviation.mean())
        return details, self._doubts(estimator, fit, self._walk.dates)
