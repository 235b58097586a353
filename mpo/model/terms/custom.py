"""Bases for a user's own terms, which need a cvxpy expression in dollars and nothing else."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from mpo.errors import InputError, MpoError
from mpo.model.expressions.recognition import Recogniser
from mpo.model.expressions.rescaling import rescaled
from mpo.model.form import Form
from mpo.model.lazy import cp
from mpo.model.matrix import Array
from mpo.model.term import Cost, Limit, Step, Term

# A limit whose slope is within this factor of 1 is taken to be written in dollars.
DOLLAR_SLOPE = 100.0


def _in_dollars(step: Step) -> Step:
    vectors = {name: step.unit * vector for name, vector in step.vectors().items()}
    return replace(step, unit=1.0, **vectors)


def _symbols(step: Step) -> Step:
    """A step of cvxpy variables, for one path of a step of arrays."""
    vectors = {name: cp.Variable(vector.shape[1:]) for name, vector in step.vectors().items()}
    return replace(step, **vectors)


class _Watched:
    """Stands for a step, and notes whether its period is read."""

    def __init__(self, step: Step) -> None:
        self._step = step
        self.timed = False

    def __getattr__(self, name: str) -> Any:
        self.timed |= name == "period"
        return getattr(self._step, name)


class _Custom(Term):
    custom = True
    systems = ("portfolio", "linear")
    _skipped = 0

    def _written(self, step: Any) -> Any:
        """What the user's own method returns, once it is known to be convex."""
        raise NotImplementedError

    def _recognise(self, recogniser: Recogniser, written: Any) -> bool:
        raise NotImplementedError

    def _call(self, step: Step, watch: Callable[[Step], Any] = lambda step: step) -> Any:
        counted = replace(step, period=step.period + self._skipped, skipped=self._skipped)
        if isinstance(self, Cost) and self.is_cash:  # the cash that is left depends on it
            counted = replace(counted, cash_before=None, cash=None)
        try:
            return self._written(watch(counted))
        except MpoError:
            raise
        except Exception as error:
            raise InputError(
                f"the term '{self.key}' failed at period {counted.period}: "
                f"{type(error).__name__}: {error}",
                remedy="Write it with cvxpy's functions, for one path.",
            ) from error

    def shifted(self, periods: int) -> Self:
        """The user's code keeps seeing the config's own periods."""
        later = copy.copy(self)
        vars(later)["_skipped"] = self._skipped + periods
        return later

    def form(self, form: Form) -> None:
        vectors = form.variables.vectors()
        symbols = {name: cp.Variable(len(rows)) for name, rows in vectors.items()}
        recogniser = Recogniser(form, {vectors[name]: symbols[name] for name in vectors})
        if not self._recognise(recogniser, self._call(Step.of(form, symbols))):
            form.leave_to_cvxpy(self)

    def reads_period(self, step: Step) -> bool:
        watched = _Watched(_symbols(step))
        self._call(step, lambda _: watched)
        return watched.timed

    def reads_trades(self, step: Step) -> bool:
        symbols = _symbols(step)
        written = self._call(symbols)
        parts = written if isinstance(written, list) else [written]
        read = {variable.id for part in parts for variable in part.variables()}
        return symbols.trades.id in read or {symbols.holdings.id, symbols.post_trade.id} <= read

    def _not_convex(self) -> InputError:
        return InputError(
            f"cvxpy cannot show that the term '{self.key}' is convex",
            remedy="Follow cvxpy's DCP rules: a scalar for a cost, and <=, >= or == in a limit.",
        )

    def _by_path(self, step: Step, symbols: Step, expressions: list[Any]) -> Array:
        """The largest entry of each expression of `symbols`: a row a path, a column for each."""
        values = np.empty((len(step.holdings), len(expressions)))
        for path in range(len(values)):
            for name, vector in step.vectors().items():
                getattr(symbols, name).save_value(vector[path])
            found = [expression.value for expression in expressions]
            if any(value is None for value in found):
                raise InputError(
                    f"the term '{self.key}' has variables of its own, so it has no value on a path",
                    remedy="Write it in step.holdings, step.trades and step.post_trade alone.",
                )
            values[path] = [np.max(value) for value in found]
        return values


