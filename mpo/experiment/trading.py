"""trade: today's trade list."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from mpo.bounds import diagnosis
from mpo.bounds.base import Bounds
from mpo.bounds.relaxations import without_trade_limits
from mpo.errors import InfeasibleError, InputError, SolverError
from mpo.experiment.holdings import current_holdings
from mpo.experiment.order_list import order_notes, order_table, todays_quotes
from mpo.experiment.session import Place, load, working_on
from mpo.model.loop import Event
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.state import INFEASIBLE_PLAN, UNCONVERGED, State
from mpo.model.term import Cost
from mpo.policies.bands import bands_of_trade
from mpo.policies.base import Policy
from mpo.policies.execution import Execution
from mpo.policies.ordering import Ordering
from mpo.policies.out_of_reach import bind_from_any_holdings
from mpo.report import text
from mpo.simulation.today import Today
from mpo.solvers.kernels.notice import clock
from mpo.spec.config import Config, Overrides, Source
from mpo.spec.reader import Reader
from mpo.spec.template import ProblemTemplate

MISMATCH = 0.1  # the share of `capital` by which an account may differ from it without a warning
ORDER_FIELDS = ("orders", "rounding_loss", "proven_optimal")


@dataclass(frozen=True, eq=False)
class TradeList:
    """Today's trades, as `trade` returns them. Amounts are in dollars.

    Attributes:
        trades: A DataFrame with a row for each asset: `holding`, `trade` and `post_trade`. Where
            they are known, it also has `price`, `shares`, and the no-trade band from `band_lower`
            to `band_upper`.
        policy: The name of the policy that chose them.
        period: The period of the horizon that they are for.
        costs: Each cost that is paid in cash this period, by name.
        charges: Each cost that shaped the trades but is not paid, such as risk.
        cash_needed: Purchases less sales, plus the costs.
        seconds: The time that it took to find the trades.
        notes: How the inputs were read.
        warnings: What looks wrong in them.
        files: The data files that the config names.
        cash_after: The cash that is left, or None if there is no account and no cash was given.
        orders: A DataFrame with a row for each order, or None if the config has no `orders`.
        rounding_loss: How much of the policy's objective the rules of `orders` cost.
        proven_optimal: Whether it is proven that no other list of orders is better.
    """

    trades: pd.DataFrame
    policy: str
    period: int
    costs: dict[str, float]
    charges: dict[str, float]
    cash_needed: float
    seconds: float
    notes: list[str]
    warnings: list[str]
    files: list[Path]
    cash_after: float | None = None
    orders: pd.DataFrame | None = None
    rounding_loss: float | None = None
    proven_optimal: bool | None = None

    def json(self) -> dict[str, Any]:
        """The dict that `mpo trade --json` prints."""
        fields = {key: value for key, value in vars(self).items() if key != "files"}
        fields["trades"] = _records(self.trades)
        fields["cost"] = sum(self.costs.values())
        if self.orders is None:
            return {key: value for key, value in fields.items() if key not in ORDER_FIELDS}
        return fields | {"orders": _records(self.orders)}


def _records(table: pd.DataFrame) -> Any:
    rows = table.replace([np.inf, -np.inf], np.nan).reset_index().astype(object)
    return rows.where(rows.notna(), None).to_dict("records")


def _funding(config: Config, held: float, cash: float | None, needed: float) -> list[str]:
    """Warnings that the plan is for an account of another size. `cash` is beside the holdings."""
    found, capital, worth = [], config.blueprint.reader.capital, held + (cash or 0.0)
    # With no cash line, an account that seems small may have the rest in cash.
    excess = worth - (capital or 0.0)
    if capital and worth > 0 and (excess if cash is None else abs(excess)) > MISMATCH * capital:
        found.append(
            f"The account is worth ${worth:,.0f}, and the config plans for a capital of "
            f"${capital:,.0f}. To plan for the account, pass --set capital={worth:.0f}."
        )
    if cash is not None and needed - max(cash, 0.0) >= 1:
        found.append(
            f"The trades and their cost need ${needed - cash:,.0f} more cash than the account has."
        )
    return found


def _table(
    policy: Policy, event: Event, trades: Array, prices: Mapping[str, float]
) -> pd.DataFrame:
    """The trades that are made, with the bands of the event's convex trade."""
    problem = policy.problem
    period = event.period
    holdings = event.state.holdings[0]
    if problem.inputs != problem.assets:
        return pd.DataFrame({"trade": trades}, index=pd.Index(problem.inputs, name="input"))
    table = pd.DataFrame(
        {"holding": holdings, "trade": trades, "post_trade": holdings + trades},
        index=pd.Index(problem.assets, name="asset"),
    )
    if prices:
        table["price"] = pd.Series(prices, dtype=float)
        shares = table["trade"] / table["price"]
        table["shares"] = shares if problem.orders is None else shares.round(9)
    if problem.is_last(period):
        return table
    if bands := bands_of_trade(policy, event):
        table["band_lower"], table["band_upper"] = bands
    return table


