"""Walking forward on history: plan on the past, trade, pay real costs from cash, earn returns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mpo.bounds.base import Bounds
from mpo.errors import InputError, MpoError
from mpo.model.matrix import Array
from mpo.model.problem import Problem
from mpo.model.term import Cost, Step
from mpo.policies.base import Policy

_LEAST_FREE_SHARE = 1e-9


class Market(Protocol):
    """History as it unfolds. Nothing that it says of a date depends on a later one."""

    dates: Any  # the dates on which to trade, then the one on which the last trade is valued
    assets: tuple[str, ...]
    initial: Array
    capital: float
    cash_rate: float

    def listed(self, k: int) -> Array:
        """Which assets to plan for at date k: those with a history, and at most on holiday."""

    def priced(self, k: int) -> Array:
        """Which assets have a price at date k. The others cannot be traded, and are held."""

    def plan(
        self, k: int, chosen: Array, holdings: Array, wealth: float, policy: str
    ) -> tuple[Problem, Policy]:
        """The problem at date k over the chosen assets, and the named policy's options for them."""

    def costs(self, k: int, wealth: float) -> list[Cost]:
        """The costs that are paid in cash, over all the assets."""

    def returns(self, k: int) -> Array:
        """The net change in each asset's last known price, from date k to the next."""


@dataclass(frozen=True, eq=False)
class Walk:
    """A row a date. Wealth is before that date's trade."""

    table: dict[str, Array]
    holdings: Array  # after the trade
    trades: Array
    tally: Counter[str]
    ruined: bool
    heuristic: str | None  # what the policy says of itself, if it is one


def walk(market: Market, name: str, advance: Callable[[int], None] = lambda dates: None) -> Walk:
    holdings, cash = market.initial.copy(), market.capital - float(market.initial.sum())
    rows, held, traded = [], [], []
    tally: Counter[str] = Counter()
    policy: Policy | None = None
    for k, date in enumerate(market.dates):
        wealth, trades, paid = cash + float(holdings.sum()), np.zeros_like(holdings), 0.0
        deposit = 0.0
        over = k == len(market.dates) - 1 or wealth <= 0
        if not over:
            listed = market.listed(k)
            priced = market.priced(k)
            # Money that is tied up in other assets is not the plan's to invest.
            free = wealth - max(float(holdings[~listed].sum()), 0.0)
            if (listed & priced).any() and free > _LEAST_FREE_SHARE * wealth:
                try:
                    problem, options = market.plan(k, listed, holdings[listed], free, name)
                    policy = options.bind(Bounds(problem), policy)
                    trades[listed], deposit = _decide(policy, tally)
                except MpoError as error:
                    raise _dated(error, name, date) from None
                trades = _filled(trades, priced)
            returns = policy.problem.returns if policy else None
            step = Step(0, holdings[None], trades[None], (holdings + trades)[None], returns)  # type: ignore[arg-type]
            paid = sum(float(cost.value(step)[0]) for cost in market.costs(k, wealth))
        holdings, cash = holdings + trades, cash + deposit - float(trades.sum()) - paid
        size = wealth + deposit if wealth + deposit > 0 else np.nan
        rows.append(
            (
                wealth,
                cash,
                deposit,
                paid,
                np.abs(trades).sum() / size,
                np.abs(holdings).sum() / size,
            )
        )
        held.append(holdings)
        traded.append(trades)
        if over:
            break
        holdings, cash = holdings * (1 + market.returns(k)), cash * (1 + market.cash_rate)
        advance(1)
    table = dict(
        zip(
            ("wealth", "cash", "deposit", "costs", "turnover", "leverage"),
            np.array(rows).T,
            strict=True,
        )
    )
    return Walk(
        {"date": market.dates[: len(rows)], **table},
        np.array(held),
        np.array(traded),
        tally,
        wealth <= 0,
        str(policy.details().get("heuristic", "")) or None if policy else None,
    )


def _filled(orders: Array, priced: Array) -> Array:
    """The orders that can be filled. Purchases that an unfilled sale was to pay for are cut."""
    trades = np.where(priced, orders, 0.0)
    shortfall = -float(orders[~priced].sum())
    purchases = np.maximum(trades, 0.0)
    if shortfall > 0 and purchases.any():
        trades -= purchases * min(1.0, shortfall / purchases.sum())
    return trades


def _decide(policy: Policy, tally: Counter[str]) -> tuple[Array, float]:
    """The trades, and the money that the objective has the user pay in."""
    problem, holdings = policy.problem, policy.problem.initial[None]
    trades = policy.execute(0, holdings)
    tally.update(policy.tally)
    step = problem.step(0, holdings, trades)
    tally["infeasible"] += bool(breaches(policy, step))
    return trades[0], float(problem.objective.series(problem, step).get("cash", 0.0))


def breaches(policy: Policy, step: Step) -> dict[str, float]:
    """The limits that one path's trade breaks, with the dollars by which it does."""
    problem, scale = policy.problem, policy.scales.size + np.abs(step.post_trade).sum()
    last = problem.is_last(step.period)
    excess = {
        name: float(limit.excess(step)[0])
        for name, limit in problem.limits.items()
        if limit.applies(last)
    }
    return {
        name: amount
        for name, amount in excess.items()
        if amount > 0 and amount > policy.slack * scale
    }


def _dated(error: MpoError, name: str, date: Any) -> MpoError:
    when = f"policy '{name}' on {str(date)[:10]}"
    if isinstance(error, InputError):
        return InputError(
            f"{when}: {error.cause}",
            file=error.file,
            line=error.line,
            key=error.key,
            remedy=error.remedy,
        )
    return type(error)(f"{when}: {error}")


def growth(wealth: Array, deposits: Array) -> Array:
    """What the first wealth would have become with no deposits: the time-weighted curve."""
    invested = (wealth + deposits)[:-1]
    return wealth[0] * np.cumprod([1.0, *(wealth[1:] / np.where(invested > 0, invested, np.inf))])


def funded(curve: Array, deposits: Array) -> Array:
    """The wealth that a time-weighted curve gives with these deposits."""
    return curve * np.cumsum([1.0, *(deposits / curve)[:-1]])


def performance(wealth: Array, cash_rate: float, per_year: float) -> dict[str, float | None]:
    """Annualised figures of a wealth curve. The Sharpe ratio is of returns above the cash rate."""
    returns = wealth[1:] / wealth[:-1] - 1
    spread = float(returns.std(ddof=1)) if len(returns) > 1 else 0.0
    growth = max(float(wealth[-1] / wealth[0]), 0.0)
    sharpe = float(returns.mean() - cash_rate) / spread if spread > 1e-12 else None
    return {
        "final_wealth": float(wealth[-1]),
        "total_return": float(wealth[-1] / wealth[0] - 1),
        "annual_return": growth ** (per_year / len(returns)) - 1,
        "volatility": spread * per_year**0.5,
        "sharpe": None if sharpe is None else sharpe * per_year**0.5,
        "sharpe_stderr": None
        if sharpe is None
        else ((1 + sharpe**2 / 2) * per_year / len(returns)) ** 0.5,
        "max_drawdown": float((1 - wealth / np.maximum.accumulate(wealth)).max()),
    }
