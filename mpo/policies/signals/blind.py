"""A policy that is not shown one of the signals, to find what that signal is worth."""

from __future__ import annotations

from dataclasses import replace

from mpo.model.matrix import Array
from mpo.model.state import State
from mpo.policies.adp import Adp


class Blind(Adp):
    signal: str = ""

    def pull(self, period: int, state: State) -> Array | None:
        assert self.problem.signals is not None
        values = state.signals.copy()
        self.problem.signals.split(values)[self.signal][:] = 0.0
        return super().pull(period, replace(state, signals=values))
