"""Trading on signals: certified gaps, large problems, and a back-test against cvxportfolio."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import mpo
from benchmarks import markets
from benchmarks.backtest import CAPITAL, peer, shares_of_wealth
from benchmarks.harness import Finished, Row, certified_gap, command, duration, size
from mpo.experiment.examples import example

# ADP's profit and certified gap in a separate prototype of the same methods.
REFERENCE = {
    "one-asset": "$29,118 (the optimum, on a grid), gap 0.60%",
    "spread": "$469,342 ± 591, gap 0.96%",
    "impact": "$493,914 ± 577, gap 0.15%",
    "reversal": "$356,613 ± 500, gap 0.97%",
    "long-only": "$151,066 ± 200, gap 2.17%",
    "impact-long-only": "$165,200 ± 199, gap 0.96%",
    "account": "$356,338 ± 536, gap 0.52%",
}

# The back-test's market and problem.
ASSETS = 10
WINDOW = 250  # days from which the covariance is estimated
HALF_LIFE = 5
DECAY = 0.5 ** (1 / HALF_LIFE)
STRENGTH = 0.001
AVERSION = 10
HORIZON = 20
COSTS = {"spread": 0.0005, "impact": 0.005}


def _run(config: object) -> Finished:
    line = ["--policy", "adp", "--paths", size(1000, 32), "--jobs", 2, "--json"]
    return command("run", config, *line)


def _outcome(run: dict) -> str:
    entry = run["policies"]["adp"]
    profit = run["measure"]["offset"] - entry["cost"]
    return f"${profit:,.0f} ± {entry['stderr']:,.0f}, gap {certified_gap(run, 'adp')}"


def shipped(name: str) -> Iterator[Row]:
    finished = _run(example(f"signals/{name}"))
    reference = f"reference {REFERENCE[name]}"
    yield Row(f"`signals/{name}`", duration(finished.seconds), reference, _outcome(finished.json))


def at_scale(assets: int, factors: int | None) -> Iterator[Row]:
    """As signals/impact.yaml. Without `factors`, mpo is given a dense covariance."""
    loadings, specific = markets.daily_risk(assets, factors or 1)
    returns = {"model": "factor", "loadings": loadings, "specific_variance": specific**2}
    if factors is None:
        returns = {"model": "normal", "covariance": loadings.T @ loadings + np.diag(specific**2)}
    config = {
        "horizon": size(120, 6),
        "capital": CAPITAL,
        "terminal": "hold",
        "returns": returns | {"mean": 0},
        "signals": {
            "slow": {"half_life": 60, "strength": 0.02 * specific},
            "fast": {"half_life": 3, "strength": 0.04 * specific},
        },
        "costs": {
            "spread": {"rate": "5 bp"},
            "impact": {"coefficient": "0.001 / capital"},
            "risk": {"aversion": "1 / capital"},
        },
    }
    finished = _run(config)
    yield Row(
        f"Signals, {assets} assets" + (f", {factors} factors" if factors else ""),
        f"{duration(finished.seconds)}, {finished.memory:.2f} GB",
        result=f"gap {certified_gap(finished.json, 'adp')}",
    )


def _market(folder: Path, seed: int, days: int) -> tuple[np.ndarray, np.ndarray]:
    """Write the files of both sides. Returns the back-test's expected and realised returns."""
    random = np.random.default_rng(seed)
    alphas = STRENGTH * random.standard_normal((WINDOW + days + 1, ASSETS))
    for day in range(1, len(alphas)):
        alphas[day] = DECAY * alphas[day - 1] + np.sqrt(1 - DECAY**2) * alphas[day]
    surprises = markets.daily_surprises(random, WINDOW + days, *markets.daily_risk(ASSETS, 1))
    returns = alphas[:-1] + surprises
    markets.write_prices(folder, returns, "B")
    markets.dated(alphas, "B").to_csv(folder / "alphas.csv")
    markets.dated(0 * alphas, "B").to_csv(folder / "means.csv")
    past = markets.dated(returns, "B").shift(1)
    past.rolling(WINDOW).cov().dropna().to_csv(folder / "covariances.csv")
    return alphas[WINDOW:-1], returns[WINDOW:]


