"""From a policy's totals to its figures and tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mpo.bounds.base import Table, by_period
from mpo.errors import SolverError
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.simulation.active import active_summary
from mpo.simulation.liquidation import shortfall_summary
from mpo.simulation.monte_carlo import Totals

CONFIDENCE = 1.96  # standard errors on each side of a 95% interval
WIDEST_LOG = 3.0  # of an upper end over its mean, which two or three paths would make absurd
QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}


@dataclass(frozen=True)
class Estimate:
    mean: float
    stderr: float | None  # unknown from a single path

    @staticmethod
    def of(samples: Array) -> Estimate:
        spread = float(samples.std(ddof=1) / np.sqrt(len(samples))) if len(samples) > 1 else None
        return Estimate(float(samples.mean()), spread)


def path_table(problem: Problem, totals: Totals) -> dict[str, Array]:
    table = {"path": np.arange(len(totals.paths["cost"])), **totals.paths}
    for name, values in problem.objective.pooled_costs(problem, totals.paths).items():
        table[f"cost_{name}"] = values
        table["cost"], table["adjusted_cost"] = (
            table["cost"] + values,
            table["adjusted_cost"] + values,
        )
    if not np.isfinite(table["adjusted_cost"]).all():
        raise SolverError("some paths overflowed: the state grows without limit under this policy.")
    return table


def summarise(problem: Problem, totals: Totals, paths: dict[str, Array]) -> dict[str, Any]:
    count, sums = len(paths["cost"]), totals.sums
    estimate, plain = Estimate.of(paths["adjusted_cost"]), Estimate.of(paths["cost"])
    trades = count * (sums["series_cost"].shape[1] - (not problem.infinite))

    def named(prefix: str, source: dict[str, Array]) -> dict[str, Array]:
        return {
            key.removeprefix(prefix): value
            for key, value in source.items()
            if key.startswith(prefix)
        }

    hard = problem.objective.hard_limits
    summary = {
        "paths": count,
        "cost": estimate.mean,
        "stderr": estimate.stderr,
        "sample_mean": plain.mean,
        "sample_std": None if plain.stderr is None else plain.stderr * count**0.5,
        "max_violation": float(paths["max_violation"].max()),
        "infeasible_paths": int(np.count_nonzero(paths["infeasible_periods"])) if hard else 0,
        "trades": trades,
        "unconverged": int(sums.get("tally_unconverged", 0)),
        "infeasible_plans": int(sums.get("tally_infeasible_plans", 0)),
        "projected": int(sums.get("tally_projected", 0)),
        "rules_waived": int(sums.get("tally_rules_waived", 0)),
        "no_trade_share": float(paths["idle_periods"].sum() / trades),
        "components": {
            name: float(values.mean()) for name, values in named("cost_", paths).items()
        },
        "binding": {
            name: float(pair[0] / pair[1]) for name, pair in named("binding_", sums).items()
        },
        "statistics": {
            name: vars(Estimate.of(np.asarray(values, dtype=float)))
            for name, values in problem.objective.statistics(problem, paths).items()
        },
    }
    if "ruined" in paths:
        summary["ruined_paths"] = int(paths["ruined"].sum())
        summary["final_value"] = vars(Estimate.of(paths["final_value"]))
    if "active_return" in paths:
        summary["active"] = active_summary(problem, paths)
    if "schedule_trade" in sums:
        summary["liquidation"] = shortfall_summary(problem, paths)
    if "outside_cash" in paths:
        summary["outside_cash"] = vars(Estimate.of(paths["outside_cash"]))
    if missed := problem.objective.missed_target(problem, paths):
        summary["missed_target"] = missed
    if "closing_excess" in paths:
        summary["closing_excess"] = float(paths["closing_excess"].max())
    if "truncation" in paths:
        summary["periods"] = trades // count
        summary["truncation_error"] = abs(float(paths["truncation"].mean()))
    return summary


def _quantiles(samples: Array) -> dict[str, Array]:
    return dict(zip(QUANTILES, np.quantile(samples, list(QUANTILES.values()), axis=0), strict=True))


def period_table(totals: Totals) -> Table:
    """A row for each series and period. Quantiles come from the first paths only."""
    count, parts = len(totals.paths["cost"]), []
    samples = {name: values for name, values in totals.samples.items() if values.ndim == 2}
    long, short = samples["long"], samples["short"]
    value = samples.get("value", long - short)
    net = np.where(value > 1e-9 * (long + short), value, np.nan)
    for name, values in (
        samples | {"short_ratio": short / net, "leverage": (long + short) / net}
    ).items():
        mean = std = np.full(values.shape[1], np.nan)
        if f"series_{name}" in totals.sums:
            mean, squares = totals.sums[f"series_{name}"] / count
            std = np.sqrt(np.maximum(squares - mean**2, 0) * count / max(count - 1, 1))
        index = {"series": np.full(len(mean), name), "period": np.arange(len(mean))}
        parts.append(index | {"mean": mean, "std": std, **_quantiles(values)})
    return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}


def position_table(problem: Problem, totals: Totals) -> Table:
    samples = totals.samples["post_trade"]
    return by_period(problem.assets, mean=samples.mean(axis=0), **_quantiles(samples))


def trajectory_table(problem: Problem, totals: Totals) -> Table:
    """A row for each path, period and name. A system's inputs follow its states."""
    holdings, trades, post_trade = (
        totals.trajectories[v] for v in ("holdings", "trades", "post_trade")
    )
    names = problem.assets
    if problem.inputs != names:
        names, none = (
            names + problem.inputs,
            (np.full_like(holdings, np.nan), np.full_like(trades, np.nan)),
        )
        holdings, post_trade = (
            np.concatenate([part, none[1]], axis=2) for part in (holdings, post_trade)
        )
        trades = np.concatenate([none[0], trades], axis=2)
    path, period, asset = np.indices(holdings.shape).reshape(3, -1)
    columns = {"holdings": holdings, "trade": trades, "post_trade": post_trade}
    index = {"path": path, "period": period, "asset": np.array(names)[asset]}
    return index | {name: values.ravel() for name, values in columns.items()}