def _trader(options: Policy, problem: Problem, period: int, state: State) -> tuple[Policy, int]:
    """The policy, and its number for today's period.

    What is left of the problem is planned afresh, so that the value functions suit these holdings.
    A user's policy may read the period in any way, so it gets the whole problem.
    """
    if problem.is_last(period):
        return options.bind(Bounds(replace(problem, initial=state.holdings[0]))), period
    if period and options.reads_period:
        return options.bind(Bounds(problem)), period
    rest = replace(problem.from_period(period, state), elapsed=period)
    return bind_from_any_holdings(options.shifted(period), rest), 0


def _dollars(amount: float) -> str:
    return text.number(amount, 2, dollars=True)


def _sized_for(config: Config, state: State) -> tuple[Problem, Reader]:
    """An account's problem, with `capital` standing for what the account is worth today."""
    worth = float(state.wealth[0])
    if worth <= 0:
        raise InputError(
            f"the account is worth {_dollars(worth)}",
            key="--holdings",
            remedy="Check that the file has the account's cash.",
        )
    blueprint, problem = config.blueprint, config.problem
    template = ProblemTemplate(blueprint, problem.capital or worth)
    everything = np.ones(len(problem.assets), bool)
    sized = template.at(problem.returns, problem.benchmark, worth, everything)
    sized = replace(
        sized, signals=problem.signals, initial=state.holdings[0], initial_cash=float(state.cash[0])
    )
    return sized, replace(blueprint.reader, capital=worth)


def _size_note(state: State, stated: float | None) -> str:
    cash = "no cash, as none is given" if stated is None else f"{_dollars(stated)} of cash"
    return f"The plan is sized for this account: ${state.wealth[0]:,.2f}, with {cash}."


def _with_size(error: InfeasibleError, state: State) -> InfeasibleError:
    """The error with what the account is worth, since holdings that were misread also cause it."""
    if state.wealth[0] <= 0:
        return error
    cause = f"{error.cause}, for an account worth {_dollars(float(state.wealth[0]))}"
    return InfeasibleError(cause, key=error.key, remedy=error.remedy)


def _is_out_of_reach(execution: Execution, event: Event) -> bool:
    """Whether the limits on trades, and nothing else, keep these holdings from the other limits."""
    limits = execution.limits
    if np.any(event.decision.status & UNCONVERGED):
        return False
    if not (limits.broken(event.flows.step) or np.any(event.decision.status & INFEASIBLE_PLAN)):
        return False
    problem = execution.problem
    if diagnosis.conflict(without_trade_limits(problem), limits.scales):
        return False
    return diagnosis.conflict(problem, limits.scales) is not None


def _out_of_reach_warning(broken: Mapping[str, float]) -> str:
    misses = " and ".join(f"{name} by ${excess:,.2f}" for name, excess in broken.items())
    outcome = f"It breaks {misses}." if broken else "It breaks none today, but a later trade may."
    return (
        "The limits on trades put the other limits out of reach of these holdings, so this is the "
        f"trade that breaks them least. {outcome}"
    )


def _require_solved(execution: Execution, event: Event, name: str, period: int) -> None:
    """`period` is today's number in the config, which the policy may count otherwise."""
    broken = execution.limits.broken(event.flows.step)
    if not (broken or np.any(event.decision.status & (UNCONVERGED | INFEASIBLE_PLAN))):
        return
    scales = execution.limits.scales
    if conflict := diagnosis.conflict(execution.problem, scales, period - event.period):
        raise conflict
    if broken:
        cause = f"no trade from these holdings meets {', '.join(broken)} at period {period}"
        raise InfeasibleError(cause, key="constraints", remedy="Loosen one.")
    raise SolverError(f"the policy '{name}' did not converge from these holdings.")


