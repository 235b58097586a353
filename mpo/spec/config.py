"""A whole config: its problem, its settings, and a copy of it that stands alone."""

from __future__ import annotations

import hashlib
import json
import math
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mpo.bounds.diagnosis import no_room_to_invest
from mpo.errors import InfeasibleError, InputError, MpoError
from mpo.model.problem import Problem
from mpo.model.returns.base import ReturnModel
from mpo.spec import document, problem
from mpo.spec.blanks import refuse_blanks, restore_blanks, without_blanks
from mpo.spec.dated import DatedArray
from mpo.spec.holdings import read_holdings_settings
from mpo.spec.misplaced import refuse_misplaced
from mpo.spec.node import Node
from mpo.spec.plugins import identity, run_plugin
from mpo.spec.policies import PolicyEntry, read_policies
from mpo.spec.reader import Reader, keys
from mpo.spec.returns import read_returns, simulated_section
from mpo.spec.settings import Backtest, BoundSettings, Simulation
from mpo.spec.signals import with_signals
from mpo.spec.slips import slips
from mpo.spec.sources import Sources
from mpo.spec.units import rate_warnings, unit_warnings

VERSION = 1
KEYS = (
    "version",
    *problem.KEYS,
    *problem.LATER_KEYS,
    "policies",
    "simulation",
    "bound",
    "backtest",
    "holdings",
    "plugins",
)
_SCRATCH = "mpo-frames-"  # how the name of the folder for copies of DataFrames begins
TRUNCATION = 1e-3  # the discount that is left when a simulation of an infinite horizon stops

Source = str | os.PathLike[str] | Mapping[str, Any]
Overrides = Sequence[str] | Mapping[str, Any]
Section = TypeVar("Section")


def _changes(given: Overrides, scratch: Path) -> Iterator[tuple[str, Node]]:
    """The dotted keys and the values of some overrides. A null value removes its key."""
    if isinstance(given, Mapping):
        for key, value in given.items():
            yield key, document.from_python(value, scratch, key)
        return
    for text in given:
        key, value = document.setting(text)
        if not text.partition("=")[2].strip():
            raise value.error(
                "the key has no value", f"Give it one, or write {key}=null to remove it."
            )
        refuse_blanks(value, key, allow_null=True)
        yield key, value


