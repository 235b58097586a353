"""Multi-period portfolio optimisation, with a proof of how far from optimal each policy is.

The names below are the public API. They load on first use, which keeps `mpo --help` instant.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from mpo.errors import InfeasibleError, InputError, MpoError, SolverError, UnboundedError

if TYPE_CHECKING:
    from mpo.experiment.backtesting import backtest as backtest
    from mpo.experiment.examples import init as init
    from mpo.experiment.prices import read_prices as read_prices
    from mpo.experiment.reproduce import reproduce as reproduce
    from mpo.experiment.results import Result as Result
    from mpo.experiment.sweeping import sweep as sweep
    from mpo.experiment.trading import TradeList as TradeList
    from mpo.experiment.trading import trade as trade
    from mpo.experiment.verbs import bound as bound
    from mpo.experiment.verbs import check as check
    from mpo.experiment.verbs import load_problem as load_problem
    from mpo.experiment.verbs import run as run
    from mpo.experiment.verbs import simulate as simulate
    from mpo.experiment.verbs import write_report as write_report
    from mpo.model.control_problem import ControlProblem as ControlProblem
    from mpo.model.control_problem import Scenarios as Scenarios
    from mpo.model.state import Decision as Decision
    from mpo.model.state import State as State
    from mpo.model.term import Step as Step
    from mpo.model.terms.custom import CustomCost as CustomCost
    from mpo.model.terms.custom import CustomLimit as CustomLimit
    from mpo.policies.custom import ConvexPolicy as ConvexPolicy
    from mpo.policies.custom import CustomPolicy as Policy  # noqa: F401
    from mpo.solvers.osc import OSC as OSC
    from mpo.solvers.osc import Solution as Solution

__version__ = "1.1.0"

_HOMES = {
    "experiment.verbs": ("bound", "check", "load_problem", "run", "simulate", "write_report"),
    "experiment.backtesting": ("backtest",),
    "experiment.examples": ("init",),
    "experiment.prices": ("read_prices",),
    "experiment.reproduce": ("reproduce",),
    "experiment.results": ("Result",),
    "experiment.sweeping": ("sweep",),
    "experiment.trading": ("TradeList", "trade"),
    "model.control_problem": ("ControlProblem", "Scenarios"),
    "solvers.osc": ("OSC", "Solution"),
    "model.term": ("Step",),
    "model.terms.custom": ("CustomCost", "CustomLimit"),
    "model.state": ("Decision", "State"),
    "policies.custom": ("ConvexPolicy", "Policy"),
}
_CLASSES = {"Policy": "CustomPolicy"}  # where the public name is not the class's own
__all__ = ["InfeasibleError", "InputError", "MpoError", "SolverError", "UnboundedError"]
__all__ += [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"mpo.{module}"), _CLASSES.get(name, name))
    raise AttributeError(f"module 'mpo' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
