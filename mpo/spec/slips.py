"""Warnings of values that are allowed, but were probably written without their unit.

They go by how a value is written, so a user who means it can say so: `3% a month`, or `200%`.
They need no fitted returns, and so hold for a back-test as they do for a plan.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from mpo.model.parameters import PerTime, Schedule
from mpo.model.term import Term
from mpo.spec.dated import Dated
from mpo.spec.node import Node
from mpo.spec.time_units import Period, for_one_period, split_time_unit

if TYPE_CHECKING:
    from mpo.spec.problem import Blueprint

# By a term's type: its key, how that follows time, and the most that is usual in a year.
_YEARLY = {
    "volatility": ("max", PerTime.DEVIATION, 0.3),
    "tracking_error": ("max", PerTime.DEVIATION, 0.03),
    "short_fee": ("rate", PerTime.ADDS, 0.1),
}
_SHARES = ("weight", "concentration", "short_ratio")  # whose `min` and `max` are of the value
USUAL_INTEREST = 0.1  # a year, at most
USUAL_MEAN = 0.6
USUAL_SHARE = 1.5  # of the value
LARGE_CAPITAL = 1e4  # dollars, beside which holdings that add up to 100 or less are weights


def slips(blueprint: Blueprint) -> list[str]:
    if blueprint.returns is None:
        return []
    found = [*_initial_weights(blueprint)]
    for node, term in _terms(blueprint):
        found += _percentages(node, term)
    period = blueprint.reader.period
    if period is not None and period.per_year > 1.5:
        for node, values, per_time, usual in _rates(blueprint):
            found += _yearly_figure(node, values, per_time, usual, period)
    if period is not None:
        found += _short_horizon(blueprint.sections["horizon"], blueprint, period)
    return found


def _fields(node: Node | None) -> dict[str, Node]:
    return node.value if node is not None and isinstance(node.value, dict) else {}


def _texts(node: Node) -> Iterator[str]:
    """Every scalar in a value."""
    if isinstance(node.value, str):
        yield node.value
    else:
        for child in _fields(node).values() if isinstance(node.value, dict) else node.items:
            yield from _texts(child)


def _terms(blueprint: Blueprint) -> Iterator[tuple[Node, Term]]:
    for section in ("costs", "constraints"):
        for name, node in _fields(blueprint.sections.get(section)).items():
            if name in blueprint.terms and node.flag is not False:
                yield node, blueprint.terms[name]


def _sizes(values: Schedule) -> np.ndarray:
    """The finite numbers of a schedule, over all its periods or dates."""
    every = np.ravel(values.table.values if isinstance(values, Dated) else values.items)
    return np.asarray(every[np.isfinite(every)])


def _rates(blueprint: Blueprint) -> Iterator[tuple[Node, Schedule, PerTime, float]]:
    """Each value that is for one period, with the most that is usual for it in a year."""
    for name, node in _fields(blueprint.sections.get("account")).items():
        if name in ("cash_rate", "borrow_rate") and not node.is_null:
            yield node, getattr(blueprint.account, name), PerTime.COMPOUNDS, USUAL_INTEREST
    returns = blueprint.returns
    mean = _fields(blueprint.sections["returns"]).get("mean")
    own = returns.history.own if returns and returns.history else None
    if mean and own and (values := own.at(1.0).mean):
        yield mean, values, PerTime.COMPOUNDS, USUAL_MEAN
    for node, term in _terms(blueprint):
        if term.key in _YEARLY:
            name, per_time, usual = _YEARLY[term.key]
            yield _fields(node)[name], getattr(term, name), per_time, usual


def _yearly_figure(
    node: Node, values: Schedule, per_time: PerTime, usual: float, period: Period
) -> list[str]:
    """A value with no unit of time that is large for one period, and so may be for a year."""
    sizes = _sizes(values)
    if "per" in _fields(node) or not sizes.size:
        return []
    if any(split_time_unit(text.strip())[1] for text in _texts(node)):
        return []
    value = float(np.median(sizes) if values[0].ndim else sizes.max())
    if value <= for_one_period(usual, per_time, period.per_year):
        return []
    meant = f"{value if value >= 1 else 100 * value:.4g}%"
    reading = f"`{node.key}` is {100 * value:.4g}% a {period.noun}"
    if value < 1:
        reading += f", or {for_one_period(value, per_time, 1 / period.per_year):,.0%} a year"
    if "file" in _fields(node):
        return [
            f"{reading}. If the file's figures are yearly, add `per: year` beside it, and "
            f"otherwise `per: {period.noun}`."
        ]
    return [f"{reading}. Write `{meant} a year` if you mean that, or else `a {period.noun}`."]


def _percentages(node: Node, term: Term) -> Iterator[str]:
    """Limits on shares of the value that are written as 20 for 20%."""
    is_of_groups = getattr(term, "relative", False) and getattr(term, "groups", None) is not None
    if not (term.key in _SHARES or (term.key == "exposure" and is_of_groups)):
        return
    for name, child in _fields(node).items():
        if name not in ("min", "max") or child.is_null:
            continue
        sizes = _sizes(getattr(term, name))
        if sizes.size and not any("%" in text for text in _texts(child)):
            value = float(sizes[np.abs(sizes).argmax()])
            if abs(value) > USUAL_SHARE:
                yield (
                    f"`{child.key}` is {value:,.0%} of the portfolio's value. Write `{value:g}%` "
                    f"if you mean that, or else `{value:.0%}`."
                )


def looks_like_weights(total: float, capital: float | None) -> bool:
    """Whether holdings of this many dollars in all are more likely fractions or percentages."""
    return 0 < total <= 100.5 and (capital or 0.0) >= LARGE_CAPITAL


def _initial_weights(blueprint: Blueprint) -> list[str]:
    capital = blueprint.reader.capital
    if "initial" not in blueprint.sections:
        return []
    total = float(np.abs(blueprint.holdings("initial", blueprint.reader)).sum())
    if not looks_like_weights(total, capital):
        return []
    return [
        f"`initial` is in dollars, and comes to ${total:,.2f} of a capital of ${capital:,.0f}. "
        "For a weight, write it like `10% of capital`."
    ]


def _short_horizon(node: Node, blueprint: Blueprint, period: Period) -> list[str]:
    if node.value == "infinite" or blueprint.reader.number(node, PerTime.LENGTH) >= 0.75:
        return []
    return [
        f"The horizon of {node.text} is less than one period, so plans are for one {period.noun}. "
        "For shorter periods, change `returns.frequency` or `period`."
    ]
