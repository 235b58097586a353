"""Writes the manual's Python API page from the docstrings.

    python tools/api_reference.py

A docstring is prose, followed by any of the sections Args, Attributes, Returns and Raises.
"""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mpo

PAGE = Path(__file__).parent.parent / "docs/reference/python.md"
INTRODUCTION = """\
# Python API

<!-- Written by tools/api_reference.py. Change the docstrings, and run it again. -->

Each command is a function of `mpo`. The names on this page keep working from release to release.
The subpackages may change. A config is a file or a dict, with [the same keys](config.md).

```python
import mpo

prices = mpo.read_prices("sample:stocks").frame[["IBM", "AAPL", "MSFT"]]
config = {
    "horizon": 6,
    "capital": 1e6,
    "account": True,
    "returns": {"prices": prices},
    "costs": {"spread": {"rate": 0.001}, "risk": {"aversion": "2.5 / capital"}},
    "constraints": {"long_only": True},
    "backtest": {"start": "2020-01-01"},
}
result = mpo.simulate(config, ["adp", "mpc"], paths=128)
print(result.verdict, result.profit, result.table("paths/adp"), sep="\\n")
print(mpo.backtest(config, "mpc").performance)
print(mpo.trade(config, {"IBM": 200_000, "cash": 800_000}).trades)
```
"""
# A name with a dot is a method or a property.
CHAPTERS = {
    "Functions": """
        run bound simulate backtest trade sweep check init read_prices write_report reproduce
    """,
    "Results": """
        Result Result.open Result.verdict Result.profit Result.profit_stderr Result.bound
        Result.summary Result.performance Result.liquidation Result.weights Result.weights_of
        Result.table Result.failures Result.folder Result.json Result.bound_json
        Result.backtest_json TradeList TradeList.json
    """,
    "Your own terms and policies": """
        CustomCost CustomCost.cost CustomLimit CustomLimit.limit Step Step.value Step.active
        Step.covariance Policy Policy.trade Policy.step Policy.start Policy.observe Policy.project
        Policy.details Policy.tables ConvexPolicy ConvexPolicy.objective State State.wealth Decision
    """,
    "The control solver": """
        OSC OSC.solve ControlProblem Scenarios load_problem Solution Solution.states
        Solution.inputs Solution.objective
    """,
    "Errors": "MpoError InputError InfeasibleError UnboundedError SolverError",
}
NAMES = [name for names in CHAPTERS.values() for name in names.split()]
TABLES = {"Args": "Parameter", "Attributes": "Attribute", "Raises": "Raises"}
WIDTH = 100


def find(name: str) -> Any:
    owner, _, member = name.partition(".")
    found = getattr(mpo, owner)
    return getattr(found, member) if member else found


def sections(name: str) -> dict[str, str]:
    """A docstring's sections by title. Its opening prose has the title ""."""
    prose, *rest = re.split(r"^(\w+):\n", inspect.cleandoc(find(name).__doc__), flags=re.M)
    bodies = map(textwrap.dedent, rest[1::2])
    return {"": prose.strip(), **dict(zip(rest[::2], bodies, strict=True))}


def entries(section: str) -> dict[str, str]:
    """The meaning of each name, or list of names, in a section."""
    lines = re.sub(r"\n +", " ", section).strip().splitlines()
    return dict(line.split(": ", 1) for line in lines)


def signature(name: str) -> inspect.Signature | None:
    """How a function is called, without types. A class has one if it documents arguments."""
    found = find(name)
    if not (inspect.isfunction(found) or "Args" in sections(name)):
        return None
    parameters = inspect.signature(found).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return inspect.Signature(bare)


def _table(heading: str, section: str) -> str:
    rows = [f"| {heading} | {'When' if heading == 'Raises' else 'Meaning'} |", "|---|---|"]
    for names, meaning in entries(section).items():
        rows.append(f"| `{names.replace(', ', '`, `')}` | {meaning} |")
    return "\n".join(rows)


def _paragraphs(name: str) -> Iterator[str]:
    found = find(name)
    is_member = "." in name
    yield f"{'####' if is_member else '###'} `{name}`"
    if call := signature(name):
        start = name if is_member else f"mpo.{name}"
        line = textwrap.fill(f"{start}{call}", WIDTH, subsequent_indent=" " * (len(start) + 1))
        yield f"```py\n{line}\n```"
    for title, body in sections(name).items():
        if title in TABLES:
            yield _table(TABLES[title], body)
        elif title:
            yield textwrap.fill(f"**{title}:** {body}", WIDTH)
        else:
            yield body
    if inspect.isclass(found) and issubclass(found.__base__, mpo.MpoError):
        yield f"A subclass of `{found.__base__.__name__}`."


def page() -> str:
    """The whole page, as Markdown."""
    contents = ["| Part | Names |", "|---|---|"]
    paragraphs = []
    for title, names in CHAPTERS.items():
        links = [f"[`{name}`](#{name.lower()})" for name in names.split() if "." not in name]
        contents.append(f"| {title} | {', '.join(links)} |")
        paragraphs.append(f"## {title}")
        for name in names.split():
            paragraphs += _paragraphs(name)
    return "\n\n".join([INTRODUCTION.strip(), "\n".join(contents), *paragraphs]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
