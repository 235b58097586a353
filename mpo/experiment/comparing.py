"""What a run says across its results: the best bound, the gaps, and paired differences."""

from __future__ import annotations

from itertools import combinations
from typing import Any

from mpo.bounds.base import is_sampled
from mpo.errors import InputError
from mpo.experiment.session import Session
from mpo.model.matrix import Array
from mpo.report import cautions
from mpo.report.findings import Findings
from mpo.simulation.statistics import gap_error, gap_interval, paired
from mpo.store.run import Run
from mpo.store.tables import parquet


def _why_stale(session: Session, section: str, name: str, entry: dict[str, Any]) -> str | None:
    config = session.config
    if entry.get("sampling", config.sampling_hash) != config.sampling_hash:
        return "The seed or the simulated returns changed"
    settings = config.digest(config.section("backtest"))
    if section == "backtests" and session.manifest["backtest_settings"] != settings:
        return "The back-test's settings changed"
    if section != "bounds":
        given = (config.problem_hash, config.sampling_hash) if section == "policies" else ()
        try:
            if config.fingerprint(config.policies([name])[0], *given) != entry["fingerprint"]:
                return f"The options of '{name}' changed"
        except InputError:
            return f"The config no longer has the policy '{name}'"
    return None


def discard_stale(session: Session) -> bool:
    """Drop the results that the config no longer describes. True if comparisons have changed."""
    found = False
    values = session.manifest.get("signal_values")
    if values and values["sampling"] != session.config.sampling_hash:
        del session.manifest["signal_values"]
    for section in ("policies", "bounds", "backtests"):
        for name, entry in list(session.manifest[section].items()):
            if why := _why_stale(session, section, name, entry):
                session.writer.set_aside(why)
                session.forget(section, name)
                found |= section != "backtests"
    return found


def _best_bound(bounds: dict[str, Any], default: str) -> str | None:
    """The highest bound that covers every policy. The literal SDP repeats the Riccati one."""
    general = [name for name, entry in bounds.items() if not entry.get("caveat")]
    general = [name for name in general if name != "sdp" or "riccati" not in bounds]
    general = [
        name for name in general if not is_sampled(name) or bounds[name]["stderr"] is not None
    ]
    if not general:
        return default if default in bounds else None
    return max(general, key=lambda name: (bounds[name]["bound"], name == default))


def _restore_bounds(bounds: dict[str, Any]) -> None:
    """Undo `_withdraw_bounds`, as the policy that beat them may have left the run."""
    for entry in bounds.values():
        if entry.pop("withdrawn", False):
            entry["caveat"] = None


def _withdraw_bounds(manifest: dict[str, Any]) -> None:
    """Once a policy has beaten one bound, nothing says which figure is wrong: none is claimed."""
    for entry in manifest["bounds"].values():
        if not entry.get("caveat"):
            entry["withdrawn"] = True
            entry["caveat"] = "A policy of this run beats a bound, so this figure is not proven."


def _path_gaps(session: Session, method: str) -> Array | None:
    """The gaps that a bound from marginal costs rests on. None for any other bound."""
    entry = session.manifest["bounds"][method]
    if "policy_paths" not in entry:
        return None
    gaps: Array = session.writer.column(f"bound/{method}/paths", "gap")
    return gaps[: entry["paths"]]


def conclude(session: Session) -> Run:
    """Commit, with every comparison brought up to date."""
    manifest, writer = session.manifest, session.writer
    bounds, policies = manifest["bounds"], manifest["policies"]
    _restore_bounds(bounds)
    default = session.config.problem.objective.bound
    best = _best_bound(bounds, default)
    manifest |= {"default_bound": default if default in bounds else None, "best_bound": best}
    costs = {name: writer.column(f"paths/{name}", "adjusted_cost") for name in policies}
    path_gaps = None if best is None else _path_gaps(session, best)
    for name, entry in policies.items():
        applies = entry["bound_applies"] and "missed_target" not in entry
        compared = applies and default in bounds
        entry["gap"] = entry["cost"] - bounds[default]["bound"] if compared else None
        entry["best_gap"] = None
        if applies and best is not None:
            gap, error = entry["cost"] - bounds[best]["bound"], entry["stderr"]
            if is_sampled(best):
                error = gap_error(costs[name], writer.column(f"bound/{best}/paths", "bound"))
            interval = None if error is None else gap_interval(gap, error, path_gaps)
            entry["best_gap"] = {"method": best, "gap": gap, "stderr": error, "interval": interval}
    if cautions.failures(Findings(Run(writer.folder, manifest))):
        _withdraw_bounds(manifest)
    manifest["differences"] = [
        {
            "first": a,
            "second": b,
            "difference": (each := paired(costs[a], costs[b])).mean,
            "stderr": each.stderr,
        }
        for a, b in combinations(policies, 2)
    ]
    writer.drop("summary.parquet".__eq__)
    if policies:
        bound = bounds.get(default, {}).get("bound")
        scalars = ({k: v for k, v in entry.items() if k in _SUMMARY} for entry in policies.values())
        writer.put(
            "summary.parquet",
            parquet(
                [
                    {"policy": n, "bound": bound, **row}
                    for n, row in zip(policies, scalars, strict=True)
                ]
            ),
        )
    return writer.commit()


_SUMMARY = (
    "type",
    "paths",
    "cost",
    "stderr",
    "sample_mean",
    "sample_std",
    "gap",
    "max_violation",
    "infeasible_paths",
    "unconverged",
    "projected",
    "no_trade_share",
    "solver",
    "seconds",
)
