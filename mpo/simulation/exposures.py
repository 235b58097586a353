"""A back-test's exposures to the groups and factors that the config's limits name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from mpo.model.loop import Event
from mpo.model.matrix import Array
from mpo.model.problem import Problem


def exposures(problem: Problem, listed: Array, event: Event) -> dict[str, Array]:
    """By limit, as shares of the value after the trade. `problem` is over the `listed` assets."""
    step = event.flows.step
    value = float(step.post_trade.sum() + event.flows.cash[0])
    if value <= 0:
        return {}
    step = replace(
        step, period=0, post_trade=step.post_trade[:, listed], benchmark=problem.benchmark
    )
    dollars = {name: term.exposures(step) for name, term in problem.listed.items()}
    return {name: each[0] / value for name, each in dollars.items() if each is not None}


def exposure_rows(
    dates: Array, by_date: Sequence[Mapping[str, Array]], names: Mapping[str, Sequence[str]]
) -> list[dict[str, Any]]:
    """A row for each date, limit and group. `names` has the groups' names, by config key."""
    rows = []
    for date, by_limit in zip(dates, by_date, strict=False):  # the last date has no trade
        for limit, shares in by_limit.items():
            numbered = [f"row {number + 1}" for number in range(len(shares))]
            groups = names.get(f"constraints.{limit}", numbered)
            rows += [
                {"date": date, "limit": limit, "group": group, "exposure": float(share)}
                for group, share in zip(groups, shares, strict=True)
            ]
    return rows
