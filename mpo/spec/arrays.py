"""Arrays in a config: a number, a list, a mapping by name or a file, constant or by period."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mpo.data.tables.dates import any_stamp
from mpo.data.tables.headings import one_spelling
from mpo.data.tables.labelled import ONE_ROW_EACH, Labelled
from mpo.data.tables.units import unit_of
from mpo.errors import InputError, suggest
from mpo.model.matrix import Array, is_semidefinite
from mpo.model.parameters import ByPeriod, PerTime, Schedule, Shape
from mpo.spec.axis import Axis, SizeUnknownError
from mpo.spec.node import Node
from mpo.spec.numbers import LARGEST, plain_numbers
from mpo.spec.sources import Sources

_WHOLE_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[./-]\d\d?[./-]\d{4}")


def _is_scalar(node: Node) -> bool:
    return isinstance(node.value, str)


def _is_by_date(table: Labelled, axis: Axis) -> bool:
    """Whether a table has dates down its first column, where the axis's names should be."""
    if axis.names is None:
        return all(map(_WHOLE_DATE.fullmatch, table.rows))
    if set(axis.names) & set(table.rows):
        return False
    return all(len(name) > 5 and any_stamp(name) for name in table.rows)


def _headings(table: Labelled, axis: Axis) -> list[str]:
    """A table's headings as the axis spells them. `AAA (%)` is the column of AAA."""
    own = {name.casefold() for name in axis.names or ()}
    headings = []
    for heading in table.columns:
        bare = unit_of(heading)[0]
        is_decorated = heading.casefold() not in own and bare.casefold() in own
        headings.append(bare if is_decorated else heading)
    return axis.respell(headings if len(set(headings)) == len(headings) else table.columns)


def checked_covariance(node: Node, axis: Axis, matrix: Array) -> Array:
    """The matrix, which must be symmetric and positive semidefinite but for rounding."""
    scale = np.sqrt(np.abs(np.outer(matrix.diagonal(), matrix.diagonal())))
    skew = np.abs(matrix - matrix.T) - 1e-8 * scale
    if (skew > 0).any():
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        a, b = (axis.names[k] if axis.names else k + 1 for k in (i, j))
        cause = f"the matrix is not symmetric: ({a}, {b}) is {matrix[i, j]:g} "
        cause += f"and ({b}, {a}) is {matrix[j, i]:g}"
        raise node.error(cause, "Make them equal.")
    matrix = (matrix + matrix.T) / 2
    if is_semidefinite(matrix, 1e-14):
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    if not is_semidefinite(matrix, 1e-7):
        cause = f"the matrix is not positive semidefinite: it has the eigenvalue {values[0]:.3g}"
        raise node.error(
            cause, "Check that variances are not negative and correlations are consistent."
        )
    # A singular matrix, rounded when it was written down.
    repaired = (vectors * np.maximum(values, 0)) @ vectors.T * (scale > 0)
    return np.asarray((repaired + repaired.T) / 2)


