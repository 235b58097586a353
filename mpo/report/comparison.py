"""Several runs side by side: their results, and the settings in which they differ."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import yaml

from mpo.report import text
from mpo.report.findings import Findings
from mpo.report.performance import HEADLINE, PERFORMANCE
from mpo.report.tables import Table

MOST_SETTINGS = 20
LONGEST_SETTING = 40  # characters


def labels(runs: Sequence[Findings]) -> list[str]:
    """The runs' names, or else their folders', or else numbers: whichever tell them apart."""
    names = [each.run.manifest["name"] for each in runs]
    for choice in (names, [each.run.folder.resolve().name for each in runs]):
        if len(set(choice)) == len(runs):
            return choice
    return [f"{name} ({number})" for number, name in enumerate(names, 1)]


def _results(found: Findings) -> Iterator[tuple[tuple[int, str, str], str]]:
    """Cells by (section, subject, label), so that sorting puts a policy's rows together."""
    if found.bound is not None:
        measure = found.measure["name"]
        label = "Narrower bound or reference" if found.bound.get("caveat") else "Bound"
        yield (0, "", f"{label} on {measure}"), found.result(found.bound)
    for name, entry in found.policies.items():
        mark = "" if entry["bound_applies"] else ", on other returns"
        mark += ", breaking limits" if entry["infeasible_paths"] else ""
        yield (1, name, f"{name}: {found.measure['name']}{mark}"), found.result(entry)
        if gap := found.gap(name):
            share = found.share(gap["gap"])
            size = found.amount(gap["gap"], fine=True) if share is None else text.percent(share)
            yield (1, name, f"{name}: gap"), "optimal" if found.is_optimal(name) else size
    for name, entry in found.backtests.items():
        for label in HEADLINE:
            yield (2, name, f"{name} back-test: {label}"), PERFORMANCE[label](entry)


def _rows(columns: Sequence[dict[Any, str]], order: Callable[[Any], Any]) -> list[tuple[Any, ...]]:
    keys = sorted(dict.fromkeys(key for column in columns for key in column), key=order)
    return [(key, *(column.get(key, text.MISSING) for column in columns)) for key in keys]


def results(runs: Sequence[Findings]) -> Table:
    rows = _rows([dict(_results(each)) for each in runs], lambda key: key[:2])
    same = len({each.run.manifest["problem_hash"] for each in runs}) == 1
    note = "± is one standard error." + (
        "" if same else " The runs pose different problems, and each bound holds for its own only."
    )
    return Table("Results", ["", *labels(runs)], [[key[2], *cells] for key, *cells in rows], note)


def _flatten(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for name, child in value.items():
            yield from _flatten(child, f"{key}.{name}" if key else name)
    else:
        yield key, ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def settings(runs: Sequence[Findings]) -> Table:
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # every value stays text
    configs = [dict(_flatten(yaml.load(each.run.config_text, loader), "")) for each in runs]
    rows = [
        [key, *(text.shorten(cell, LONGEST_SETTING) for cell in cells)]
        for key, *cells in _rows(configs, str)
        if len(set(cells)) > 1
    ]
    hidden = len(rows) - MOST_SETTINGS
    return Table(
        "Settings that differ",
        ["Key", *labels(runs)],
        rows[:MOST_SETTINGS],
        "The contents of data files are not compared."
        + (f" Not shown: {text.count(hidden, 'more setting')}." if hidden > 0 else ""),
        prose=range(len(runs) + 1),
    )
