"""What the verbs return."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpo.bounds.base import is_sampled
from mpo.errors import InputError, MpoError, suggest
from mpo.experiment.opening import open_run
from mpo.report import cautions, liquidation
from mpo.report.findings import Findings
from mpo.store.run import Run

if TYPE_CHECKING:
    import pandas as pd

_PRIVATE = ("files", "fingerprint", "sampling")


def _public(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if key not in _PRIVATE}


class BoundBeatenError(MpoError):
    """A policy clearly beat a bound, so one of them is wrong. `results` has the saved runs."""

    def __init__(self, message: str, results: Sequence[Result] = ()) -> None:
        super().__init__(message)
        self.results = list(results)


def require_sound(*results: Result) -> None:
    """Raise if a policy clearly beat a bound in any of some saved runs."""
    failed = [result for result in results if result.failures]
    if failed:
        raise BoundBeatenError(
            f"{failed[0].folder}: {failed[0].failures[0]} The run is saved, and certifies nothing. "
            "Check any terms and policies of your own; without those, this is a fault in mpo.",
            failed,
        )


@dataclass(frozen=True, eq=False)
class Result:
    """A saved run, as pandas objects and as the JSON that the commands print.

    It keeps its own copy of the run, which no later call and no other process can change. At the
    end of a notebook cell it shows its verdict, and its main tables and plots.
    """

    run: Run

    @staticmethod
    def open(folder: str | Path) -> Result:
        """Open a run that was saved earlier.

        Args:
            folder: The run's folder, or the config file that it was made from.

        Returns:
            The run, as a `Result`.
        """
        return Result(open_run(Path(folder)))

    @property
    def folder(self) -> Path:
        """Where the run is now. One that a later call has set aside is under previous/."""
        return self.run.locate()

    @property
    def failures(self) -> list[str]:
        """A sentence for each policy that clearly beats a bound. A sound run has none."""
        return cautions.failures(Findings(self.run))

    @property
    def bound(self) -> float | None:
        """The default bound, as a cost: no policy's expected cost is lower.

        It is None if the run has no bound, or has signals, whose bound is sampled and is in
        `json()["pathwise"]`. As a profit, a bound is `json()["measure"]["offset"]` less the cost.
        """
        bounds = self.run.manifest["bounds"]
        if self.run.manifest["problem"].get("signals"):
            bounds = {name: entry for name, entry in bounds.items() if not is_sampled(name)}
        default = self.run.manifest.get("default_bound")
        name = default if default in bounds else next(iter(bounds), None)
        return None if name is None else float(bounds[name]["bound"])

    @property
    def verdict(self) -> str:
        """What the run shows, in a few sentences. The commands print this first."""
        from mpo.report.verdict import verdict

        return verdict(self.run)

    @property
    def summary(self) -> pd.DataFrame:
        """A DataFrame with a row for each simulated policy, with its `cost` and `stderr`."""
        return self.table("summary").set_index("policy")

    @property
    def performance(self) -> pd.DataFrame:
        """A DataFrame with a row for each back-tested policy: its return, risk and costs."""
        import pandas as pd

        return pd.DataFrame.from_dict(self.backtest_json()["policies"], orient="index").rename_axis(
            "policy"
        )

    @property
    def liquidation(self) -> dict[str, Any] | None:
        """The best policy's shortfall and schedule, if the run sells all that it starts with."""
        return liquidation.figures(Findings(self.run))

    @property
    def profit(self) -> pd.Series:
        """A Series of dollars by policy: the expected profit after costs and risk charges.

        In a run with back-tests and no simulations, it is what each policy made after costs.
        """
        import pandas as pd

        found = Findings(self.run)
        if found.backtests and not found.policies:
            made = {
                name: entry["final_wealth"] - entry["capital"] - entry.get("deposits", 0.0)
                for name, entry in found.backtests.items()
            }
            return pd.Series(made, name="back-test profit").rename_axis("policy")
        return found.value(self._profit_summary()["cost"]).rename("expected profit")

    @property
    def profit_stderr(self) -> pd.Series:
        """The standard error of each simulated policy's `profit`."""
        return self._profit_summary()["stderr"]

    def _profit_summary(self) -> pd.DataFrame:
        found = Findings(self.run)
        if not found.policies:
            raise InputError("the run has no simulated policy", remedy="Call `mpo.simulate`.")
        if not found.is_profit:
            cause = f"this objective measures {found.measure['name']}, and not profit"
            raise InputError(cause, remedy="Use `summary`.")
        return self.summary

    @property
    def weights(self) -> pd.DataFrame:
        """`weights_of` the policy that the verdict starts with."""
        found = Findings(self.run)
        name = next(iter(found.backtests), found.leader)
        if name is None:
            raise InputError("the run has no policy", remedy="Call `mpo.simulate`.")
        return self.weights_of(name)

    def weights_of(self, policy: str) -> pd.DataFrame:
        """A policy's holdings after each trade, as shares of the portfolio.

        Args:
            policy: The name of a simulated or back-tested policy.

        Returns:
            A DataFrame with a column for each asset. A back-test has a row for each date. A
            simulation has a row for each period: the mean holdings over the account's mean value.
            With no account they are over `capital` or, failing that, over their own sum.
        """
        from mpo.report import history, simulated

        found = Findings(self.run)
        if policy in found.backtests:
            return history.weights(self.run, policy)
        if policy not in found.policies:
            remedy = suggest(policy, [*found.backtests, *found.policies])
            raise InputError(f"the run has no policy '{policy}'", remedy=remedy)
        return simulated.mean_weights(found, policy)

    def __repr__(self) -> str:
        return f"<Result in {self.folder}: {self.verdict}>"

    def _repr_html_(self) -> str:
        from mpo.report.notebook import notebook_html

        return notebook_html(self.run)

    def table(self, name: str) -> pd.DataFrame:
        """Read one of the run's tables.

        Args:
            name: Its path in the run folder, less ".parquet": "paths/adp", or "backtest/mpc".

        Returns:
            The table, as a DataFrame.
        """
        return self.run.table(name)

    def _common(self) -> dict[str, Any]:
        manifest = self._manifest()
        return {key: manifest.get(key, []) for key in ("notes", "warnings", "versions")}

    def _manifest(self) -> dict[str, Any]:
        """A copy, so that changing the JSON does not change the result."""
        return copy.deepcopy(self.run.manifest)

    def bound_json(self, method: str | None = None) -> dict[str, Any]:
        """One bound's figures.

        Args:
            method: A bound that the run has. By default, the objective's own.

        Returns:
            The dict that `mpo bound --json` prints.
        """
        manifest = self._manifest()
        method = method or manifest["default_bound"] or manifest["best_bound"]
        entry = {"method": method, **_public(manifest["bounds"][method])}
        extra = {
            "limit_prices": manifest.get("limit_prices", {}),
            "measure": manifest["problem"]["measure"],
        }
        return {"run": str(self.folder), **entry, **extra, **self._common()}

    def json(self) -> dict[str, Any]:
        """The dict that `mpo run --json` prints."""
        manifest = self._manifest()
        bounds = {name: _public(entry) for name, entry in manifest["bounds"].items()}
        return {
            "run": str(self.folder),
            "bound": self.bound,
            **{name: entry for name, entry in bounds.items() if is_sampled(name)},
            "policies": {name: _public(entry) for name, entry in manifest["policies"].items()},
            "differences": manifest.get("differences", []),
            "bounds": bounds,
            "limit_prices": manifest.get("limit_prices", {}),
            "measure": manifest["problem"].get("measure"),
            "backtests": self.backtest_json()["policies"],
            "liquidation": self.liquidation,
            "signal_values": manifest.get("signal_values") and _public(manifest["signal_values"]),
            "verdict": self.verdict,
            "failures": self.failures,
            "stale": manifest.get("stale"),
            **self._common(),
        }

    def backtest_json(self) -> dict[str, Any]:
        """The dict that `mpo backtest --json` prints."""
        manifest = self._manifest()
        policies = {name: _public(entry) for name, entry in manifest["backtests"].items()}
        return {
            "run": str(self.folder),
            "policies": policies,
            "benchmark": manifest.get("benchmark"),
            **self._common(),
        }
