"""Each signal's scale, half-life and correlations, from its past values and the returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mpo.data.estimation import panel
from mpo.data.estimation.scores import LEAST_CHANGES, Estimate, Scores, decaying_sum
from mpo.errors import InputError
from mpo.model.matrix import Array
from mpo.model.signals import persistence

LEAST_RETURNS = 24  # dates with a value and the return after it, to estimate a scale from
_OWN_DEVIATION_FROM = 10  # values; an asset with fewer takes the deviation of all
_SAME_INFORMATION = 1e-8  # an eigenvalue of the signals' correlations
_LEAST_NOISE = 1e-3  # the share of a shock's variance that is its own


@dataclass(frozen=True, eq=False)
class Observed:
    """A signal's past values, and what is stated about it. None is to be estimated."""

    scores: Scores
    scale: float | None = None
    half_life: float | None = None
    correlation: float | None = None
    demean: bool = True
    from_prices: bool = False

    @property
    def least_returns(self) -> int:
        """How many returns its scale needs. A trend needs a half-life of them to form."""
        forming = self.half_life if self.from_prices and self.half_life else 0
        return max(LEAST_RETURNS, int(np.ceil(forming)))

    def returns_seen(self, returns: Array) -> Array:
        """By each date, how many dates' returns have followed a value."""
        followed = self.scores.known[:-1] & ~np.isnan(returns[1:])
        return np.append(0, np.cumsum(followed.any(axis=1)))

    def is_measurable(self, returns: Array) -> Array:
        """By each date, whether there is enough history to estimate its scale."""
        has_returns = self.returns_seen(returns) >= self.least_returns
        return np.asarray(has_returns & (self.scores.changes >= LEAST_CHANGES))

    def is_ready(self, returns: Array) -> Array:
        """By each date, whether there is enough history for whatever is not stated."""
        if self.scale is None:
            return self.is_measurable(returns)
        if self.half_life is None:
            return np.asarray(self.scores.changes >= LEAST_CHANGES)
        return np.asarray(self.scores.known.any(axis=1))


@dataclass(frozen=True, eq=False)
class SignalFit:
    """One signal's parameters.

    Attributes:
        half_life: In periods.
        scale: The expected return for one unit, as stated or after shrinking.
        raw_scale: The regression's slope, or None if the history cannot measure it.
        correlation: Of the shock to the return that it adds, with the asset's own surprise.
        levels: What is taken from each asset's values. NaN if that is not known yet.
        deviations: The usual size of each asset's values, less their level.
    """

    half_life: Estimate
    scale: float
    raw_scale: Estimate | None
    correlation: Estimate
    levels: Array
    deviations: Array

    @property
    def t_statistic(self) -> float | None:
        raw = self.raw_scale
        return raw.value / raw.stderr if raw and raw.stderr else None

    def expected(self, scores: Scores) -> Array:
        """What the signal adds to the expected return that follows each date."""
        return self.scale * scores.decayed(self.levels, self.half_life.value)


@dataclass(frozen=True, eq=False)
class JointFit:
    """The signals' parameters by name, and the correlations between their shocks by pair."""

    signals: dict[str, SignalFit]
    correlations: dict[tuple[str, str], Estimate]

    @cached_property
    def noise_correlation(self) -> Array:
        """Between the parts of the shocks that the assets' surprises do not explain."""
        names = list(self.signals)
        matrix = np.eye(len(names))
        for (first, second), between in self.correlations.items():
            with_returns = np.array([self.signals[n].correlation.value for n in (first, second)])
            own = 1 - with_returns**2
            if own.min() > _LEAST_NOISE:
                value = (between.value - with_returns.prod()) / np.sqrt(own.prod())
                matrix[names.index(first), names.index(second)] = np.clip(value, -1, 1)
        # Pairs that were measured on different dates need not fit together.
        excess = max(_LEAST_NOISE - np.linalg.eigvalsh(matrix)[0], 0.0)
        return np.asarray((matrix + excess * np.eye(len(names))) / (1 + excess))


