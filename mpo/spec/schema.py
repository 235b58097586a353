"""The JSON Schema of a config, for completion in an editor. It is made from the registries."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

from mpo.data.estimation.estimate import Estimation
from mpo.data.prices.options import ReadOptions
from mpo.model.dynamics import LinearSystem
from mpo.model.objectives.base import Objective
from mpo.model.returns.base import ReturnModel
from mpo.model.term import Cost, Limit
from mpo.policies.base import Policy
from mpo.spec.config import VERSION
from mpo.spec.history import Fitter
from mpo.spec.own_moments import OwnMoments
from mpo.spec.reader import Key, adapter, keys
from mpo.spec.settings import Backtest, BoundSettings, Simulation
from mpo.spec.signal_sources import Known
from mpo.spec.stated_signals import Stated
from mpo.spec.time_units import FREQUENCIES

Schema = dict[str, Any]

_NUMBER = {"type": ["number", "string"], "description": "0.001, 0.1%, 10 bp, or 20% of capital"}
_ARRAY: Schema = {
    "type": ["number", "string", "array", "object"],
    "description": "A number, list, mapping by name, {file: f.csv} or {by_period: [...]}",
}
_NAMES = {"type": "array", "items": {"type": ["string", "number", "boolean"]}}
_FILES = {"type": ["string", "array"]}


def _value(key: Key) -> Schema:
    if key.shape is not None:
        return _ARRAY
    schema: Schema = adapter(key.hint).json_schema()
    if "'number'" in str(schema) or "PerTime" in str(key.hint):
        schema = {"anyOf": [schema, {"type": "string"}]}
    plain = key.default is not dataclasses.MISSING and isinstance(key.default, int | float | str)
    return schema | ({"default": key.default} if plain else {})


def _mapping(*kinds: type, **more: Schema) -> Schema:
    fields = {
        name: _value(key) for kind in kinds for name, key in keys(kind).items() if name != "base"
    }
    return {"type": "object", "properties": fields | more, "additionalProperties": False}


def _entry(kind: type, **more: Schema) -> Schema:
    summary = (kind.__doc__ or "").strip().splitlines()[0]
    own = _mapping(kind, type={"const": kind.key}, **more)  # type: ignore[attr-defined]
    return {"description": summary, "anyOf": [{"type": ["boolean", "null"]}, own]}


def _signal() -> Schema:
    own = _mapping(Known, ReadOptions, file=_FILES, ignore=_FILES)
    return {"anyOf": [{"type": ["boolean", "null"]}, _mapping(Stated), own]}


def _named(registry: Mapping[str, type]) -> Schema:
    entries = {key: _entry(kind) for key, kind in registry.items()}
    typed = {"type": "object", "required": ["type"], "anyOf": list(entries.values())}
    return {"type": ["object", "null"], "properties": entries, "additionalProperties": typed}


def json_schema() -> Schema:
    models = {**ReturnModel.registry, **Fitter.registry}
    returns = _mapping(
        ReadOptions,
        Estimation,
        *Fitter.registry.values(),
        *ReturnModel.registry.values(),
        OwnMoments,
        model={"enum": list(models)},
        prices=_FILES,
        forecasts=_FILES,
        forecast_options=_mapping(ReadOptions),
        riskless={"type": "object", "properties": {"name": {"type": "string"}, "rate": _ARRAY}},
    )
    account = _mapping(cash_rate=_ARRAY, borrow_rate=_ARRAY, cash=_mapping(min=_ARRAY, max=_ARRAY))
    policies = [_entry(kind, name={"type": "string"}) for kind in Policy.registry.values()]
    listed = {"anyOf": [{"enum": list(Policy.registry)}, _named(Policy.registry), *policies]}
    objectives = [{"enum": list(Objective.registry)}, *map(_entry, Objective.registry.values())]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "mpo config",
        "required": ["horizon"],
        **_mapping(
            version={"const": VERSION},
            horizon={"anyOf": [{"type": "integer", "minimum": 1}, {"type": "string"}]},
            assets=_NAMES,
            capital=_NUMBER,
            period={"enum": list(FREQUENCIES)},
            account={"anyOf": [{"type": "boolean"}, account]},
            benchmark=_ARRAY,
            orders=_mapping(
                lot=_ARRAY, min_trade=_ARRAY, min_position=_ARRAY, max_names={"type": "integer"}
            ),
            signals={"type": "object", "additionalProperties": _signal()},
            initial=_ARRAY,
            initial_covariance=_ARRAY,
            terminal=_ARRAY,
            discount={"anyOf": [_NUMBER, _mapping(rate=_NUMBER, factor=_NUMBER)]},
            returns=returns,
            dividends=_mapping(
                **{"yield": _ARRAY, "volatility": _ARRAY, "account": {"type": "string"}}
            ),
            dynamics=_mapping(LinearSystem, states=_NAMES, inputs=_NAMES),
            objective={"anyOf": objectives},
            costs=_named(Cost.registry),
            constraints=_named(Limit.registry),
            policies={"anyOf": [{"type": "array", "items": listed}, _named(Policy.registry)]},
            simulation=_mapping(Simulation, returns=returns, precision=_NUMBER),
            bound=_mapping(BoundSettings),
            backtest=_mapping(Backtest),
            holdings=_mapping(
                names={"type": "object", "additionalProperties": {"type": ["string", "number"]}},
                ignore={"type": ["string", "number", "array"]},
            ),
            plugins=_FILES,
        ),
    }
