"""A run's result in a few sentences, each claiming no more than the run shows."""

from __future__ import annotations

from collections.abc import Iterator

from mpo.report import cautions, text
from mpo.report.findings import Entry, Findings
from mpo.store.run import Run


def verdict(run: Run) -> str:
    return " ".join(sentences(Findings(run)))


def sentences(found: Findings) -> list[str]:
    """The headline, then whatever qualifies it."""
    said = [*_model(found), *_history(found)] or ["This run has no results yet."]
    return [text.printable(each) for each in said]


def remarks(found: Findings) -> list[str]:
    """The cautions that the verdict leaves out, and the run's notes."""
    said = sentences(found)
    rest = [*cautions.everything(found), *found.run.manifest.get("notes", [])]
    return [each for each in map(text.printable, rest) if each not in said]


def _model(found: Findings) -> Iterator[str]:
    bound, leader = found.bound, found.leader
    if leader is None:
        if bound is not None:
            yield text.sentence(_claim(found, bound))
            if found.exact:
                yield text.sentence(f"That is the optimum itself: {found.exact}")
    elif bound is None:
        yield f"{_outcome(found, leader)}{_net(found)}."
        yield "The run has no bound, so how far that is from the best possible is unknown."
    elif not found.comparable:
        outcome = _outcome(found, leader) + _net(found)
        yield f"On simulated returns that differ from the model, {outcome}."
        yield "The bound holds for the model's returns only, so the two are not compared."
    elif bound.get("caveat"):
        yield f"{_outcome(found, leader)}{_net(found)}{_against_reference(found, leader)}."
        yield text.sentence(_claim(found, bound))
    else:
        yield from _certificate(found, bound, leader)
    if found.bound_name is not None and found.comparable:
        yield from cautions.about_bound(found, found.bound_name)
    if leader is not None:
        yield from cautions.about_policy(found, leader)


def _is_profit(found: Findings) -> bool:
    return bool(found.measure["maximise"] and found.measure["name"] == "profit")


def _is_loss(found: Findings, cost: float) -> bool:
    return _is_profit(found) and found.amount(found.value(cost)).startswith("-")


def _net(found: Findings) -> str:
    if not _is_profit(found):
        return ""
    charged = any(not cost["is_cash"] for cost in found.problem["costs"].values())
    return " after costs and risk charges" if charged else " after costs"


def _measure(found: Findings) -> str:
    name = found.measure["name"]
    return f"{'an' if name[0] in 'aeio' else 'a'} {name}"


def _claim(found: Findings, bound: Entry) -> str:
    value = found.result(bound)
    if bound.get("caveat"):
        return (
            f"The {found.bound_name} figure, {_measure(found)} of {value}, "
            f"is not a bound on every policy: {bound['caveat']}"
        )
    value += " (a sampled estimate)" if "stderr" in bound else ""
    if _is_loss(found, bound["bound"]):
        return f"No policy can expect to lose less than {value.removeprefix('-')}{_net(found)}"
    if _is_profit(found):
        return f"No policy can expect more than {value}{_net(found)}"
    side = "above" if found.measure["maximise"] else "below"
    return f"No policy can expect {_measure(found)} {side} {value}"


def _outcome(found: Findings, name: str) -> str:
    entry = found.policies[name]
    value = found.result(entry)
    if _is_loss(found, entry["cost"]):
        return f"{name} loses {value.removeprefix('-')}"
    return (
        f"{name} earns {value}" if _is_profit(found) else f"{name} has {_measure(found)} of {value}"
    )


def _against_reference(found: Findings, name: str) -> str:
    if (gap := found.gap(name)) is None:
        return ""
    distance = found.amount(abs(gap["gap"]), gap["stderr"], fine=True)
    return (
        f", {distance} {'worse' if gap['gap'] >= 0 else 'better'} than the {gap['method']} figure"
    )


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
        spread = (
            "" if found.is_nil(gap["stderr"]) else f", with a 95% interval of {found.interval(gap)}"
        )
        yield f"The gap is {amount}{spread}."


def _distance(found: Findings, bound: Entry, entry: Entry, gap: Entry) -> str:
    """A gap that may be nil is stated by the far end of its interval, which is what is shown."""
    low, high = gap["interval"]
    if high <= 0 or found.is_nil(high):
        return "which cannot be told from the best possible"
    amount = gap["gap"] if low > 0 else high
    share = found.share(amount)
    same_sign = found.value(bound["bound"]) * found.value(entry["cost"]) > 0
    size = text.percent(share) if share and same_sign else found.amount(amount, fine=True)
    side = "short of" if found.measure["maximise"] else "above"
    return f"at most {size.removeprefix('<')} {side} the best possible"


def _history(found: Findings) -> Iterator[str]:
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
    rate, rival = (text.percent(each["annual_return"], 1) for each in (entry, benchmark))
    if entry["ruined"]:
        yield f"{opening}."
    else:
        yield f"{opening}: {rate} a year, against {rival} for {benchmark['name']}."
    if others:
        results = (
            f"{other} lost everything"
            if each["ruined"]
            else f"{other} returned {text.percent(each['annual_return'], 1)} a year"
            for other, each in others
        )
        yield f"On the same history, {', '.join(results)}."
    yield from cautions.about_backtest(found, name)