class Estimator:
    """Estimates from all the dates that it is given. `returns[t]` ends at date t."""

    def __init__(self, signals: Mapping[str, Observed], returns: Array) -> None:
        self.signals = signals
        self.returns = returns
        self.half_lives: dict[str, Estimate] = {}
        self.levels: dict[str, Array] = {}
        self.values: dict[str, Array] = {}  # less their level, and decayed by their age
        self._as_seen: dict[str, Array] = {}  # the same, less the level known at each date
        for name, signal in signals.items():
            scores = signal.scores
            stated = signal.half_life
            half_life = scores.half_life(signal.demean) if stated is None else Estimate(stated)
            self.half_lives[name] = half_life
            self.levels[name] = scores.levels if signal.demean else np.zeros(returns.shape[1])
            self.values[name] = scores.decayed(self.levels[name], half_life.value)
            if signal.is_measurable(returns)[-1]:
                self._as_seen[name] = scores.decayed(scores.running_levels, half_life.value)

    def slopes(self, lag: int = 1) -> tuple[list[str], Array, Array]:
        """One regression of the return `lag` periods later on all the signals that allow it.

        Returns their names, their slopes, and the slopes' covariance.
        """
        outcome = self.returns[lag:]
        regressors = {}
        instruments = []
        for name, as_seen in self._as_seen.items():
            used = self.signals[name].scores.known[:-lag] & ~np.isnan(outcome)
            weights = panel.instrument(as_seen[:-lag], used)
            if not panel.is_weak(weights, panel.centred(self.values[name][:-lag], used)):
                regressors[name] = self.values[name][:-lag]
                instruments.append(weights)
        names = list(regressors)
        copies = _copies(names, instruments)
        if lag == 1 and any(self.signals[name].scale is None for name in copies):
            raise InputError(
                f"{' and '.join(copies)} carry the same information, so their scales cannot be "
                "told apart",
                remedy="Remove one of them.",
            )
        if copies or not names:
            return [], np.zeros(0), np.zeros((0, 0))
        return names, *panel.regress(outcome, list(regressors.values()), instruments)

    def fit(self) -> JointFit:
        names, slopes, covariance = self.slopes()
        errors = np.sqrt(covariance.diagonal())
        raw = {n: Estimate(float(slopes[k]), float(errors[k])) for k, n in enumerate(names)}
        scales = {name: signal.scale or 0.0 for name, signal in self.signals.items()}
        scales |= self._shrunk_scales(names, slopes, covariance)
        surprises = self.returns.copy()
        for name, estimate in raw.items():
            surprises[1:] -= estimate.value * self.values[name][:-1]
        surprises = panel.standardised(surprises, ~np.isnan(surprises))
        signs = {}
        fits = {}
        for name in self.signals:
            direction = scales[name] or (raw[name].value if name in raw else 1.0)
            signs[name] = -1.0 if direction < 0 else 1.0
            fits[name] = SignalFit(
                half_life=self.half_lives[name],
                scale=scales[name],
                raw_scale=raw.get(name),
                correlation=self._with_surprises(name, surprises, signs[name], raw.get(name)),
                levels=self.levels[name],
                deviations=self._deviations(name),
            )
        correlations = {}
        for first, second in combinations(self.signals, 2):
            between = self._between(first, second, signs[first] * signs[second])
            correlations[first, second] = between
            correlations[second, first] = between
        return JointFit(fits, correlations)

    def _shrunk_scales(
        self, names: Sequence[str], slopes: Array, covariance: Array
    ) -> dict[str, float]:
        """The scales that are not stated, given those that are."""
        free = np.array([self.signals[name].scale is None for name in names], bool)
        if not free.any():
            return {}
        errors = np.sqrt(covariance.diagonal())
        noise = covariance / np.outer(errors, errors)
        stated = np.array([self.signals[name].scale or 0.0 for name in names])
        statistics = (slopes - stated) / errors
        gain = np.linalg.solve(noise[~free][:, ~free], noise[~free][:, free]).T
        given_stated = statistics[free] - gain @ statistics[~free]
        left = noise[free][:, free] - gain @ noise[~free][:, free]
        scales = errors[free] * panel.shrunk(given_stated, left)
        return dict(zip(np.array(names)[free].tolist(), scales.tolist(), strict=True))

    def _deviations(self, name: str) -> Array:
        scores = self.signals[name].scores
        squares = (scores.values - self.levels[name]) ** 2
        has_own = scores.fresh.sum(axis=0) >= _OWN_DEVIATION_FROM
        own = panel.asset_means(squares, scores.fresh)
        return np.sqrt(np.where(has_own, own, squares[scores.fresh].mean()))

    def _with_surprises(
        self, name: str, surprises: Array, sign: float, slope: Estimate | None
    ) -> Estimate:
        signal = self.signals[name]
        if signal.correlation is not None:
            return Estimate(signal.correlation)
        if signal.from_prices:  # its shock is the surprise itself
            return Estimate(sign)
        half_life = self.half_lives[name].value
        summed = decaying_sum(surprises, persistence(half_life))
        found = self._of_shocks(name, sign * summed, half_life, ~np.isnan(self.returns))
        if slope is None or found.stderr is None:
            return found
        value = found.value - self._unseen_effect(name, sign * slope.value)
        stderr = np.hypot(found.stderr, self._unseen_effect(name, slope.stderr or 0.0))
        return Estimate(float(np.clip(value, -1, 1)), float(stderr))

    def _unseen_effect(self, name: str, slope: float) -> float:
        """The correlation that comes of shocks which move returns before the next value is seen."""
        kept = persistence(self.half_lives[name].value)
        ages = np.arange(max(round(self.signals[name].scores.usual_gap), 1))
        weights = kept ** (2 * ages)
        shock = self._deviations(name).mean() * np.sqrt(1 - kept**2)
        effect = slope * shock / np.nanstd(self.returns)
        return float(effect * (ages[1:] @ weights[:-1]) * kept / weights.sum())

    def _between(self, first: str, second: str, sign: float) -> Estimate:
        if self.signals[first].from_prices and self.signals[second].from_prices:
            return Estimate(sign)
        pair = sorted([first, second], key=lambda name: self.signals[name].scores.usual_gap)
        finer, coarser = pair
        half_life = self.half_lives[finer].value
        known = self.signals[finer].scores.known
        return self._of_shocks(coarser, sign * self.values[finer], half_life, known)

    def _of_shocks(self, name: str, other: Array, other_half_life: float, known: Array) -> Estimate:
        """The correlation of one period's shocks to a signal and to another decaying series.

        Both are measured from each of the signal's values to its next. It is 0 if those are few.
        """
        scores = self.signals[name].scores
        rows = scores.previous_rows
        used = scores.renewed & known[1:] & np.take_along_axis(known, rows, axis=0)
        if used.any(axis=1).sum() < LEAST_CHANGES:
            return Estimate(0.0)
        own_kept = persistence(self.half_lives[name].value)
        other_kept = persistence(other_half_life)
        own = scores.values - self.levels[name]
        own_shocks = own[1:] - own_kept ** np.diff(scores.made, axis=0) * own[:-1]
        elapsed = scores.times[1:, None] - scores.times[rows]
        other_shocks = other[1:] - other_kept**elapsed * np.take_along_axis(other, rows, axis=0)
        value, stderr = panel.correlation(own_shocks, other_shocks, used)
        # Over a gap the two weigh each period's shock differently, which dilutes the correlation.
        ages = np.arange(max(round(scores.usual_gap), 1))
        own_weights = own_kept**ages
        other_weights = other_kept**ages
        sizes = np.linalg.norm(own_weights) * np.linalg.norm(other_weights)
        dilution = float(own_weights @ other_weights / sizes)
        return Estimate(float(np.clip(value / dilution, -1, 1)), stderr / dilution)


def _copies(names: Sequence[str], columns: Sequence[Array]) -> list[str]:
    """The names of any columns of which one is a mix of the others."""
    if len(names) < 2:
        return []
    products = np.array([[np.vdot(first, second) for second in columns] for first in columns])
    sizes = np.sqrt(products.diagonal())
    eigenvalues, vectors = np.linalg.eigh(products / np.outer(sizes, sizes))
    if eigenvalues[0] > _SAME_INFORMATION:
        return []
    return [name for name, weight in zip(names, vectors[:, 0], strict=True) if abs(weight) > 1e-3]