def _score(weights: np.ndarray, alphas: np.ndarray, returns: np.ndarray) -> tuple[float, float]:
    """Profit after costs and risk charges, as a share of wealth a year, from post-trade weights.

    The first figure counts realised returns. The second counts their true expectation, which has
    the same mean and less noise. Risk is charged on the true covariance.
    """
    loadings, specific = markets.daily_risk(ASSETS, 1)
    covariance = loadings.T @ loadings + np.diag(specific**2)
    wealth = CAPITAL
    holdings = np.zeros(ASSETS)
    totals = np.zeros(2)
    for shares, expected, realised in zip(weights, alphas, returns, strict=True):
        trades = shares * wealth - holdings
        paid = COSTS["spread"] * np.abs(trades).sum() + COSTS["impact"] * trades @ trades / CAPITAL
        charges = paid / wealth + AVERSION * shares @ covariance @ shares
        totals += np.array([shares @ realised, shares @ expected]) - charges
        holdings = shares * wealth * (1 + realised)
        wealth += wealth * shares @ realised - paid
    return tuple(totals * 252 / len(weights))


def _both_sides(folder: Path, seed: int, days: int) -> list[tuple[float, float]]:
    alphas, returns = _market(folder, seed, days)
    start = f"{pd.bdate_range('1990-01-01', periods=WINDOW + 1)[-1]:%Y-%m-%d}"
    config = {
        "horizon": HORIZON,
        "capital": CAPITAL,
        "terminal": "hold",
        "returns": {
            "prices": str(folder / "prices.csv"),
            "forecasts": str(folder / "means.csv"),
            "window": WINDOW,
        },
        "signals": {
            "alpha": {"file": str(folder / "alphas.csv"), "scale": 1, "half_life": HALF_LIFE}
        },
        "costs": {
            "spread": {"rate": COSTS["spread"]},
            "impact": {"coefficient": COSTS["impact"] / CAPITAL},
            "risk": {"aversion": f"{AVERSION} / capital"},
        },
        "backtest": {"start": start},
    }
    result = mpo.backtest(config, "adp", out=folder / "run")
    ours = shares_of_wealth(result, "adp", "post_trade").to_numpy()
    settings = COSTS | {
        "policy": "decay",
        "decay": DECAY,
        "horizon": HORIZON,
        "aversion": AVERSION,
        "capital": CAPITAL,
        "cash_rate": 0.0,
        "start": start,
        "end": None,
        "solver": {"solver": "CLARABEL"},
    }
    theirs = peer(folder, settings)["weights"]
    return [_score(weights, alphas, returns) for weights in (ours, theirs)]


def backtest() -> Iterator[Row]:
    seeds = size(6, 2)
    days = size(126, 20)
    scores = []
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            scores.append(_both_sides(Path(folder), seed, days))
    for label, (ours, theirs) in zip(("realised", "expected"), np.transpose(scores), strict=True):
        lead = np.mean(ours - theirs)
        error = np.std(ours - theirs, ddof=1) / np.sqrt(seeds)
        margin = stats.t.ppf(0.975, seeds - 1) * error
        verdict = "mpo wins" if lead > margin else "mpo loses" if lead < -margin else "no clear win"
        yield Row(
            f"Back-test on a decaying signal, {label} profit a year: {seeds} seeds of {days} days",
            f"`adp` {ours.mean():.2%}",
            f"cvxportfolio {theirs.mean():.2%}",
            f"{lead:+.2%} ± {error:.2%}: {verdict}",
        )


PARTS = {name: partial(shipped, name) for name in REFERENCE} | {
    "20": partial(at_scale, 20, None),
    "100": partial(at_scale, 100, None),
    "500": partial(at_scale, 500, 20),
    "backtest": backtest,
}
