"""The files that a config names: finding them, reading each once, and copying them into a run."""

from __future__ import annotations

import glob
from pathlib import Path
from typing import Any

from mpo.data.tables.archives import COMPRESSED_SUFFIXES, TABLE_SUFFIXES, read_members
from mpo.data.tables.grid import read_grid
from mpo.data.tables.labelled import Labelled, read_labelled
from mpo.data.tables.text import read_bytes
from mpo.spec.node import Node

SAMPLE = "sample:stocks"
DAILY_SAMPLE = "sample:daily"
_DAILY_PRICES = Path(__file__).resolve().parent.parent / "data" / "samples" / "daily.csv.gz"


def sample_prices() -> Path:
    """The monthly stock prices that matplotlib ships."""
    import matplotlib  # here, as only a config that uses the sample should wait for it

    return Path(matplotlib.get_data_path()) / "sample_data" / "Stocks.csv"


def expand(pattern: str, folder: Path) -> list[Path]:
    """The files that a name, a glob, a folder or the name of a sample stands for."""
    if pattern == SAMPLE:
        return [sample_prices()]
    if pattern == DAILY_SAMPLE:
        return [_DAILY_PRICES]
    path = folder / Path(pattern).expanduser()
    if path.is_dir():
        kinds = {*TABLE_SUFFIXES, *COMPRESSED_SUFFIXES, ".zip"}
        found = (each for each in path.iterdir() if each.suffix.lower() in kinds)
        return sorted(each for each in found if not each.name.startswith((".", "~$")))
    if path.exists() or not glob.has_magic(pattern):
        return [path]
    return [
        folder / name
        for name in sorted(glob.glob(str(Path(pattern).expanduser()), root_dir=folder))  # noqa: PTH207
    ]


class Sources:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._named: dict[Node, list[Path]] = {}
        self._tables: dict[Path, Labelled] = {}
        self.dated: dict[Node, Any] = {}  # the dated tables that were read, by their `file` keys
        self.warnings: list[str] = []  # of what had to be guessed in reading those

    def paths(self, node: Node) -> list[Path]:
        if node not in self._named:
            found = []
            for item in node.items:
                try:
                    paths = expand(item.text, self.folder)
                    missing = not paths or not paths[0].exists()
                except (OSError, ValueError, RuntimeError):
                    missing = True
                if missing:
                    raise item.error(
                        f"no file matches '{item.text[:200]}'",
                        "Paths are relative to the config's folder.",
                    )
                found += paths
            if not found:
                raise node.error("the list is empty", "Name a file.")
            self._named[node] = found
        return self._named[node]

    def table(self, node: Node) -> tuple[Path, Labelled]:
        path, *more = self.paths(node)
        if more:
            raise node.error("several files match", "Name one file.")
        if path not in self._tables:
            self._tables[path] = read_labelled(path)
        return path, self._tables[path]

    def has_dates(self, node: Node) -> bool:
        """Whether the first of a key's files has a column or a row of dates."""
        from mpo.data.prices.blocks import has_dates, is_by_date

        return is_by_date(read_grid(read_members(self.paths(node)[0])[0], wanted=has_dates))

    def copies(self) -> tuple[dict[str, bytes], dict[Node, Any]]:
        """The files under their names in a run folder, and each node's new value.

        A file keeps its name, as that may be the only place where its asset is named.
        """
        places: dict[Path, str] = {}
        for path in (path for paths in self._named.values() for path in paths):
            taken = {place.casefold() for place in places.values()}
            choices = (
                f"data/{f'{n}/' if n > 1 else ''}{path.name}" for n in range(1, len(taken) + 2)
            )
            places.setdefault(path.resolve(), next(c for c in choices if c.casefold() not in taken))
        names = {
            node: [places[path.resolve()] for path in paths] for node, paths in self._named.items()
        }
        files = {place: read_bytes(path) for path, place in places.items()}
        return files, {node: each[0] if len(each) == 1 else each for node, each in names.items()}