class CustomCost(_Custom, Cost):
    """A cost of your own. Subclass this, set `key`, and write `cost`.

    Attributes:
        key: Its name under `costs` in a config. Annotated class attributes become its keys.
        at_end: Whether the closing trade pays it too. False by default.
        is_cash: Whether it is paid, as a fee is. Set it to False for a charge such as risk.
    """

    def cost(self, step: Step) -> Any:
        """One period's cost.

        Args:
            step: The period, with `holdings`, `trades` and `post_trade` as cvxpy vectors.

        Returns:
            A convex scalar cvxpy expression, in dollars.
        """
        raise NotImplementedError

    def _written(self, step: Any) -> Any:
        cost = cp.Constant(0.0) + self.cost(step)
        if not (cost.is_scalar() and cost.is_convex()):
            raise self._not_convex()
        return cost

    def _recognise(self, recogniser: Recogniser, written: Any) -> bool:
        return recogniser.add_cost(written)

    def expression(self, step: Step) -> Any:
        return rescaled(self._call(_in_dollars(step)))[0] / step.unit

    def value(self, step: Step) -> Array:
        symbols = _symbols(step)
        return self._by_path(step, symbols, [self._call(symbols)])[:, 0]

    def may_be_negative(self, step: Step) -> bool:
        return not self._call(_symbols(step)).is_nonneg()


class CustomLimit(_Custom, Limit):
    """A limit of your own. Subclass this, set `key`, and write `limit`.

    Attributes:
        key: Its name under `constraints` in a config. Annotated class attributes become its keys.
        at_end: Whether the closing trade must meet it too. False by default.
    """

    def limit(self, step: Step) -> Any:
        """One period's limit.

        Args:
            step: The period, with `holdings`, `trades` and `post_trade` as cvxpy vectors.

        Returns:
            A convex cvxpy constraint made with <=, >= or ==, or a list of them.
        """
        raise NotImplementedError

    def _written(self, step: Any) -> Any:
        given = self.limit(step)
        if given is None:
            return []
        constraints = list(given) if isinstance(given, list | tuple) else [given]
        plain = cp.constraints.Inequality, cp.constraints.Equality
        if not all(isinstance(each, plain) and each.is_dcp() for each in constraints):
            raise self._not_convex()
        return constraints

    def _recognise(self, recogniser: Recogniser, written: Any) -> bool:
        return recogniser.add_limits(written)

    def constraints(self, step: Step) -> list[Any]:
        constraints = []
        for each in self._call(_in_dollars(step)):
            side, size = rescaled(each.expr)
            side = side / (size or 1.0)
            constraints.append(side == 0 if _is_equality(each) else side <= 0)
        return constraints

    def excess(self, step: Step) -> Array:
        """A limit in other units, such as squared dollars, is converted by its slope."""
        symbols = _symbols(step)
        sides = [cp.abs(c.expr) if _is_equality(c) else c.expr for c in self._call(symbols)]
        excess = self._by_path(step, symbols, sides)
        nudge = 1e-3 * max(np.abs(step.post_trade).max(), np.abs(step.holdings).max())
        if not (sides and nudge):
            return excess.max(axis=1, initial=-np.inf)
        worst = np.full(4, excess.max(axis=1).argmax())
        random = np.random.default_rng(0)
        nudged = {
            name: vector[worst] + nudge * random.uniform(-1, 1, vector[worst].shape)
            for name, vector in step.vectors().items()
        }
        with np.errstate(all="ignore"):
            moved = self._by_path(replace(step, **nudged), symbols, sides) - excess[worst]
        slopes = np.nan_to_num(np.abs(moved), posinf=0.0).max(axis=0) / nudge
        in_dollars = (slopes == 0) | ((slopes > 1 / DOLLAR_SLOPE) & (slopes < DOLLAR_SLOPE))
        return np.asarray((excess / np.where(in_dollars, 1.0, slopes)).max(axis=1))


def _is_equality(constraint: Any) -> bool:
    return isinstance(constraint, cp.constraints.Equality)
