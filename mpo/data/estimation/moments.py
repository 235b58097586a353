"""Estimators of covariance from deviations about the mean.

`deviations` is rows x assets, with zeros where `known` is False. `known` is None if nothing is
missing, and `weights` is None if rows count equally.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np


def covariance(
    deviations: np.ndarray, known: np.ndarray | None, weights: np.ndarray | None
) -> np.ndarray:
    """The unbiased weighted covariance, Σ w x x' / (Σw - Σw²/Σw), each pair on its shared rows."""
    if known is None and weights is None:
        return deviations.T @ deviations / (len(deviations) - 1)
    roots = np.ones((len(deviations), 1)) if weights is None else np.sqrt(weights)[:, None]
    scaled = roots * deviations
    present = roots if known is None else roots * known
    total, squares = present.T @ present, (present**2).T @ present**2
    freedom = total - squares / np.maximum(total, 1e-300)
    estimate = scaled.T @ scaled / np.where(freedom > 1e-9 * total, freedom, np.inf)
    return estimate if known is None else _semidefinite(estimate)


def ledoit_wolf(deviations: np.ndarray, known: np.ndarray | None) -> np.ndarray:
    """(1 - s) S + s m I, with S = X'X / rows and m its mean variance (Ledoit and Wolf, 2004).

    The intensity s is the summed sampling variance of the entries of S over |S - m I|², at most 1.
    """
    counts = len(deviations) if known is None else np.maximum(known.T.astype(float) @ known, 1)
    sample = deviations.T @ deviations / counts
    squares = deviations**2
    noise = np.sum((squares.T @ squares / counts - sample**2) / counts)
    target = np.trace(sample) / len(sample) * np.eye(len(sample))
    distance = np.sum((sample - target) ** 2)
    intensity = np.clip(noise / distance, 0, 1) if distance > 0 else 0.0
    return (1 - intensity) * (
        sample if known is None else _semidefinite(sample)
    ) + intensity * target


def principal_factors(
    deviations: np.ndarray, known: np.ndarray | None, factors: int
) -> tuple[np.ndarray, np.ndarray]:
    """Loadings F on the leading principal components, and specific variances d.

    F F' + diag(d) has the sample variances on its diagonal. No array is larger than the data.
    """
    rows, assets = deviations.shape
    scaled = deviations / np.sqrt((rows if known is None else known.sum(axis=0)) - 1)
    factors = min(factors, rows - 1, assets)
    if rows <= assets:
        loadings = scaled.T @ _leading(scaled @ scaled.T, factors)[1]
    else:
        variances, directions = _leading(scaled.T @ scaled, factors)
        loadings = directions * np.sqrt(np.maximum(variances, 0))
    loadings = loadings * np.where(loadings.sum(axis=0) < 0, -1, 1)
    specific = np.sum(scaled**2, axis=0) - np.sum(loadings**2, axis=1)
    return loadings, np.maximum(specific, 0)


def _leading(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues, in falling order, and their vectors. Lanczos finds a few sooner."""
    if len(matrix) >= max(200, 10 * count) and count:
        from scipy.sparse.linalg import ArpackError, eigsh

        start = np.random.default_rng(0).standard_normal(len(matrix))
        with suppress(ArpackError):
            values, vectors = eigsh(matrix, count, which="LA", v0=start, tol=1e-12)
            return values[::-1], vectors[:, ::-1]
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def _semidefinite(estimate: np.ndarray) -> np.ndarray:
    """Remove the negative eigenvalues of the correlations, and keep the variances."""
    deviation = np.sqrt(np.diag(estimate))
    scale = np.where(deviation > 0, deviation, 1)
    values, vectors = np.linalg.eigh(estimate / np.outer(scale, scale))
    if values[0] >= 0:
        return estimate
    root = vectors * np.sqrt(np.maximum(values, 0))
    root *= (deviation / np.maximum(np.linalg.norm(root, axis=1), 1e-300))[:, None]
    return root @ root.T
