"""Numbers as people type them: 1e-3, 0.1%, 10 bp, 20% of capital, 2.5 / capital."""

from __future__ import annotations

import math
import re
from collections.abc import Callable

import numpy as np

from mpo.model.matrix import Array
from mpo.model.parameters import PerTime
from mpo.spec.node import Node
from mpo.spec.time_units import split_time_unit

_NUMBER = re.compile(
    r"\$?(?P<number>[-+]?(?:\d[\d_]*\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*(?P<unit>%|bps?|k|m|bn)?"
    r"\s*(?:(?P<relation>of|x|\*|/)\s*capital)?",
    re.IGNORECASE | re.ASCII,
)
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?", re.ASCII)
_SQUARED = re.compile(r"\((.*)\)\s*\^\s*2")
_UNITS = {"": 0, "%": -2, "bp": -4, "bps": -4, "k": 3, "m": 6, "bn": 9}  # powers of ten
LARGEST = 1e60
_EXAMPLES = {
    None: "12, 1e-3, 0.1%, 10 bp or $5M",
    PerTime.LENGTH: "12 for periods, `10 days`, `6 months` or `1 year`",
    PerTime.COMPOUNDS: "0.002 or 0.2% for one period, or `3% a year`",
    PerTime.DEVIATION: "0.01 or 1% for one period, or `4% a year`",
    PerTime.ADDS: "1e-3, 10 bp or $5M for one period, or `48 bp a year`",
}


def number(
    node: Node,
    capital: Callable[[Node], float],
    infinite: bool = False,
    per_time: PerTime | None = None,
) -> float:
    """The number of a node, without any unit of time that follows it.

    `per_time` chooses the examples in an error.
    """
    text = node.value.strip().replace("−", "-") if isinstance(node.value, str) else ""
    text, _, _ = split_time_unit(text)
    squared = _SQUARED.fullmatch(text)
    match = _NUMBER.fullmatch(squared[1].strip() if squared else text)
    # Without a dollar sign, 12m could as well be months.
    if match and (match[0].startswith("$") or _UNITS[(match["unit"] or "").lower()] <= 0):
        value, power = (
            float(match["number"].replace("_", "")),
            _UNITS[(match["unit"] or "").lower()],
        )
        value = value * 10**power if power > 0 else value / 10**-power
        if match["relation"]:
            value = value / capital(node) if match["relation"] == "/" else value * capital(node)
        if abs(value) > (LARGEST**0.5 if squared else LARGEST):
            raise node.error(
                f"{node.description} is too large", "Leave out a limit that should not bind."
            )
        value = value**2 if squared else value
        return value if abs(value) > 1 / LARGEST else 0.0
    bare = text.lower().lstrip("+-").lstrip(".")
    if bare in ("inf", "infinity") and infinite:
        return -math.inf if text.startswith("-") else math.inf
    if bare in ("inf", "infinity", "nan"):
        kind = "NaN" if bare == "nan" else "infinite"
        raise node.error(f"the value is {kind}", "Give a finite number.")
    remedy = f"Write it like {_EXAMPLES[per_time]}"
    remedy += ", with a decimal point and no commas." if "," in text else "."
    raise node.error(f"a number is needed, and this is {node.description}", remedy)


def plain_numbers(nodes: list[Node]) -> Array | None:
    """A quick way to read a long row. None unless every number has no unit and is in range."""
    texts = [node.value for node in nodes]
    if not all(isinstance(text, str) and _PLAIN.fullmatch(text) for text in texts):
        return None
    values = np.array(texts, dtype=float)
    sizes = np.abs(values)
    return None if (sizes > LARGEST).any() else np.where(sizes > 1 / LARGEST, values, 0.0)
