"""Signals: forecasts of return that decay, and are renewed by shocks.

Each signal is a vector f with f' = Φ f + C e + s∘ξ, where e is the period's surprise in each return
over its standard deviation, and ξ is standard normal. It adds B f to the expected returns.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from mpo.model.matrix import Array, Matrix, square_root
from mpo.model.returns.base import ReturnModel


def persistence(half_life: float) -> float:
    """The share of a signal that is left after one period."""
    return float(0.5 ** (1 / half_life))


@dataclass(frozen=True, eq=False)
class Signal:
    name: str
    decay: Matrix  # Φ
    loadings: Matrix  # B
    on_surprise: Matrix  # C
    noise: Array  # s
    deviation: Array  # by asset, the stationary standard deviation of what it adds
    initial: Array | None = None  # None starts each path from the stationary distribution
    is_in_returns: bool = False  # whether it only restates the return model's own dependence
    details: Mapping[str, Any] = field(default_factory=dict)  # plain values, for the report

    @staticmethod
    def by_asset(
        name: str,
        half_life: float,
        strength: Array,
        correlation: float = 0.0,
        initial: Array | None = None,
    ) -> Signal:
        """An expected return for each asset. `correlation` is of its shock with that asset's."""
        size, kept = len(strength), persistence(half_life)
        shock = strength * np.sqrt(1 - kept**2)
        return Signal(
            name=name,
            decay=Matrix.of(np.full(size, kept)),
            loadings=Matrix.of(np.ones(size)),
            on_surprise=Matrix.of(shock * correlation) if correlation else Matrix((size, size)),
            noise=shock * np.sqrt(1 - correlation**2),
            deviation=strength,
            initial=initial,
        )

    @staticmethod
    def common(
        name: str,
        half_life: float,
        loadings: Array,
        covariance: Matrix,
        correlation: float = 0.0,
        initial: float | None = None,
    ) -> Signal:
        """One number of deviation 1 for all assets. `correlation` is with their summed return."""
        kept = persistence(half_life)
        shock = np.sqrt(1 - kept**2)
        total = np.sqrt(covariance.form(np.ones(len(loadings))))
        weights = np.sqrt(covariance.diag()) / (total or 1.0)
        return Signal(
            name=name,
            decay=Matrix.of(np.array([kept])),
            loadings=Matrix.of(loadings[:, None]),
            on_surprise=Matrix.of(shock * correlation * weights[None]),
            noise=np.array([shock * np.sqrt(1 - correlation**2)]),
            deviation=np.abs(loadings),
            initial=None if initial is None else np.array([initial]),
        )

    def __len__(self) -> int:
        return len(self.noise)

    @property
    def persistence(self) -> float:
        """The share that a period leaves of its slowest part."""
        if self.decay.is_diagonal:
            return float(np.abs(self.decay.diag()).max())
        return float(np.abs(np.linalg.eigvals(self.decay.array())).max())


