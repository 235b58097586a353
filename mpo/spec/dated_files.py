"""A config's `{file: ...}` with dates in it, as an array for each date."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mpo.data.prices.blocks import has_dates
from mpo.data.prices.dated import DatedFile, joined, read_dated_grid
from mpo.data.prices.forecasts import ANNUAL
from mpo.data.prices.options import ReadOptions, options_under
from mpo.data.prices.panels import Panel, read_panel, with_numbers_for_members
from mpo.data.tables.archives import read_members
from mpo.data.tables.grid import Grid, read_grid
from mpo.errors import suggest
from mpo.model.matrix import Array
from mpo.model.parameters import PerTime, Shape
from mpo.spec.arrays import checked_covariance
from mpo.spec.axis import Axis
from mpo.spec.dated import DatedArray
from mpo.spec.node import Node
from mpo.spec.numbers import LARGEST
from mpo.spec.time_units import UNITS, for_one_period

if TYPE_CHECKING:
    from mpo.spec.reader import Reader

UNLIMITED_VOLUME = 1e30  # of the riskless asset, in dollars
OPTIONS = "kind", "date_order", "decimal", "encoding", "separator", "field", "sheet", "table"


@dataclass(frozen=True, eq=False)
class DatedReader:
    """Reads the dated table of one key, whose value has this shape."""

    reader: Reader
    node: Node
    shape: Shape
    axes: Sequence[Axis]

    @property
    def fields(self) -> dict[str, Node]:
        return self.node.fields(["file", "column", "default", "per", *OPTIONS])

    @property
    def source(self) -> str:
        first, *more = self.reader.sources.paths(self.fields["file"])
        return f"{first.name} with {len(more)} more" if more else first.name

    @property
    def _riskless(self) -> float | None:
        """What the riskless asset gets, where the table leaves it out."""
        return UNLIMITED_VOLUME if self.shape.estimate == "volume" else self.shape.riskless

    def read(self) -> DatedArray:
        """The table of the key's file."""
        if len(self.axes) > 2:
            raise self.node.error("a dated table holds one matrix a date", "Give constant values.")
        if len(self.axes) == 2:
            return self._matrices(self._once(self._panel))
        files: list[DatedFile] = self._once(self._files)
        frame = joined(files)
        heading = files[0].reading.how.get("field") or str(frame.columns[0])
        frame = self._in_periods(frame, bool(ANNUAL.search(heading)) and self._is_field(files))
        if not self.axes:
            return self._numbers(frame)
        axis = self.axes[0]
        is_series = frame.shape[1] == 1 and files[0].reading.how["layout"] != "long"
        if is_series and axis.names and axis.respell(frame.columns)[0] not in axis.names:
            if self.shape.members:
                raise self.node.error(f"{self.source} names no asset", "Write `date,asset`.")
            names = [n for n in axis.names if n != axis.riskless or self._riskless is None]
            frame = pd.DataFrame(dict.fromkeys(names, frame.iloc[:, 0]))
        return self.vectors(frame, self.source)

    def _is_field(self, files: list[DatedFile]) -> bool:
        """Whether the heading says what the values are, and does not name an asset."""
        return not self.axes or "field" in files[0].reading.how

    def _once(self, read: Callable[[ReadOptions], Any]) -> Any:
        """A key's files are read once, however often the key is."""
        fields = self.fields
        known = self.reader.sources.dated
        if fields["file"] not in known:
            given = {name: fields[name] for name in OPTIONS if name in fields}
            options = self.reader.build(ReadOptions, self.node.among(given))
            with options_under(self.node.key):
                known[fields["file"]] = read(options)
        return known[fields["file"]]

    def _grids(self, options: ReadOptions) -> list[Grid]:
        return [
            read_grid(
                member,
                encoding=options.encoding,
                separator=options.separator,
                sheet=options.sheet,
                wanted=has_dates,
            )
            for path in self.reader.sources.paths(self.fields["file"])
            for member in read_members(path)
        ]

    def _warn(self, warnings: Sequence[str]) -> None:
        with options_under(self.node.key) as respelt:
            self.reader.sources.warnings += map(respelt, warnings)

    def _files(self, options: ReadOptions) -> list[DatedFile]:
        if "column" in self.fields:
            options = replace(options, field=self.fields["column"].text)
        grids = self._grids(options)
        if self.shape.members:
            grids = [with_numbers_for_members(grid) for grid in grids]
        roles = ["volume"] if self.shape.estimate == "volume" else []
        roles += ["weight"] if self.shape.missing == 0 else []
        files = [read_dated_grid(grid, options, [*roles, "value"]) for grid in grids]
        self._warn([warning for file in files for warning in file.reading.warnings])
        return files

    def _panel(self, options: ReadOptions) -> Panel:
        grid, *more = self._grids(options)
        if more:
            raise self.fields["file"].error("several files match", "Name one file.")
        wanted = self.fields["column"].names() if "column" in self.fields else ()
        panel = read_panel(grid, options, wanted, self.shape.members)
        self._warn(panel.warnings)
        return panel

    def _in_periods(self, values: Any, is_annual: bool = False) -> Any:
        """Values for one period, from those for the length of time that `per` names."""
        per_time = self.shape.per_time
        node = self.fields.get("per")
        if node is None and not (is_annual and per_time):
            return values
        unit = node.text if node else "year"
        node = node or self.node
        if unit not in UNITS:
            raise node.error(f"'{unit}' is not a unit of time", suggest(unit, UNITS))
        if per_time is None:
            raise node.error("this value has no unit of time", "Remove `per`.")
        if self.reader.period is None:
            raise node.error("the length of a period is not known", "Add `period` at the top.")
        if per_time is PerTime.COMPOUNDS and np.any(values <= -1):
            raise node.error(f"{self.source} has a rate of -100% or less", "Set `kind: percent`.")
        return for_one_period(values, per_time, self.reader.period.count_in(unit))

    def _default(self) -> float | None:
        """What an asset gets while the table has no value for it."""
        node = self.node.fields().get("default") if isinstance(self.node.value, dict) else None
        if node is None:
            return 0.0 if self.shape.members else self.shape.missing
        if "capital" in node.text.lower():
            raise node.error("a dated table's default cannot follow `capital`", "Give a number.")
        return self.reader.number(
            node, self.shape.per_time, bool(np.isinf(self.shape.missing or 0))
        )

    def _require_allowed(self, frame: pd.DataFrame, source: str) -> None:
        values = frame.to_numpy()
        wrong = (values < self.shape.minimum) | (np.abs(values) > LARGEST)
        if wrong.any():
            row, column = np.argwhere(wrong)[0]
            raise self.node.error(
                f"{source} has {values[row, column]:g} for {frame.columns[column]} on "
                f"{frame.index[row]:%Y-%m-%d}",
                "Give 0 or more." if values[row, column] < 0 else "Give a smaller number.",
            )

    def _numbers(self, frame: pd.DataFrame) -> DatedArray:
        if frame.shape[1] > 1:
            raise self.node.error(
                f"one number a date is needed, and {self.source} has several",
                f"Add `column`: one of {', '.join(frame.columns[:12])}.",
            )
        self._require_allowed(frame, self.source)
        known = np.ones((len(frame), 0), bool)
        return DatedArray(self.node, self.source, _days(frame), frame.to_numpy()[:, 0], (), known)

    def _places(self, axis: Axis, names: Sequence[str], source: str, partial: bool) -> Array:
        """Where each of the axis's names is among a table's, or -1.

        A table that has all the assets may have others too. One that need not could hide a typo.
        """
        names = axis.respell(names)
        is_complete = False
        if axis.names is not None and axis.noun == "asset":
            passed_over = {axis.riskless} if self._riskless is not None else set()
            is_complete = set(axis.names) - passed_over <= set(names)
        if is_complete:
            axis = replace(axis, chosen=True)
        places = axis.align(self.node, names, source, partial or is_complete, extra=True)
        if not is_complete and axis.noun == "asset":
            self._warn_of_strangers(axis, names, source)
        return np.array([-1 if place is None else place for place in places])

    def _warn_of_strangers(self, axis: Axis, names: Sequence[str], source: str) -> None:
        history = self.reader.history
        known = {*axis.settle(), *(history.table.frame.columns if history else ())}
        strangers = [name for name in names if name not in known]
        warning = f"{source} has {', '.join(strangers[:6])}, which no asset is called."
        if strangers and warning not in self.reader.sources.warnings:
            self._warn([warning])

    def vectors(self, frame: pd.DataFrame, source: str) -> DatedArray:
        """From a frame with a column for each name. A gap keeps the last value.

        But weights and members are given whole at each date, so there a gap is a zero.
        """
        axis = self.axes[0]
        self._require_allowed(frame, source)
        default = self._default()
        places = self._places(axis, list(frame.columns), source, default is not None)
        lists_changes = self.shape.members and bool((frame == 0).any(axis=None))
        if self.shape.estimate == "volume":
            frame = frame.mask(frame == 0)  # a day on which the market was shut
        if lists_changes or not (self.shape.members or self.shape.missing == 0):
            frame = frame.ffill()
        values = np.where(places >= 0, frame.to_numpy()[:, places], np.nan)
        names = axis.settle()
        if self._riskless is not None and axis.riskless in names:
            cash = names.index(str(axis.riskless))
            values[np.isnan(values[:, cash]), cash] = self._riskless
        if default is not None:
            values[np.isnan(values)] = default
        known = ~np.isnan(values)
        values = pd.DataFrame(values).bfill().fillna(1.0).to_numpy()
        if axis.noun not in ("asset", "input"):
            first = int(known.all(axis=1).argmax())
            return DatedArray(
                self.node, source, _days(frame)[first:], values[first:], (), known[first:, :0]
            )
        return DatedArray(self.node, source, _days(frame), values, names, known)

    def _matrices(self, panel: Panel) -> DatedArray:
        """Each date's matrix stands alone: an asset that it leaves out has no value then."""
        is_square = self.axes[0] is self.axes[1]
        is_flipped = self.axes[1].noun == "asset" and not is_square
        down, across = reversed(self.axes) if is_flipped else self.axes
        source = self.source
        row_names = panel.rows
        if is_square and panel.is_long:
            row_names += tuple(name for name in panel.columns if name not in panel.rows)
        rows = self._places(down, row_names, source, self.shape.members)
        rows[rows >= len(panel.rows)] = -1
        columns = self._places(across, panel.columns, f"the header of {source}", panel.is_long)
        padded = np.pad(panel.values, ((0, 0), (0, 1), (0, 1)), constant_values=np.nan)
        values = self._in_periods(padded[:, rows][:, :, columns])
        if is_square:
            values = np.where(np.isnan(values), values.swapaxes(1, 2), values)
        given = ~np.isnan(values)
        known = np.einsum("dii->di", given).copy() if is_square else given.any(axis=2)
        holes = ~given & known[:, :, None] & (known if is_square else given.any(axis=1))[:, None]
        if holes.any() and not panel.is_long:
            date, row, column = np.argwhere(holes)[0]
            raise self.node.error(
                f"{source} has no number for {down.settle()[row]} under "
                f"{across.settle()[column]} on {panel.days[date]}",
                "Give one, or 0.",
            )
        if is_square:
            given &= known[:, :, None] & known[:, None]
        values = np.where(given, values, 0.0)
        if (values < self.shape.minimum).any():
            raise self.node.error(f"{source} has a negative value", "Give 0 or more.")
        is_by_asset = down.noun in ("asset", "input") and not self.shape.members
        return DatedArray(
            self.node,
            source,
            panel.days,
            values.swapaxes(1, 2) if is_flipped else values,
            down.settle() if is_by_asset else (),
            known if is_by_asset else known[:, :0],
            partial(checked_covariance, self.node, down) if self.shape.semidefinite else None,
        )


def _days(frame: pd.DataFrame) -> Array:
    return np.asarray(frame.index.to_numpy().astype("datetime64[D]"))
