"""The `signals` section."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.returns.base import ReturnModel
from mpo.model.signals import Signals
from mpo.spec.autoregression import AUTOREGRESSION, with_autoregression
from mpo.spec.node import Node
from mpo.spec.reader import Reader, keys
from mpo.spec.stated_signals import Stated

if TYPE_CHECKING:
    from mpo.spec.history import History
    from mpo.spec.own_signals import OwnSignals

SOURCES = ("file", "from_prices")  # the keys that give a signal past values


@dataclass(frozen=True, eq=False)
class SignalsSection:
    node: Node
    stated: dict[str, Stated]
    own: OwnSignals | None

    @staticmethod
    def read(node: Node, reader: Reader, history: History | None) -> SignalsSection:
        stated = {}
        own = {}
        for name, child in node.fields().items():
            if child.flag is False:
                continue
            if name == AUTOREGRESSION:
                raise child.error(f"the name '{name}' is taken", "Choose another.")
            if not isinstance(child.value, dict):
                raise child.error(
                    f"a signal is a mapping, and this is {child.description}",
                    "Write {file: scores.csv}, or {half_life: 20, strength: 3 bp}.",
                )
            fields = child.fields()
            if fields.keys() & SOURCES:
                own[name] = child
                continue
            child.fields([*keys(Stated), *SOURCES])
            if "loadings" in fields and "initial" in fields:
                reader.number(fields["initial"])  # one number, as the signal is
            stated[name] = reader.build(Stated, child)
        if not own:
            return SignalsSection(node, stated, None)
        from mpo.spec.own_signals import OwnSignals  # here, as it needs pandas

        return SignalsSection(node, stated, OwnSignals(node.among(own), reader, history))

    def signals(self, model: ReturnModel) -> Signals | None:
        """For the whole of the config's assets and history, in the config's order."""
        covariance = model.covariance_at(0)
        by_name = {name: each.signal(name, covariance) for name, each in self.stated.items()}
        own = self.own.today() if self.own else Signals(())
        by_name |= {each.name: each for each in own.items}
        names = [name for name in self.node.fields() if name in by_name]
        correlation = None
        if own.noise_correlation is not None:
            places = [names.index(each.name) for each in own.items]
            correlation = np.eye(len(names))
            correlation[np.ix_(places, places)] = own.noise_correlation
        return Signals(tuple(by_name[name] for name in names), correlation) if names else None

    def at_date(self, row: int, model: ReturnModel, keep: Array) -> Signals | None:
        """For the assets in `keep`, as known at a row of the history's calendar."""
        if self.stated:
            name = next(iter(self.stated))
            raise self.node.fields()[name].error(
                f"a back-test needs the past values of '{name}'",
                "Give them as `file`, or use `from_prices`.",
            )
        return self.own.at_date(row, keep) if self.own else None


def with_signals(problem: Problem, signals: Signals | None) -> Problem:
    """The problem with these signals, and with the one that its own returns may amount to."""
    if not problem.objective.takes_account or problem.infinite:
        return problem
    returns, signals = with_autoregression(problem.returns, signals)
    return problem if signals is None else replace(problem, returns=returns, signals=signals)
