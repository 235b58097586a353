"""Studies in which mpo is given something other than the paper's policy or fee."""

from dataclasses import dataclass, field

import numpy as np

import mpo
from mpo.experiment.reproduce.study import Study


class DoNothing(mpo.Policy):
    key = "reproduction_test_do_nothing"

    def trade(self, period, holdings):
        return np.zeros((len(holdings), len(self.problem.inputs)))


DO_NOTHING = {"type": DoNothing.key}


@dataclass(frozen=True)
class Faulty(Study):
    """`policies` take the place of those of the same names, and `changes` alter every config."""

    jobs: int = 1
    policies: dict = field(default_factory=dict)
    changes: dict = field(default_factory=dict)

    def simulate(self, config, policies, paths, overrides=None, tables=()):
        overrides = {**(overrides or {}), **self.changes}
        if self.policies:
            overrides["policies"] = {name: self.policies.get(name, {}) for name in policies}
        return super().simulate(config, policies, min(paths, 64), overrides, tables)


def missed(rows):
    """The labels of the rows that miss."""
    return {row.label for row in rows if row.status == "missed"}


def assert_reproduced(rows):
    """No row of `mpo reproduce --json` misses, and each says what it is held to."""
    assert [row for row in rows if row["status"] == "missed"] == []
    for row in rows:
        if row["held_to"] == "nothing":
            assert (row["ok"], row["status"]) == (None, "not comparable")
            assert row["note"]
        else:
            assert (row["ok"], row["status"]) == (True, "ok")
            assert row["tolerance"]