@dataclass(frozen=True)
class ArrayReader:
    shape: Shape
    axes: Sequence[Axis]
    sources: Sources
    number: Callable[[Node, PerTime | None, bool], float]

    def schedule(self, node: Node, periods: int | None) -> Schedule:
        """`periods` is how many entries `by_period` must have; None allows any number."""
        if not (isinstance(node.value, dict) and "by_period" in node.value):
            return ByPeriod((self.array(node),))
        entries = node.fields(["by_period"])["by_period"]
        count = len(entries.items)
        if not isinstance(entries.value, list) or not count or periods not in (None, count):
            wanted = (
                f"{periods}, one for each of the periods 0 to {periods - 1}"
                if periods
                else "a list"
            )
            raise entries.error(
                f"there are {count} entries, and there should be {wanted}", "Add or remove some."
            )
        return ByPeriod(tuple(map(self.array, entries.items)))

    def array(self, node: Node) -> Array:
        values = self._read(node, self.axes)
        if (values < self.shape.minimum).any():
            where = ""
            if self.axes and self.axes[-1].names and not _is_scalar(node):
                where = (
                    f" for {self.axes[-1].names[np.argwhere(values < self.shape.minimum)[0][-1]]}"
                )
            raise node.error(f"the value{where} is negative ({values.min():g})", "Give 0 or more.")
        if np.isinf(values).any() and (values[np.isinf(values)] != self.shape.missing).any():
            raise node.error(
                "an infinite limit has the wrong sign", "Leave it out, or change its sign."
            )
        if self.shape.semidefinite:
            matrices = values.reshape(-1, *values.shape[-2:])
            return np.array(
                [checked_covariance(node, self.axes[-1], each) for each in matrices]
            ).reshape(values.shape)
        return values

    def _number(self, node: Node) -> float:
        return self.number(node, self.shape.per_time, bool(np.isinf(self.shape.missing or 0)))

    def _numbers(self, items: list[Node]) -> Array:
        plain = plain_numbers(items)
        return np.array([self._number(item) for item in items]) if plain is None else plain

    def _read(self, node: Node, axes: Sequence[Axis]) -> Array:
        if not axes:
            return np.array(self._number(node))
        given, inner = node.value, len(axes) < len(self.axes)
        if isinstance(given, dict) and "file" in given:
            return self._from_file(node, axes)
        if self.shape.members and len(axes) == 1:
            names = [] if given == [] else node.names()
            places = axes[0].align(node, names, "the list", partial=True, extra=False)
            members = np.array([place is not None for place in places], dtype=float)
            if (cash := self._riskless(axes[0])) is not None:
                members[cash] = self.shape.riskless
            return members
        square = len(axes) == 2 and axes[0] is axes[1]
        if square and isinstance(given, dict) and list(given) == ["diagonal"]:
            return np.diag(
                ArrayReader(self.shape, axes[:1], self.sources, self.number)._read(
                    given["diagonal"], axes[:1]
                )
            )
        if isinstance(given, str):
            value, sizes = self._number(node), [len(axis) for axis in axes]
            if (len(axes) > 1 or inner) and not self.shape.broadcast and np.prod(sizes) > 1:
                remedy = (
                    "Write a list of rows, "
                    + ("{diagonal: ...}, " if square else "")
                    + "or {file: ...}."
                )
                raise node.error("a matrix is needed, and this is one number", remedy)
            values = np.full(sizes, value)
            if (cash := self._riskless(axes[-1])) is not None:
                values[..., cash] = self.shape.riskless
            return values
        children = list(given.values()) if isinstance(given, dict) else given
        row = (
            len(axes) == 2
            and not square
            and not self.shape.broadcast
            and axes[0].noun not in ("asset", "state")
        )
        if (
            row
            and children
            and all(map(_is_scalar, children))
            and not (self.shape.members and isinstance(given, dict))
        ):
            axes[0].count(node, 1)
            return self._read(node, axes[1:])[None]
        if isinstance(given, list):
            axes[0].count(node, len(given))
            if len(axes) == 1:
                return self._numbers(given)
            return np.array([self._read(item, axes[1:]) for item in given])
        return self._by_name(node, axes)

    def _by_name(self, node: Node, axes: Sequence[Axis]) -> Array:
        fields = node.fields()
        default = fields.pop("default", None) if "default" not in (axes[0].names or ()) else None
        optional = self.shape.missing is not None and len(axes) == 1
        if axes[0].names is None and default is not None:
            raise SizeUnknownError(axes[0])
        cash = self._riskless(axes[0])
        places = axes[0].align(
            node, list(fields), "the mapping", default is not None or optional, extra=False
        )
        given = [self._read(child, axes[1:]) for child in fields.values()]
        filler = np.array(self.shape.missing) if default is None else self._read(default, axes[1:])
        values = np.array([filler if place is None else given[place] for place in places])
        if cash is not None and places[cash] is None:
            values[cash] = self.shape.riskless
        return values

    def _riskless(self, axis: Axis) -> int | None:
        """Where the riskless asset stands, if a value for all assets passes it over."""
        if self.shape.riskless is None or axis.riskless not in (axis.names or ()):
            return None
        return list(axis.settle()).index(str(axis.riskless))

    def _from_file(self, node: Node, axes: Sequence[Axis]) -> Array:
        fields = node.fields(["file", "column", "default"])
        path, table = self.sources.table(fields["file"])
        if len(axes) > 2:
            raise node.error("a file holds one matrix", "Write a list with a {file: ...} for each.")
        by_column = len(axes) == 1 or self.shape.members
        # A file has the assets down its first column, whichever axis they are.
        flipped = len(axes) == 2 and axes[1].noun == "asset" and axes[0] is not axes[1]
        down = axes[1] if flipped else axes[0]
        partial = (
            "default" in fields
            or (by_column and np.isinf(self.shape.missing or 0))
            or self.shape.members
        )
        if _is_by_date(table, down):
            cause = f"{path.name} has a row for each date, and this key takes no dated table"
            raise fields["file"].error(cause, ONE_ROW_EACH)
        rows = down.align(fields["file"], down.respell(table.rows), path.name, partial, extra=True)
        if by_column:
            columns = [self._column(node, fields.get("column"), table.columns)]
        elif "column" in fields and flipped:
            columns = [self._column(node, item, table.columns) for item in fields["column"].items]
            axes[0].align(node, [table.columns[k] for k in columns], path.name, False, extra=False)
        else:
            across = axes[0] if flipped else axes[1]
            columns = [
                k or 0
                for k in across.align(
                    fields["file"],
                    _headings(table, across),
                    f"the header of {path.name}",
                    False,
                    True,
                )
            ]
        if self.shape.members and len(axes) == 2:
            cells = ["" if row is None else table.cells[row][columns[0]] for row in rows]
            labels = list(map(one_spelling(cells).__getitem__, cells))
            axes[0].align(
                node, list(dict.fromkeys(filter(None, labels))), path.name, False, extra=False
            )
            return np.array(
                [[label == group for label in labels] for group in axes[0].names or ()], dtype=float
            )
        filler = (
            self._number(fields["default"]) if "default" in fields else self.shape.missing or 0.0
        )
        values = table.values[np.ix_([row or 0 for row in rows], columns)]
        values[[row is None for row in rows]] = filler
        for i, j in np.argwhere(~(np.abs(values) < LARGEST)):
            if (row := rows[i]) is not None:
                cell = table.cells[row][columns[j]]
                cause = (
                    f"the cell for {table.rows[row]} in column '{table.columns[columns[j]]}' is "
                )
                cause += f"'{cell[:40]}', not a finite number" if cell else "empty"
                raise InputError(cause, file=path, line=table.lines[row], remedy="Give a number.")
        return values[:, 0] if by_column else values.T if flipped else values

    @staticmethod
    def _column(node: Node, given: Node | None, columns: Sequence[str]) -> int:
        if given is None:
            if len(columns) > 1:
                raise node.error(
                    "the file has several columns",
                    f"Add `column`: one of {', '.join(columns[:12])}.",
                )
            return 0
        matches = [k for k, name in enumerate(columns) if name == given.text]
        matches = matches or [
            k for k, name in enumerate(columns) if name.casefold() == given.text.casefold()
        ]
        matches = matches or [
            k
            for k, name in enumerate(columns)
            if unit_of(name)[0].casefold() == given.text.casefold()
        ]
        if len(matches) != 1:
            raise given.error(
                f"the file has no column '{given.text}'", suggest(given.text, columns)
            )
        return matches[0]