@dataclass(frozen=True, eq=False)
class Signals:
    """All of a problem's signals. A state has their values side by side, in this order.

    `noise_correlation` has a row for each signal, and correlates the entries of ξ that belong to
    the same asset. It may be other than the identity only between signals of one length.
    """

    items: tuple[Signal, ...]
    noise_correlation: Array | None = None

    def __len__(self) -> int:
        return sum(map(len, self.items))

    def parts(self, values: Array) -> list[Array]:
        """Each signal's columns of some values."""
        return [values[..., columns] for columns in self._columns]

    @cached_property
    def _columns(self) -> list[slice]:
        ends = np.cumsum([0, *map(len, self.items)]).tolist()
        return [slice(start, stop) for start, stop in itertools.pairwise(ends)]

    def split(self, values: Array) -> dict[str, Array]:
        """The same, by the signals' names."""
        names = (each.name for each in self.items)
        return dict(zip(names, self.parts(values), strict=True))

    def describe(self) -> dict[str, dict[str, Any]]:
        """Each signal's mean strength and its details, as plain values."""
        return {s.name: {"strength": float(s.deviation.mean()), **s.details} for s in self.items}

    @property
    def mean_initial(self) -> Array:
        starts = [np.zeros(len(s)) if s.initial is None else s.initial for s in self.items]
        return np.concatenate(starts)

    def starting_at(self, values: Array) -> Signals:
        """The same signals, from known values."""
        pairs = zip(self.items, self.parts(values), strict=True)
        return replace(self, items=tuple(replace(each, initial=part) for each, part in pairs))

    def expected(self, values: Array, restating: bool | None = None) -> Array:
        """What they add to the expected returns. `restating` picks by `is_in_returns`."""
        total = np.zeros((*values.shape[:-1], self.items[0].loadings.shape[0]))
        for signal, part in zip(self.items, self.parts(values), strict=True):
            if restating in (None, signal.is_in_returns):
                total += signal.loadings.apply(part)
        return total

    @cached_property
    def loadings(self) -> Array:
        """B for all of them together, with a row for each asset."""
        return np.hstack([signal.loadings.array() for signal in self.items])

    @cached_property
    def decay(self) -> Matrix:
        """Φ for all of them together."""
        if all(signal.decay.is_diagonal for signal in self.items):
            return Matrix.of(np.concatenate([signal.decay.diag() for signal in self.items]))
        return Matrix.of(block_diag(*(signal.decay.array() for signal in self.items)))

    def decayed(self, values: Array) -> Array:
        """Their expected values one period later."""
        return self.decay.apply(values)

    def shocks(self, surprises: Array, normals: Array) -> Array:
        """C e + s∘ξ, from standardised surprises e and independent standard normals."""
        noises = self.parts(normals)
        if self.noise_correlation is not None:
            noises = _mixed(self._noise_root, noises)
        shocks = [
            signal.on_surprise.apply(surprises) + signal.noise * noise
            for signal, noise in zip(self.items, noises, strict=True)
        ]
        return np.concatenate(shocks, axis=-1)

    @cached_property
    def _noise_root(self) -> Array:
        assert self.noise_correlation is not None
        return _lower_root(self.noise_correlation)

    @cached_property
    def _stationary_roots(self) -> tuple[Array, Array]:
        """A stationary signal is a sum of past shocks. These give such sums their covariances."""
        kept = np.array([s.persistence if s.initial is None else 0.0 for s in self.items])
        overlap = 1 / (1 - np.outer(kept, kept))
        correlation = self.noise_correlation
        correlation = np.eye(len(kept)) if correlation is None else correlation
        return _lower_root(overlap), _lower_root(overlap * correlation)

    def draw_initial(self, generator: np.random.Generator, model: ReturnModel) -> Array:
        """One path's first values: the given ones, or a draw from the stationary distribution."""
        if all(signal.initial is not None for signal in self.items):
            return self.mean_initial
        returns = model.draw(generator, np.zeros(len(self.items), int))
        of_surprises, of_noise = self._stationary_roots
        surprises = of_surprises @ standardised(model, 0, returns - model.mean_at(0))
        noises = _mixed(of_noise, self.parts(generator.standard_normal(len(self))))
        starts = [
            signal.on_surprise.apply(surprise) + signal.noise * noise
            if signal.initial is None
            else signal.initial
            for signal, surprise, noise in zip(self.items, surprises, noises, strict=True)
        ]
        return np.concatenate(starts)


def standardised(model: ReturnModel, period: int, surprises: Array) -> Array:
    """Surprises in returns over their standard deviations; 0 for an asset with no risk."""
    deviations = np.sqrt(model.covariance_at(period).diag())
    return np.asarray(surprises / np.where(deviations > 0, deviations, np.inf))


def _lower_root(matrix: Array) -> Array:
    """A square L with L L' equal to a positive semidefinite matrix."""
    root = square_root(matrix).T
    return np.pad(root, ((0, 0), (0, len(matrix) - root.shape[1])))


def _mixed(root: Array, parts: Sequence[Array]) -> list[Array]:
    """Each row of `root` as a mix of the parts. Only parts of one length are mixed."""
    mixes = []
    for row, own in zip(root, parts, strict=True):
        pairs = zip(row, parts, strict=True)
        mixes.append(
            sum(w * part for w, part in pairs if abs(w) > 1e-12 and part.shape == own.shape)
        )
    return [np.asarray(mix) for mix in mixes]