class Config:
    """A config file or mapping, read and checked, with overrides applied in their order.

    `saved` says that the file is a run folder's copy. `bounded` says that a bound will be
    computed, so that a problem too large for one is refused before its matrices are read.
    """

    def __init__(
        self, source: Source, *overrides: Overrides, saved: bool = False, bounded: bool = False
    ) -> None:
        self._scratch = (
            tempfile.TemporaryDirectory(prefix=_SCRATCH)
            if self._has_tables(source, overrides)
            else None
        )
        scratch = Path(self._scratch.name if self._scratch else "")
        if isinstance(source, Mapping):
            self.name = "python"
            self.sources = Sources(Path())
            root = document.from_python(source, scratch)
        else:
            self.name = Path(source).stem
            self.sources = Sources(Path(source).parent)
            root = document.load(Path(source))
        if not isinstance(root.value, dict):
            raise root.error(
                f"a config is a mapping, and this is {root.description}",
                "Start one with `mpo init`.",
            )
        if saved:
            restore_blanks(root)
        elif not isinstance(source, Mapping):
            refuse_blanks(root)
        self._as_written = root
        self.overridden: list[str] = []
        for given in overrides:
            for key, value in _changes(given, scratch):
                root = document.with_value(root, key, value)
                self.overridden.append(key)
        root.line = None
        self.root = without_blanks(root)
        version = self.root.fields().get("version")
        if version is not None and version.value != str(VERSION):
            raise version.error(
                f"this mpo reads configs of version {VERSION}, and this is {version.description}",
                "Upgrade mpo: run `pip install .` in a newer copy of its source.",
            )
        for name, node in root.fields().items():
            if name not in KEYS:
                refuse_misplaced(name, node)
        root.fields(KEYS)  # a misspelt key is refused even where it is being removed
        self.sections = self.root.fields()
        for path in (
            self.sources.paths(self.sections["plugins"]) if "plugins" in self.sections else ()
        ):
            run_plugin(path, self.sections["plugins"])
        self.simulation = self._settings(Simulation, "simulation", "returns")
        self.bound = self._settings(BoundSettings, "bound")
        stake = self._settings(Backtest, "backtest", *(keys(Backtest).keys() - {"capital"})).capital
        self.blueprint = problem.Blueprint.read(
            self.root, self.sections, self.sources, self.bound, stake, bounded
        )
        self.backtest = self._settings(Backtest, "backtest", reader=self.blueprint.reader)
        self.holdings = read_holdings_settings(self.sections.get("holdings"))
        self.precision = self._read_precision()
        self._simulated = self._read_simulated()
        self.blueprint.terms  # noqa: B018 - reading them checks them
        listed = self.sections.get("policies")
        self._listed = {entry.name: entry for entry in read_policies(listed)} if listed else {}
        for entry in self._listed.values():
            entry.build(self.blueprint.reader)

    @staticmethod
    def _has_tables(source: Source, overrides: Sequence[Overrides]) -> bool:
        return isinstance(source, Mapping) or any(
            isinstance(each, Mapping) and each for each in overrides
        )

    def __getstate__(self) -> dict[str, Any]:
        """Everything is read first, since a worker may not see these files."""
        _ = self.problem, self.snapshot, self.problem_hash
        return {**self.__dict__, "_scratch": None}

    def _settings(
        self, kind: type[Section], name: str, *others: str, reader: Reader | None = None
    ) -> Section:
        node = self.sections.get(name, self.root.child(name, {}))
        fields = {key: child for key, child in node.fields().items() if key not in others}
        return (reader or Reader(self.sources, {}, None)).build(kind, node.among(fields))

    def _read_precision(self) -> tuple[float, bool] | None:
        """The standard error to reach, and whether it is a share of the bound's profit."""
        if self.simulation.precision is None:
            return None
        node = self.sections["simulation"].fields()["precision"]
        if (amount := self.blueprint.reader.number(node)) <= 0:
            raise node.error(
                "the precision is not positive", "Give a share such as 0.01%, or dollars."
            )
        return amount, node.text.lower().endswith(("%", "bp", "bps"))

    def _read_simulated(self) -> Any:
        node = (
            self.sections["simulation"].fields().get("returns")
            if "simulation" in self.sections
            else None
        )
        if node is None:
            return None
        if "returns" not in self.sections:
            raise node.error("a linear system has no returns", "Remove it.")
        assets = self.blueprint.assets
        self.blueprint.reader.axes["asset"].chosen = True
        returns = read_returns(
            simulated_section(self.sections["returns"], node), self.blueprint.reader
        )
        if self.blueprint.assets != assets:
            raise node.error("it adds an asset", "Give `riskless` under `returns` as well.")
        return returns

    @cached_property
    def _believed(self) -> tuple[ReturnModel | None, list[str]]:
        returns = self.blueprint.returns
        return returns.model(self.blueprint.own_signals) if returns else (None, [])

    @cached_property
    def problem(self) -> Problem:
        section, benchmark = self.blueprint.benchmark, None
        if section is not None:
            history = self.blueprint.returns and self.blueprint.returns.history
            past = history.estimated_from if history else None
            benchmark = section.over(np.ones(len(self.blueprint.assets), bool), past)
        built = self.blueprint.build(self._believed[0], benchmark)
        for table in self._tables_of_today:
            table.require_today(self.blueprint.reader.today)
        signals = self.blueprint.signals
        return with_signals(built, signals.signals(built.returns) if signals else None)

    @cached_property
    def simulated(self) -> ReturnModel:
        if self._simulated is None:
            return self.problem.returns
        model: ReturnModel = self._simulated.model(self.blueprint.own_signals)[0]
        return model

    @property
    def periods(self) -> int:
        """How many returns a simulated path has."""
        if not self.problem.infinite:
            return self.problem.horizon
        enough = math.ceil(math.log(TRUNCATION) / math.log(self.problem.discount))
        return self.simulation.periods or min(enough, 10_000)

    @property
    def notes(self) -> list[str]:
        notes = self._believed[1] + self.simulated.notes()
        notes += [table.note(self.blueprint.reader.today) for table in self._tables_of_today]
        return list(dict.fromkeys(notes))

    @property
    def _tables_of_today(self) -> list[DatedArray]:
        """The dated tables that have a part outside a back-test."""
        tables = self.blueprint.reader.tables
        return [table for key, table in tables.items() if not key.startswith("backtest.")]

    @property
    def data_warnings(self) -> list[str]:
        section = self.blueprint.returns
        if section is None or section.history is None:
            return []
        rates = {"backtest.cash_rate": float(self.backtest.cash_rate[0])}
        rates["The riskless rate"] = float(section.riskless[1][0]) if section.riskless else 0.0
        decay = section.history.decay_warnings(self.blueprint.reader.horizon, section.history.today)
        return decay + section.history.warnings() + rate_warnings(rates, section.history.per_year)

    @cached_property
    def warnings(self) -> list[str]:
        found = no_room_to_invest(self.problem) + slips(self.blueprint)
        if self.blueprint.own_signals is not None:
            found += self.blueprint.own_signals.warnings()
        return found + self.data_warnings + self.sources.warnings + unit_warnings(self.problem)

    def policies(
        self, names: Sequence[str] = (), defaults: Sequence[str] = ()
    ) -> list[PolicyEntry]:
        """The named policies, or else the config's, or else the defaults."""
        wanted = list(dict.fromkeys(names or self._listed or defaults))
        return [
            self._listed.get(name) or PolicyEntry(name, Node({}, "--policy")) for name in wanted
        ]

    @cached_property
    def _copies(self) -> tuple[dict[str, bytes], dict[str, Any], dict[Node, Any]]:
        self.blueprint.check_files()
        files, moved = self.sources.copies()
        return files, {"version": str(VERSION), **self.root.plain(moved)}, moved

    @cached_property
    def snapshot(self) -> dict[str, bytes]:
        """The config as it was run, and its data, by their names in a run folder."""
        files, plain, _ = self._copies
        return {"config.yaml": document.dump(plain).encode(), **files}

    @property
    def written_digest(self) -> str:
        """A hash of the config's keys and values as they were written, before any override."""
        return hashlib.sha256(json.dumps(self._as_written.plain()).encode()).hexdigest()

    def digest(self, *parts: Any) -> str:
        """A hash of parts of the config, in which a file's name stands for its content."""
        files = self._copies[0]

        def resolved(value: Any) -> Any:
            if isinstance(value, dict):
                return [[key, resolved(item)] for key, item in value.items()]
            if isinstance(value, list | tuple):
                return [resolved(item) for item in value]
            if isinstance(value, str) and value in files:
                return [value, hashlib.sha256(files[value]).hexdigest()]
            return identity(value) if isinstance(value, type) else str(value)

        return hashlib.sha256(json.dumps(resolved(parts)).encode()).hexdigest()

    def section(self, name: str) -> Any:
        """A section as the run folder's copy has it."""
        return self._copies[1].get(name) or {}

    def options(self, entry: PolicyEntry) -> Any:
        """A policy's options as the run folder's copy has them."""
        return entry.node.plain(self._copies[2]) or {}

    def fingerprint(self, entry: PolicyEntry, *given: str) -> str:
        """Of a policy with its options, and of whatever else its result depends on."""
        kind = type(entry.build(self.blueprint.reader))
        return self.digest(*given, kind.key, self.options(entry), kind)

    @cached_property
    def sampling_hash(self) -> str:
        """Of what decides the random returns, beyond the problem."""
        return self.digest(
            self.simulation.seed, self.periods, self.section("simulation").get("returns")
        )

    @cached_property
    def problem_hash(self) -> str:
        reader = self.blueprint.reader
        custom = [type(term) for term in self.blueprint.terms.values()]
        chain = self.bound.chain if reader.horizon is None else None
        capital = reader.capital
        return self.digest(
            [self.section(name) for name in (*problem.KEYS, "plugins")],
            custom,
            chain,
            self.bound.tighten,
            capital,
            *([name, self.section(name)] for name in problem.LATER_KEYS if name in self.sections),
        )


