"""What the page says of one run, section by section."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from mpo.report import (
    active,
    bands,
    charts,
    costs,
    fans,
    liquidation,
    performance,
    signals,
    tables,
    text,
    workings,
    worth,
)
from mpo.report.canvas import Chart
from mpo.report.findings import Findings
from mpo.report.history_charts import Backtests
from mpo.report.tables import Table


@dataclass(frozen=True)
class Section:
    title: str
    lead: str = ""
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    folded: Sequence[Table] = ()  # closed until the reader opens them
    dense: bool = False  # three plots to a row


@dataclass(frozen=True)
class Tile:
    label: str
    value: str
    remark: str = ""


def subtitle(found: Findings) -> str:
    problem = found.problem
    parts = [text.count(len(problem["assets"]), "asset" if found.is_portfolio else "state")]
    if not found.is_portfolio:
        parts.append(text.count(len(problem["inputs"]), "input"))
    if "horizon" in problem:
        endless = problem["infinite"]
        parts.append(
            "infinite horizon" if endless else text.count(problem["horizon"], found.period)
        )
    if problem.get("discount", 1) < 1:
        parts.append(f"discount factor {problem['discount']:.6g}")
    if found.leader:
        parts.append(text.count(found.policies[found.leader]["paths"], "simulated path"))
    return " · ".join(parts)


def _certificate(found: Findings) -> Iterator[Tile]:
    measure, leader = found.measure["name"], found.leader
    if found.bound and found.proven:
        yield Tile(f"Bound on {measure}", found.result(found.bound), f"by {found.bound_name}")
    if leader is None:
        return
    entry, gap = found.policies[leader], found.gap(leader)
    yield Tile(f"Expected {measure}", found.result(entry), f"under {leader}")
    if found.is_optimal(leader):
        yield Tile("Gap", "None", f"{leader} is optimal")
    elif found.proven and gap and gap["interval"] and not entry["infeasible_paths"]:
        share = found.share(gap["gap"])
        remark = "" if share is None else f"{text.percent(share)} of the bound"
        yield Tile("Gap", found.amount(gap["gap"], gap["stderr"], fine=True), remark)
    if "active" in entry:
        shown = active.figures(found, entry["active"])
        remark = f"tracking error {shown.tracking_error}"
        yield Tile(f"Active return {shown.span}", shown.active_return, remark)


def tiles(found: Findings) -> Iterator[Tile]:
    """The figures that the verdict rests on. Where the aim is final wealth, they are of that."""
    entry = found.policies[found.leader] if found.leader else {"statistics": {}}
    if found.backtests:
        yield from _history_tiles(found)
    elif "final_wealth" in entry["statistics"]:
        under = f"under {found.leader}"
        yield Tile("Mean final wealth", tables.statistic(entry, "final_wealth"), under)
        for key in entry["statistics"]:
            if key.startswith("chance_"):
                yield Tile(tables.statistic_label(entry, key), tables.statistic(entry, key), under)
    elif found.bounds or found.policies:
        yield from _certificate(found)


def _history_tiles(found: Findings) -> Iterator[Tile]:
    name, entry = next(iter(found.backtests.items()))
    benchmark = found.run.manifest["benchmark"]
    for label in performance.HEADLINE:
        cell = performance.PERFORMANCE[label]
        yield Tile(f"{label}, {name}", cell(entry), f"{benchmark['name']}: {cell(benchmark)}")
    if entry.get("information_ratio") is not None:
        ratio = performance.PERFORMANCE["Information ratio"](entry)
        yield Tile(f"Information ratio, {name}", ratio, f"against {benchmark['name']}")


def _of_leader(found: Findings, policy: str) -> Iterator[Section]:
    yield Section(
        f"{policy} through time", fans.HOW_TO_READ, list(fans.totals(found, policy)), dense=True
    )
    assets = len(found.problem["assets"])
    some = f" These are the {fans.MOST_PLOTS} largest of {assets:,}." * (assets > fans.MOST_PLOTS)
    title, lead = (
        ("Positions", f"After each {found.period}'s trade, all on one scale.")
        if found.is_portfolio
        else ("States", "The next state that each period's input leads to, before the noise.")
    )
    plots = list(fans.positions(found, policy))
    yield Section(f"{title} under {policy}", lead + some, plots, dense=True)
    if not found.is_portfolio:
        inputs = len(found.problem["inputs"])
        some = f" These are the first {fans.MOST_PLOTS} of {inputs:,} inputs."
        lead = "On the first few paths." + some * (inputs > fans.MOST_PLOTS)
        yield Section(f"Inputs under {policy}", lead, list(fans.inputs(found, policy)), dense=True)
        return
    yield Section(
        "When not to trade",
        f"The share of {found.period}s in which each asset is left alone. Costs make a band of "
        "holdings within which a trade is not worth its price.",
        tables=[bands.no_trade(found, policy)],
        folded=[bands.no_trade(found, name) for name in found.policies if name != policy],
    )


def _filled(*described: Table) -> list[Table]:
    return [table for table in described if table.rows]


def filled(everything: Iterable[Section]) -> list[Section]:
    return [section for section in everything if section.charts or section.tables]


def of_history(found: Findings) -> Iterator[Section]:
    if not found.backtests:
        return
    plots = Backtests(found)
    yield Section(
        "On history",
        "At each date the policy is planned again from past prices only, and pays real costs.",
        [plots.wealth(), plots.drawdown(), plots.returns_by_year(), plots.costs()],
        [performance.backtests(found)],
        folded=[plots.yearly_table()],
    )
    yield Section("What was held and traded", charts=plots.portfolios())
    yield Section(
        "What the model promised, and what history delivered",
        charts=list(plots.promises()),
        tables=_filled(performance.promises(found)),
    )


def results(found: Findings) -> Section:
    return Section(
        "Bounds and policies" if found.policies and found.bounds else "Results",
        "These figures are of the model, and not of the history above." if found.backtests else "",
        charts=[
            *fans.wealth(found),
            *charts.final_wealth(found),
            *charts.intervals(found),
            *charts.outcomes(found),
        ],
        tables=_filled(
            tables.policies(found),
            active.account(found),
            worth.signal_values(found),
            tables.statistics(found),
            tables.bounds(found),
        ),
        folded=_filled(tables.differences(found)),
    )


def leading(found: Findings) -> list[Section]:
    """The sections that come first, which a notebook shows too."""
    return [
        *of_history(found),
        Section("Liquidation", tables=liquidation.tables(found)),
        results(found),
        Section(
            "Your signals",
            charts=list(signals.decay_charts(found)),
            tables=_filled(signals.estimates(found)),
        ),
    ]


def sections(found: Findings) -> list[Section]:
    everything = [
        *leading(found),
        Section(
            "Costs and limits",
            charts=list(charts.cost_bars(found)) if found.policies else [],
            tables=_filled(costs.breakdown(found), costs.limits(found)),
        ),
        *(_of_leader(found, found.leader) if found.leader else ()),
        Section(
            "Computation",
            tables=_filled(
                workings.solvers(found),
                workings.bound_details(found),
                workings.policy_details(found),
            ),
        ),
    ]
    return filled(everything)
