"""The sections of a config that define the problem."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, Any, Literal

from annotated_types import Ge, Le

import mpo.model.objectives
import mpo.model.returns
import mpo.model.terms  # noqa: F401
from mpo import ceilings
from mpo.bounds.bellman import require_room
from mpo.errors import InputError
from mpo.model.benchmark import Benchmark
from mpo.model.dynamics import Dynamics, LinearSystem, Portfolio, PortfolioWithCash
from mpo.model.financing import Account
from mpo.model.matrix import Array
from mpo.model.objectives.base import Objective
from mpo.model.orders import OrderRules
from mpo.model.parameters import ParameterError, PerTime, Shape, combine
from mpo.model.problem import Problem
from mpo.model.returns.autoregressive import Autoregressive
from mpo.model.returns.base import ReturnModel
from mpo.model.returns.normal import Noise
from mpo.model.term import Cost, Limit, Term
from mpo.model.terms.holding_costs import OfVariance
from mpo.spec.account import opening_cash, read_account
from mpo.spec.axis import Axis
from mpo.spec.benchmark import BenchmarkSection, index_name
from mpo.spec.dated import Dated
from mpo.spec.holdings import require_dollars
from mpo.spec.misplaced import refuse_misplaced
from mpo.spec.node import Node
from mpo.spec.orders import read_orders
from mpo.spec.reader import Reader
from mpo.spec.returns import Returns, read_returns
from mpo.spec.settings import BoundSettings
from mpo.spec.signals import SignalsSection
from mpo.spec.sources import Sources
from mpo.spec.time_units import Period, split_time_unit

if TYPE_CHECKING:
    from mpo.spec.own_signals import OwnSignals

KEYS = (
    "horizon",
    "assets",
    "capital",
    "initial",
    "initial_covariance",
    "terminal",
    "discount",
    "returns",
    "dividends",
    "dynamics",
    "objective",
    "costs",
    "constraints",
)
# Keys that runs of format 1 did not have. A problem's hash has them only where they are given.
LATER_KEYS = ("account", "benchmark", "period", "signals", "orders")
PER_ASSET = Shape(("asset",), missing=0.0)
HORIZON = Annotated[int, Ge(1), Le(ceilings.HORIZON), PerTime.LENGTH]
Frequency = Literal["daily", "weekly", "monthly", "quarterly", "yearly"]
_RESERVED = ("cash_in", "closing_value", "tail")


def _discount(node: Node | None, reader: Reader) -> float:
    if node is None:
        return 1.0
    fields = node.fields(["rate", "factor"]) if isinstance(node.value, dict) else {"rate": node}
    if len(fields) != 1:
        raise node.error("exactly one of `rate` and `factor` is needed", "Give one.")
    ((name, given),) = fields.items()
    value = reader.number(given, PerTime.COMPOUNDS if name == "rate" else None)
    if name == "rate" and not 0 <= value < (0.5 if given is node else 1e3):
        raise given.error(
            f"{value:g} is not a discount rate",
            "Give a rate for one period, such as 1%, or {factor: 0.99}.",
        )
    if name == "factor" and not 1e-3 < value <= 1:
        raise given.error(
            f"{value:g} is not a discount factor", "Give a number above 0 and at most 1."
        )
    return value if name == "factor" else 1 / (1 + value)


def _require_room_for_bound(
    sections: Mapping[str, Node], reader: Reader, settings: BoundSettings
) -> None:
    """Refuse a portfolio whose Bellman bound cannot fit, as soon as its assets are counted.

    That bound is the one for the default objective, with returns that are independent over time.
    """
    objective = sections.get("objective")
    if objective is not None and isinstance(objective.value, dict):
        objective = objective.value.get("type")
    if objective is not None and objective.value != "revenue":
        return
    model = sections["returns"].fields().get("model")
    if "signals" in sections or (model is not None and model.value == Autoregressive.key):
        return
    assets = reader.axes["asset"]
    if not assets.known:
        return
    periods = reader.horizon or settings.chain
    try:
        require_room(f"the bound for {len(assets):,} assets", periods, len(assets), len(assets))
    except InputError as error:
        raise sections.get("assets", sections["returns"]).error(error.cause, error.remedy) from None


@dataclass(frozen=True, eq=False)
class Blueprint:
    """A config's problem, but for the return model, which may wait to be fitted."""

    root: Node
    sections: Mapping[str, Node]
    reader: Reader
    settings: BoundSettings
    returns: Returns | None  # None for a linear system
    system: LinearSystem | None

    @staticmethod
    def read(
        root: Node,
        sections: Mapping[str, Node],
        sources: Sources,
        settings: BoundSettings,
        capital: float | None,
        bounded: bool = False,
    ) -> Blueprint:
        if "horizon" not in sections:
            raise root.error(
                "the key 'horizon' is missing", "Give the number of periods, or `infinite`."
            )
        reader = Reader(sources, {}, None, capital)
        if "period" in sections:
            reader.period = Period.named(reader.scalar(sections["period"], Frequency))
        # A horizon in days or years may have to wait for the prices to say how long a period is.
        horizon = sections["horizon"]
        waits = isinstance(horizon.value, str) and split_time_unit(horizon.value)[1] is not None
        waits &= reader.period is None and "returns" in sections
        if horizon.value != "infinite" and not waits:
            reader.horizon = reader.scalar(horizon, HORIZON)
        if "capital" in sections:
            reader.capital = Reader(sources, {}, None).number(sections["capital"])
            if reader.capital <= 0:
                raise sections["capital"].error("the capital is not positive", "Give dollars.")
        if ("returns" in sections) == ("dynamics" in sections):
            cause = (
                "both 'returns' and 'dynamics' are given"
                if "returns" in sections
                else "the key 'returns' is missing"
            )
            raise root.error(cause, "A portfolio needs `returns`, and a linear system `dynamics`.")

        def axis(noun: str, names: Node | None) -> Axis:
            if names is not None:
                Axis(noun).count(names, len(names.items))
            return Axis(noun) if names is None else Axis(noun, names.names(), chosen=True)

        if "returns" in sections:
            reader.axes = dict.fromkeys(("asset", "input"), axis("asset", sections.get("assets")))
            if bounded and not waits:
                _require_room_for_bound(sections, reader, settings)
            index = index_name(sections.get("benchmark"))
            returns = read_returns(sections["returns"], reader, index)
            if waits:
                reader.horizon = reader.scalar(horizon, HORIZON)
            if bounded:  # the returns may be what names the assets
                _require_room_for_bound(sections, reader, settings)
            return Blueprint(root, sections, reader, settings, returns, None)
        for name in (
            "assets",
            "terminal",
            "dividends",
            "account",
            "benchmark",
            "signals",
            "orders",
        ):
            if name in sections:
                raise sections[name].error(f"a linear system has no '{name}'", "Remove it.")
        fields = sections["dynamics"].fields()
        reader.axes = {
            "asset": axis("state", fields.pop("states", None)),
            "input": axis("input", fields.pop("inputs", None)),
        }
        system = reader.build(LinearSystem, sections["dynamics"].among(fields))
        return Blueprint(root, sections, reader, settings, None, system)

    @property
    def assets(self) -> tuple[str, ...]:
        return self.reader.axes["asset"].settle()

    @cached_property
    def term_readers(self) -> dict[str, Callable[[Reader], Term]]:
        """For each listed cost and limit, by its name, what reads it."""
        system = "portfolio" if self.system is None else "linear"
        readers: dict[str, Callable[[Reader], Term]] = {}
        for section, base, noun in (("costs", Cost, "cost"), ("constraints", Limit, "limit")):
            registry = {key: kind for key, kind in base.registry.items() if system in kind.systems}
            other = Limit if base is Cost else Cost
            fields = self.sections[section].fields() if section in self.sections else {}
            for name, node in fields.items():
                if node.flag is False:
                    continue
                if name in readers or name in _RESERVED:
                    raise node.error(f"the name '{name}' is taken", "Choose another.")
                typed = isinstance(node.value, dict) and "type" in node.value
                if name in other.registry and name not in registry and not typed:
                    raise node.error(
                        f"'{name}' is not a {noun}",
                        f"Move it under `{'constraints' if base is Cost else 'costs'}`.",
                    )
                if name not in registry and not typed:
                    refuse_misplaced(name, node)
                kind, options = self.reader.choose(node, name, registry, noun)
                readers[name] = partial(Reader.build, kind=kind, node=options)
        return readers

    @cached_property
    def terms(self) -> dict[str, Term]:
        return {name: read(self.reader) for name, read in self.term_readers.items()}

    def objective(self, reader: Reader) -> Objective:
        system = "portfolio" if self.system is None else "linear"
        registry = {key: kind for key, kind in Objective.registry.items() if kind.system == system}
        default = "revenue" if self.system is None else "control"
        node = self.sections.get("objective", self.root.child("objective", {}))
        if isinstance(node.value, str):
            node = node.among({"type": node})
        return reader.build(*reader.choose(node, default, registry, "objective"))

    @cached_property
    def account(self) -> Account | None:
        return read_account(self.sections.get("account"), self.reader)

    @cached_property
    def benchmark(self) -> BenchmarkSection | None:
        if "benchmark" not in self.sections or self.returns is None:
            return None
        return BenchmarkSection.read(self.sections["benchmark"], self.reader, self.returns.history)

    @cached_property
    def signals(self) -> SignalsSection | None:
        if "signals" not in self.sections:
            return None
        history = self.returns.history if self.returns else None
        return SignalsSection.read(self.sections["signals"], self.reader, history)

    @property
    def own_signals(self) -> OwnSignals | None:
        """The signals that have past values."""
        return self.signals.own if self.signals else None

    def orders(self, reader: Reader) -> OrderRules | None:
        riskless = self.returns and self.returns.riskless
        return read_orders(self.sections.get("orders"), reader, riskless[0] if riskless else None)

    def _dynamics(self, reader: Reader, assets: tuple[str, ...]) -> Dynamics:
        if self.system is not None:
            return self.system
        dividends = self._dividends(reader, assets) if "dividends" in self.sections else {}
        if self.account is None:
            return Portfolio(size=len(assets), **dividends)
        return PortfolioWithCash(size=len(assets), cash_rate=self.account.cash_rate, **dividends)

    def _dividends(self, reader: Reader, assets: tuple[str, ...]) -> dict[str, Any]:
        node = self.sections["dividends"]
        fields = node.fields(["yield", "volatility", "account"])
        takers = list(assets)
        if self.account is not None:
            takers.append("cash")
            fields.setdefault("account", node.child("account", "cash"))
        if not {"yield", "account"} <= fields.keys() or fields["account"].text not in takers:
            raise node.error(
                "dividends need a `yield`, and an `account` that is an asset",
                "Write {yield: 0.2%, account: cash}.",
            )
        taker = takers.index(fields["account"].text)
        if taker == len(assets) and self.account and self.account.borrow_rate is not None:
            raise node.error(
                "dividends cannot be paid into the cash of an account that may borrow",
                "Count them in the returns, or name an asset as their `account`.",
            )
        shape = replace(PER_ASSET, minimum=0, per_time=PerTime.ADDS)
        paid = reader.schedule(fields["yield"], shape)
        volatility = None
        if "volatility" in fields:
            given = reader.schedule(
                fields["volatility"], replace(shape, per_time=PerTime.DEVIATION)
            )
            if isinstance(paid, Dated) or isinstance(given, Dated):
                raise fields["volatility"].error(
                    "random dividends take no dated table", "Remove `volatility`."
                )
            # An asset that pays no dividend has none to be uncertain about.
            volatility = combine(lambda mean, deviation: deviation * (mean > 0), paid, given)
        return {
            "dividend_yield": paid,
            "dividend_volatility": volatility,
            "dividend_account": taker,
        }

    def _at_fault(self, error: ParameterError) -> Node:
        """The cost or limit that an objective's refusal names, or else the objective."""
        for section in ("costs", "constraints"):
            fields = self.sections[section].fields() if section in self.sections else {}
            for name, node in fields.items():
                if f"'{name}'" in error.cause:
                    return node
        return self.sections.get("objective", self.root)

    def holdings(self, name: str, reader: Reader) -> Array:
        node = self.sections.get(name, self.root.child(name, "0"))
        require_dollars(node, reader.sources)
        return reader.array(node, PER_ASSET)

    def check_files(self) -> None:
        """Read every section that may name a file, without fitting the returns."""
        reader = self.reader
        self.objective(reader), self._dynamics(reader, self.assets), self._ends(reader)
        self.orders(reader)
        self.benchmark, self.signals  # noqa: B018

    def _ends(self, reader: Reader) -> dict[str, Any]:
        """How the portfolio starts, and how it must end."""
        initial = self.holdings("initial", reader)
        spread, end = self.sections.get("initial_covariance"), self.sections.get("terminal")
        is_held = str(end.value).lower() == "hold" if end else self.account is not None
        terminal = None if is_held else self.holdings("terminal", reader)
        covariance = spread and reader.array(spread, Shape(("asset", "asset"), semidefinite=True))
        cash = 0.0
        if self.account is not None:
            node = self.sections.get("initial", self.sections["account"])
            cash = opening_cash(node, self.account, reader.capital, initial)
            if spread:
                raise spread.error("an account's holdings are known", "Remove it.")
            if end and terminal is not None and terminal.any():
                raise end.error("an account may not afford fixed holdings", "Write `hold`, or 0.")
        return {
            "initial": initial,
            "initial_cash": cash,
            "initial_covariance": covariance,
            "terminal": terminal,
        }

    def _require_compatible(self, objective: Objective) -> None:
        for key, is_given in (("account", self.account), ("signals", "signals" in self.sections)):
            if is_given and not objective.takes_account:
                raise self.sections[key].error(
                    f"the {objective.key} objective has no place for `{key}`",
                    "Remove it, or use the revenue objective.",
                )
            if is_given and self.reader.horizon is None:
                raise self.sections[key].error(
                    f"`{key}` needs a finite horizon", "Give `horizon` a number of periods."
                )
        if self.orders(self.reader) is not None and not objective.takes_account:
            raise self.sections["orders"].error(
                f"the {objective.key} objective has no place for `orders`",
                "Remove it, or use the revenue objective.",
            )
        for name, term in self.terms.items():
            if not term.needs_benchmark:
                continue
            node = self.sections["costs" if isinstance(term, Cost) else "constraints"].fields()[
                name
            ]
            if self.benchmark is None:
                raise node.error(
                    f"'{name}' is relative to a benchmark, and there is none",
                    "Add `benchmark: equal` at the top, or its weights, or an index.",
                )
            if self.benchmark.weights is None and not isinstance(term, OfVariance):
                raise node.error(
                    f"'{name}' needs the benchmark's weights, and only its prices are known",
                    "Give `benchmark` as weights by asset.",
                )

    def build(self, returns: ReturnModel | None, benchmark: Benchmark | None = None) -> Problem:
        reader, sections, assets = self.reader, self.sections, self.assets
        objective = self.objective(reader)
        self._require_compatible(objective)
        discount = _discount(sections.get("discount"), reader)
        if reader.horizon is None and discount == 1:
            raise sections["horizon"].error(
                "an infinite horizon needs a discount", "Add `discount: 1%`."
            )
        noise: Any = self.system and Noise(size=len(assets), covariance=self.system.noise)
        problem = Problem(
            assets=assets,
            inputs=assets if self.system is None else reader.axes["input"].settle(),
            horizon=reader.horizon or self.settings.chain,
            dynamics=self._dynamics(reader, assets),
            returns=returns or noise,
            objective=objective,
            account=self.account,
            orders=self.orders(reader),
            benchmark=benchmark,
            listed=self.terms,
            **self._ends(reader),
            discount=discount,
            infinite=reader.horizon is None,
            capital=reader.capital,
            tighten=self.settings.tighten,
        )
        try:
            problem.terms  # noqa: B018 - the objective checks the problem as it makes them
        except ParameterError as error:
            raise self._at_fault(error).error(error.cause, error.remedy) from None
        if problem.infinite and (timed := problem.timed()):
            raise sections["horizon"].error(
                f"'{timed[0]}' reads step.period, so no last period can stand for all later ones",
                "Use a finite horizon.",
            )
        if problem.infinite and "terminal" in sections:
            raise sections["terminal"].error("an infinite horizon has no end", "Remove it.")
        if problem.infinite and problem.varies_until > problem.horizon:
            problem = replace(problem, horizon=problem.varies_until)
        return problem
