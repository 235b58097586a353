"""What the verbs return."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpo.bounds.pathwise import SAMPLED
from mpo.store.run import Run

if TYPE_CHECKING:
    import pandas as pd

_PRIVATE = ("files", "fingerprint", "sampling")


def _public(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if key not in _PRIVATE}


@dataclass(frozen=True, eq=False)
class Result:
    """A run folder, as pandas objects and as the JSON that the commands print."""

    run: Run

    @staticmethod
    def open(folder: str | Path) -> Result:
        return Result(Run.open(folder))

    @property
    def folder(self) -> Path:
        return self.run.folder

    @property
    def bound(self) -> float | None:
        """The deterministic bound on every policy's expected cost."""
        bounds = self.run.manifest["bounds"]
        name = self.run.manifest.get("default_bound") or next(iter(bounds), None)
        return None if name is None else float(bounds[name]["bound"])

    @property
    def verdict(self) -> str:
        from mpo.report.verdict import verdict

        return verdict(self.run)

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each simulated policy."""
        return self.table("summary").set_index("policy")

    @property
    def performance(self) -> pd.DataFrame:
        """A row for each back-tested policy."""
        import pandas as pd

        return pd.DataFrame.from_dict(self.backtest_json()["policies"], orient="index").rename_axis(
            "policy"
        )

    def table(self, name: str) -> pd.DataFrame:
        """Any table of the run, such as "paths/adp" or "backtest/mpc"."""
        return self.run.table(name)

    def _common(self) -> dict[str, Any]:
        manifest = self.run.manifest
        return {key: manifest.get(key, []) for key in ("notes", "warnings")}

    def bound_json(self, method: str | None = None) -> dict[str, Any]:
        manifest = self.run.manifest
        method = method or manifest["default_bound"]
        entry = {"method": method, **_public(manifest["bounds"][method])}
        extra = {
            "limit_prices": manifest.get("limit_prices", {}),
            "measure": manifest["problem"]["measure"],
        }
        return {"run": str(self.folder), **entry, **extra, **self._common()}

    def json(self) -> dict[str, Any]:
        manifest = self.run.manifest
        bounds = {name: _public(entry) for name, entry in manifest["bounds"].items()}
        return {
            "run": str(self.folder),
            "bound": self.bound,
            **{name: entry for name, entry in bounds.items() if name in SAMPLED},
            "policies": {name: _public(entry) for name, entry in manifest["policies"].items()},
            "differences": manifest.get("differences", []),
            "bounds": bounds,
            "limit_prices": manifest.get("limit_prices", {}),
            "measure": manifest["problem"].get("measure"),
            "backtests": self.backtest_json()["policies"],
            "verdict": self.verdict,
            **self._common(),
        }

    def backtest_json(self) -> dict[str, Any]:
        manifest = self.run.manifest
        policies = {name: _public(entry) for name, entry in manifest["backtests"].items()}
        return {
            "run": str(self.folder),
            "policies": policies,
            "benchmark": manifest.get("benchmark"),
            **self._common(),
        }