def trade(
    config: Source,
    holdings: Place | pd.DataFrame | pd.Series | Mapping[str, float] | None = None,
    *,
    period: int = 0,
    policy: str | None = None,
    unit: Literal["dollars", "shares"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    overrides: Overrides = (),
) -> TradeList:
    """Find the trades to make today. Nothing is written.

    Args:
        holdings: A broker's file, a DataFrame laid out like one, or a dict or Series of amounts by
            asset, with "cash" for the cash. By default, the config's `initial`.
        period: How many periods of the horizon have passed. The plan covers the rest.
        policy: The policy's name. By default, the config's first.
        unit: Whether the holdings are "dollars" or "shares". By default a file's headings decide,
            and a dict or Series is in dollars.
        decimal: Whether the file's decimal mark is a "point" or a "comma", where that is unclear.
        config, overrides: As for `run`.

    Returns:
        A `TradeList`.

    Raises:
        InputError: The holdings cannot be read or do not add up, or no trade meets the limits.
    """
    loaded, _ = load(config, None, overrides)
    with working_on(loaded):
        problem = loaded.problem
        if period < 0 or (period > problem.horizon and not problem.infinite):
            raise InputError(
                f"there is no period {period}",
                key="--period",
                remedy=f"Give 0 to {problem.horizon}.",
            )
        current = current_holdings(loaded, holdings, unit=unit, decimal=decimal)
        held = current.dollars
        cash = current.cash
        notes = list(current.notes)
        entry = loaded.policies([policy] if policy else (), problem.objective.policies)[0]
        state = problem.state(held)
        reader = loaded.blueprint.reader
        is_held_account = problem.account is not None and holdings is not None
        if is_held_account:
            state.cash[:] = cash or 0.0
            problem, reader = _sized_for(loaded, state)
            notes.append(_size_note(state, cash))
        began = clock()
        trader, at = _trader(entry.build(reader), problem, period, state)
        problem = trader.problem
        rules = problem.orders
        quotes = rules and todays_quotes(problem, rules, current.prices, cash)
        execution = Execution(trader, quotes=None)
        event = Today(problem, at, state).traded_by(execution)
        is_out_of_reach = is_held_account and _is_out_of_reach(execution, event)
        if not is_out_of_reach:
            _require_solved(execution, event, entry.name, period)
        flows = event.flows
        best = None
        orders = None
        if rules and quotes:
            ordering = Ordering(trader, rules, quotes, execution.limits.scales)
            if is_out_of_reach:
                ordering = ordering.following(execution.limits.broken(flows.step))
            try:
                best = ordering.best(at, state, event.decision)
            except InfeasibleError as error:
                raise _with_size(error, state) from None
            flows = problem.ledger.book(at, state, best.trades[None])
            orders = order_table(problem, rules, quotes, flows.step)
            notes += order_notes(best, quotes, orders)
        seconds = clock() - began
        step = flows.step
        costs = {name: float(fee[0]) for name, fee in flows.fees.items()}
        charges = {
            name: float(term.value(step)[0])
            for name, term in problem.listed.items()
            if isinstance(term, Cost) and not term.is_cash and term.applies(problem.is_last(at))
        }
        needed = float(step.trades.sum()) + sum(costs.values())
        warnings = loaded.warnings + current.warnings
        if is_out_of_reach:
            warnings.append(_out_of_reach_warning(execution.limits.broken(step)))
        if holdings is not None and problem.account is None:
            warnings += _funding(loaded, float(held.sum()), cash, needed)
        if problem.is_last(at):
            notes.append(f"Period {period} ends the horizon, so `terminal` decides its trades.")
        cash_after = None if cash is None else cash - needed
        if cash_after is not None and current.cash_asset is not None:
            cash_after += float(step.post_trade[0, current.cash_asset])
        if problem.account is not None:
            cash_after = float(flows.cash[0])
        if cash_after is not None and best is not None:
            cash_after = round(cash_after, 6) + 0.0  # spending it all leaves 0, and not -1e-12
        return TradeList(
            _table(trader, event, step.trades[0], current.prices),
            entry.name,
            period,
            costs,
            charges,
            needed,
            seconds,
            loaded.notes
            + notes
            + ([str(label)] if (label := trader.describe().details.get("heuristic")) else []),
            warnings,
            [path for node in loaded.sources.copies()[1] for path in loaded.sources.paths(node)],
            cash_after,
            orders,
            None if best is None else best.loss,
            None if best is None else best.is_proven,
        )