def by_key(error: MpoError) -> MpoError:
    """An error in the copy of a DataFrame names the config's key, as the user has no such file."""
    if not isinstance(error, InputError) or error.file is None:
        return error
    path = Path(error.file)
    if not (path.parent.name.startswith(_SCRATCH) and path.suffix == ".parquet"):
        return error
    return type(error)(error.cause, key=error.key or path.stem, remedy=error.remedy)


def _tracking_floor(config: Config, cause: str) -> str | None:
    """The tracking error that no holdings avoid, if a limit on it is among those that conflict."""
    built: Problem | None = vars(config).get("problem")  # building it may be what failed
    period = config.blueprint.reader.period
    if built is None or period is None or built.benchmark is None:
        return None
    is_named = any(
        term.key == "tracking_error" and name in cause for name, term in built.listed.items()
    )
    if not (is_named and built.benchmark.residual_variance):
        return None
    floor = math.sqrt(built.benchmark.residual_variance * period.per_year)
    return (
        f"The closest mix of these assets has a tracking error of {floor:.2%} a year against "
        f"{built.benchmark.name}."
    )


def located(config: Config, error: MpoError) -> MpoError:
    """An error from a layer that knows no files, with the config's file and line put in."""
    error = by_key(error)
    if not isinstance(error, InputError) or error.file is not None:
        return error
    node = config.sections.get((error.key or "").partition(".")[0])
    remedy = error.remedy
    if isinstance(error, InfeasibleError) and (floor := _tracking_floor(config, error.cause)):
        remedy = f"{floor} {remedy or ''}".strip()
    return type(error)(
        error.cause,
        file=config.root.file,
        line=node.line if node else None,
        key=error.key,
        remedy=remedy,
    )