def paired(first: Array, second: Array) -> Estimate:
    """first - second, on the paths that both have."""
    common = min(len(first), len(second))
    return Estimate.of(first[:common] - second[:common])


def gap_error(costs: Array, bounds: Array) -> float | None:
    """The standard error of mean(costs) - mean(bounds), which share their first paths."""
    common = min(len(costs), len(bounds))
    if common < 2:
        return None
    pair = np.cov(costs[:common], bounds[:common])[0, 1] * common / (len(costs) * len(bounds))
    variance = costs.var(ddof=1) / len(costs) + bounds.var(ddof=1) / len(bounds) - 2 * pair
    return float(np.sqrt(max(variance, 0)))


def gap_interval(gap: float, error: float, path_gaps: Array | None = None) -> list[float]:
    """A gap's 95% interval. Part of its `error` may come from the mean of a few `path_gaps`.

    Those are never negative and now and then large, so a few tend to understate both their mean
    and its error. That part's upper end is taken from Student's interval for the mean's logarithm.
    """
    if path_gaps is None or len(path_gaps) < 2:
        return [gap - CONFIDENCE * error, gap + CONFIDENCE * error]
    from scipy.special import stdtrit

    mean = float(path_gaps.mean())
    own_error = float(path_gaps.std(ddof=1) / np.sqrt(len(path_gaps)))
    rest = CONFIDENCE * np.sqrt(max(error**2 - own_error**2, 0.0))
    below = above = float(stdtrit(len(path_gaps) - 1, 0.975)) * own_error
    if mean > 0:
        above = max(below, mean * np.expm1(min(below / mean, WIDEST_LOG)))
    return [float(gap - np.hypot(rest, below)), float(gap + np.hypot(rest, above))]
