"""A run's result in a few sentences, each claiming no more than the run shows."""

from __future__ import annotations

from collections.abc import Iterator

from mpo.report import active, cautions, performance, tables, text, worth
from mpo.report.findings import Entry, Findings
from mpo.store.run import Run

SHARP = 1.15  # the most that the far end of an interval may be, in gaps, for the gap to be quoted


def verdict(run: Run) -> str:
    return " ".join(sentences(Findings(run)))


def paragraphs(found: Findings, history_leads: bool = True) -> list[list[str]]:
    """The sentences on the back-tests, and those on the model. A failure always leads."""
    parts = [list(history(found)), list(_model(found))]
    if not history_leads or cautions.failures(found):
        parts.reverse()
    elif all(parts):  # so that the bound is not read as one on the back-test
        parts[1][0] = f"In the model: {parts[1][0]}"
    parts = [part for part in parts if part] or [["This run has no results yet."]]
    if stale := found.run.manifest.get("stale"):
        parts[0].insert(0, stale)
    return [[text.printable(each) for each in part] for part in parts]


def sentences(found: Findings) -> list[str]:
    """The headline, then whatever qualifies it."""
    return [each for part in paragraphs(found) for each in part]


def remarks(found: Findings) -> list[str]:
    """The cautions that the verdict leaves out, and the run's notes."""
    said = sentences(found)
    details = [entry.get("details", {}) for entry in found.policies.values()]
    heuristics = dict.fromkeys(each["heuristic"] for each in details if each.get("heuristic"))
    rest = [*cautions.everything(found), *heuristics, *found.run.manifest.get("notes", [])]
    return [each for each in map(text.printable, rest) if each not in said]


def _model(found: Findings) -> Iterator[str]:
    """Without a proof to lead with, final wealth says more than the objective's value."""
    if failures := cautions.failures(found):
        yield "This run failed, and certifies nothing."
        yield from failures
        return
    leader = found.leader
    results, wealth = list(_results(found)), list(_wealth(found, leader)) if leader else []
    yield from wealth + results if found.comparable and not found.proven else results + wealth
    yield from cautions.plans_beyond_capital(found)
    if found.proven:
        yield from _sampling(found)
    if leader is not None:
        if found.policies[leader].get("no_trade_share") == 1:
            yield f"{leader} never trades: on every path it keeps what it starts with."
        yield from active.sentences(found, leader)
    yield from worth.sentences(found)
    if found.bound_name is not None and found.comparable:
        yield from cautions.about_bound(found, found.bound_name)
    if leader is not None:
        yield from cautions.about_policy(found, leader)


def _sampling(found: Findings) -> Iterator[str]:
    """How a sampled bound was made, and the best one that needs no sampling."""
    bound = found.bound
    if bound is None or "paths" not in bound:
        return
    source = f", from the marginal costs of {bound['policy']}" if bound.get("policy") else ""
    yield f"The bound is sampled on {text.count(bound['paths'], 'path')}{source}."
    certain = [
        entry for entry in found.bounds.values() if "paths" not in entry and not entry.get("caveat")
    ]
    if certain:
        best = max(certain, key=lambda entry: entry["bound"])
        yield f"The best bound without sampling is {found.result(best)}."


def _results(found: Findings) -> Iterator[str]:
    bound, leader = found.bound, found.leader
    outcome = "" if leader is None else _outcome(found, leader) + _net(found)
    if bound is None:
        if outcome:
            yield f"{outcome}."
            yield "The run has no bound, so how far that is from the best possible is unknown."
    elif not found.comparable:
        yield f"On simulated returns that differ from the model, {outcome}."
        yield "The bound holds for the model's returns only, so the two are not compared."
    elif bound.get("caveat"):
        if outcome:
            yield f"{outcome}."
        yield f"The {found.bound_name} figure is {_measure(found)} of {found.result(bound)}."
        yield text.sentence(text.capital(bound["caveat"]))
        if gap := leader and found.gap(leader):
            distance = found.amount(abs(gap["gap"]), gap["stderr"], fine=True)
            side = "worse" if gap["gap"] >= 0 else "better"
            yield f"Against that figure, {leader} does {side} by {distance}."
    elif leader is None:
        yield f"{_claim(found, bound)}."
        if found.exact:
            yield text.sentence(f"That is the optimum itself: {found.exact}")
    else:
        yield from _certificate(found, bound, leader)


def _is_loss(found: Findings, cost: float) -> bool:
    return found.is_profit and found.amount(found.value(cost)).startswith("-")


def _net(found: Findings) -> str:
    if not found.is_profit:
        return ""
    charged = any(not cost["is_cash"] for cost in found.problem["costs"].values())
    return " after costs and risk charges" if charged else " after costs"


def _measure(found: Findings) -> str:
    name = found.measure["name"]
    return f"{'an' if name[0] in 'aeio' else 'a'} {name}"


def _claim(found: Findings, bound: Entry) -> str:
    value = found.result(bound) + (" (a sampled estimate)" if "stderr" in bound else "")
    if _is_loss(found, bound["bound"]):
        return f"No policy can expect to lose less than {value.removeprefix('-')}{_net(found)}"
    if found.is_profit:
        return f"No policy can expect more than {value}{_net(found)}"
    side = "above" if found.measure["maximise"] else "below"
    return f"No policy can expect {_measure(found)} {side} {value}"


