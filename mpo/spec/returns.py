"""The `returns` section, and `simulation.returns`."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from mpo.model.parameters import PerTime, Schedule, Shape
from mpo.model.returns.autoregressive import Autoregressive
from mpo.model.returns.base import ReturnModel
from mpo.model.returns.mixture import Mixture
from mpo.model.returns.riskless import WithRiskless
from mpo.spec.dated import Day, as_of
from mpo.spec.node import Node
from mpo.spec.reader import Reader, keys, require_room

if TYPE_CHECKING:
    from mpo.spec.history import History
    from mpo.spec.own_signals import OwnSignals

FITTED = ("history", "bootstrap")


@dataclass(frozen=True, eq=False)
class Returns:
    """A return model, or the history that it is fitted to. The fit waits until it is needed."""

    given: ReturnModel | None
    history: History | None
    mixture: Mixture | None = None  # its options; the base is replaced
    riskless: tuple[int, Schedule] | None = None  # the asset's position and rate
    notes: list[str] = field(default_factory=list)

    def around(
        self, risky: ReturnModel, position: int | None = None, date: Day | None = None
    ) -> ReturnModel:
        """The whole model, from that of the risky assets, with the riskless rate as of a date."""
        model = risky if self.mixture is None else replace(self.mixture, base=risky)
        if self.riskless is None:
            return model
        position = self.riskless[0] if position is None else position
        return WithRiskless(risky=model, rate=as_of(self.riskless[1], date), position=position)

    def model(self, signals: OwnSignals | None = None) -> tuple[ReturnModel, list[str]]:
        """With `signals`, a fitted covariance is that of what they do not predict."""
        net = None
        if signals is not None and self.history is not None:
            net = signals.unpredictable(self.history.estimated_from)
        risky, notes = self.history.model(net) if self.history else (self.given, [])
        assert risky is not None
        model = self.around(risky)
        return model, notes + model.notes()


def _implied_model(fields: dict[str, Node]) -> str:
    clues = {"prices": "history", "log_mean": "lognormal", "loadings": "factor"}
    return next((model for key, model in clues.items() if key in fields), "moments")


def read_returns(node: Node, reader: Reader, index: str | None = None) -> Returns:
    """Reading it settles the names of the assets. `index` is a column that is not one of them."""
    fields, axis = node.fields(), reader.axes["asset"]
    riskless = fields.pop("riskless", None)
    name, names = None, axis.names
    if riskless is not None and not riskless.is_null:
        parts = riskless.fields(["name", "rate"])
        name = parts["name"].text if "name" in parts else "cash"
        rate_node = parts.get("rate", riskless.child("rate", "0"))
        if names is not None:
            axis.names = tuple(each for each in names if each != name)
            if not axis.names:
                raise riskless.error("there is no other asset", "Add one to `assets`.")
    mixture = None
    if "model" in fields and fields["model"].text == Mixture.key:
        options = {key: fields.pop(key) for key in keys(Mixture) if key in fields and key != "base"}
        mixture = reader.build(Mixture, node.among(options), {"base": None})
        del fields["model"]
    rest, implied = node.among(fields), _implied_model(fields)
    given, history = None, None
    if "prices" in fields or ("model" in fields and fields["model"].text in FITTED):
        from mpo.spec.history import History

        history = History.read(rest, reader, index)
        if history.estimation.covariance != "factor" and "loadings" not in fields:
            require_room(node, [len(history.assets)] * 2)
    else:
        registry = ReturnModel.registry | dict.fromkeys(FITTED)
        given = reader.build(*reader.choose(rest, implied, registry, "return model", by="model"))
    risky = axis.settle()
    if riskless is None or name is None:
        return Returns(given, history, mixture)
    rate = reader.schedule(rate_node, Shape(per_time=PerTime.COMPOUNDS))
    if any(item <= -1 for item in rate.items):
        raise riskless.error("the rate is -100% or less", "Give a net fraction for each period.")
    if name in risky:
        raise riskless.error(f"'{name}' is already a risky asset", "Give it another `name`.")
    axis.riskless = name
    axis.names = names if names is not None and name in names else (*risky, name)
    return Returns(given, history, mixture, (axis.names.index(name), rate))


def simulated_section(believed: Node, simulated: Node) -> Node:
    """`simulation.returns` changes the keys that it names. A new model's own keys stand alone."""
    own, base = simulated.fields(), believed.fields()
    model = own["model"].text if "model" in own else None
    if model is None and not own.keys() & base.keys() and _implied_model(own) != "moments":
        model = _implied_model(own)
    elif model is None and {"mean", "covariance"} <= own.keys() - base.keys():
        model = "moments"
    same = model is None or ("model" in base and model == base["model"].text)
    wraps = model == Mixture.key and set(own) <= {"model", *keys(Mixture)}
    fitted = model in FITTED or (model == Autoregressive.key and "mean" not in own)
    refits = fitted and "prices" not in own
    if not same:
        base = {key: node for key, node in base.items() if key != "order"}
    inherited = (
        base if same or wraps or refits else {key: base[key] for key in base if key == "riskless"}
    )
    return simulated.among(inherited | own)