def _outcome(found: Findings, name: str) -> str:
    entry = found.policies[name]
    value = found.result(entry)
    if _is_loss(found, entry["cost"]):
        return f"{name} loses {value.removeprefix('-')}"
    return (
        f"{name} earns {value}" if found.is_profit else f"{name} has {_measure(found)} of {value}"
    )


def _wealth(found: Findings, name: str) -> Iterator[str]:
    entry = found.policies[name]
    if "final_wealth" in entry["statistics"]:
        parts = [f"Under {name}, final wealth averages {tables.statistic(entry, 'final_wealth')}"]
        parts += [
            f"the {tables.statistic_label(entry, key).lower()} is {tables.statistic(entry, key)}"
            for key in entry["statistics"]
            if key.startswith("chance_")
        ]
        yield f"{'; '.join(parts)}."


def _certificate(found: Findings, bound: Entry, name: str) -> Iterator[str]:
    entry, gap = found.policies[name], found.gap(name)
    opening = f"{_claim(found, bound)}; {_outcome(found, name)}"
    if entry["infeasible_paths"] or cautions.beats_bound(found, name):
        yield f"{opening}."
    elif found.is_optimal(name):
        yield f"{opening}, and is optimal."
        yield text.sentence(f"The bound is the optimum itself: {found.exact}")
    elif gap is None or gap["interval"] is None:
        yield f"{opening}."
    else:
        yield f"{opening}, {_distance(found, bound, entry, gap)}."
        amount = found.amount(gap["gap"], fine=True)
        if not found.is_nil(gap["stderr"]):
            yield f"The gap is {amount}, with a 95% interval of {found.interval(gap)}."
        elif not found.is_nil(gap["gap"]):
            yield f"The gap is {amount}."


def _distance(found: Findings, bound: Entry, entry: Entry, gap: Entry) -> str:
    """A ceiling must not rest on luck, so an uncertain gap is quoted by its interval's far end."""
    cut_off = entry.get("truncation_error", 0.0)
    high = gap["interval"][1] + cut_off
    if high <= 0 or found.is_nil(high):
        return "which cannot be told from the best possible"
    sharp = high <= SHARP * gap["gap"]
    amount, doubt = (gap["gap"], "") if sharp else (high, ", allowing for sampling error")
    if not sharp and cut_off > high - cut_off - gap["gap"]:
        doubt = ", allowing for where the paths were cut off"
    share = found.share(amount)
    same_sign = found.value(bound["bound"]) * found.value(entry["cost"]) > 0
    size = text.percent(share) if share and same_sign else found.amount(amount, fine=True)
    side = "short of" if found.measure["maximise"] else "above"
    return f"at most {size.removeprefix('<')} {side} the best possible{doubt}"


def history(found: Findings) -> Iterator[str]:
    """The first policy is named, as choosing the best after the event would flatter it."""
    if not found.backtests:
        return
    (name, entry), *others = found.backtests.items()
    benchmark = found.run.manifest["benchmark"]
    start, end = (text.number(entry[key], dollars=True) for key in ("capital", "final_wealth"))
    opening = (
        f"In a back-test from {entry['start']} to {entry['end']}, "
        f"{name} turned {start} into {end} after costs"
    )
    is_long = performance.days(entry) >= performance.YEAR
    key, span = ("annual_return", "a year") if is_long else ("total_return", "in all")
    if entry["ruined"]:  # its history is cut short, and the others' is not
        key, span = "annual_return", "a year"
    rate, rival = (text.percent(each[key], 1) for each in (entry, benchmark))
    if entry["ruined"]:
        yield f"{opening}."
    else:
        yield f"{opening}: {rate} {span}, against {rival} for {benchmark['name']}."
    yield from cautions.backtests_beyond_capital(found)
    if not entry["ruined"] and is_long:
        yield from _against_benchmark(entry)
        yield from _against_promise(performance.promised(found, name))
    if others:
        results = (
            f"{other} lost everything"
            if each["ruined"]
            else f"{other} returned {text.percent(each[key], 1)} {span}"
            for other, each in others
        )
        yield f"On the same history, {', '.join(results)}."
    yield from cautions.about_backtest(found, name)


def _against_benchmark(entry: Entry) -> Iterator[str]:
    if entry.get("information_ratio") is None:
        return
    mean, error, ratio = (
        performance.PERFORMANCE[label](entry)
        for label in ("Active return a year", "Tracking error a year", "Information ratio")
    )
    yield (
        f"Its active return was {mean} a year, with a tracking error of {error} and an "
        f"information ratio of {ratio}."
    )


def _against_promise(promised: dict[str, Entry]) -> Iterator[str]:
    if figures := promised.get("return"):
        mean = text.percent_estimate(figures["delivered_mean"], figures["mean_stderr"])
        risk = text.percent_estimate(figures["delivered_deviation"], figures["deviation_stderr"])
        yield (
            f"The model promised a mean return of {text.percent(figures['promised_mean'], 1)} a "
            f"year at a volatility of {text.percent(figures['promised_deviation'], 1)}; history "
            f"delivered {mean} at {risk}."
        )
