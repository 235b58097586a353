"""Reading a run folder."""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from mpo.errors import InputError
from mpo.store import journal

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

FORMAT = 1
MANIFEST = "manifest.json"
PREVIOUS = "previous"
RUNS = Path("runs")
_SECTIONS = ("problem", "bounds", "policies", "backtests", "files")


def damaged(folder: Path, cause: str) -> InputError:
    remedy = "Restore it from a copy, or run its config again with another --out."
    return InputError(f"the run is damaged: {cause}", file=folder, remedy=remedy)


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def seal(manifest: Mapping[str, Any]) -> str:
    """The checksum of a manifest's content, which catches damage that leaves it valid JSON."""
    return checksum(
        json.dumps({k: v for k, v in manifest.items() if k != "checksum"}, sort_keys=True).encode()
    )


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        cause = (
            f"this is not a run: it has no {MANIFEST}"
            if folder.exists()
            else "there is no such run"
        )
        raise InputError(cause, file=folder, remedy="Name a folder that `mpo run` wrote.")
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (ValueError, RecursionError):
        raise damaged(folder, f"{MANIFEST} is not valid JSON") from None
    if not isinstance(manifest, dict) or not isinstance(manifest.get("format"), int):
        raise InputError(
            f"this is not a run: its {MANIFEST} is not mpo's",
            file=folder,
            remedy="Name another folder.",
        )
    if manifest["format"] > FORMAT:
        cause = f"the run has format {manifest['format']}, which is newer than this mpo's {FORMAT}"
        raise InputError(
            cause,
            file=folder,
            remedy="Upgrade mpo: run `pip install .` in a newer copy of its source.",
        )
    if manifest.get("checksum") != seal(manifest) or not all(
        isinstance(manifest.get(name), dict) for name in _SECTIONS
    ):
        raise damaged(folder, f"{MANIFEST} has been changed")
    for name in map(PurePosixPath, manifest["files"]):
        if name.is_absolute() or ".." in name.parts:
            raise damaged(folder, f"{MANIFEST} lists a file outside the folder")
    return manifest


def _read_listed(folder: Path, name: str, expected: str) -> bytes:
    try:
        content = (folder / name).read_bytes()
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
        raise damaged(folder, f"{name} is missing") from None
    if checksum(content) != expected:
        raise damaged(folder, f"{name} has been changed")
    return content


def _settle(folder: Path) -> None:
    """Wait a little for another command that is in the middle of a commit."""
    for _ in range(100):
        if journal.settle(folder):
            return
        time.sleep(0.05)


@dataclass(frozen=True, eq=False)
class Run:
    """A run as it was at one moment. Files that its manifest does not list are ignored.

    It holds its files in memory, so nothing that is later done to the folder can change it.
    """

    folder: Path
    manifest: dict[str, Any]
    held: Mapping[str, bytes] = field(default_factory=dict, repr=False)  # lacks any damaged file
    working_folder: Path = field(default_factory=Path.cwd, repr=False)  # where `folder` starts

    @staticmethod
    def read(folder: Path) -> Run:
        """For a caller that holds the folder's lock. Others use `open`."""
        manifest = read_manifest(folder)
        held = {}
        for name, expected in manifest["files"].items():
            with suppress(InputError):  # reported to whoever asks for that file
                held[name] = _read_listed(folder, name, expected)
        return Run(folder, manifest, held)

    @staticmethod
    def open(folder: str | Path) -> Run:
        """Read a run without its lock, and again if another command changed it meanwhile."""
        folder = Path(folder)
        earlier = None
        while True:
            _settle(folder)
            run = Run.read(folder)
            state = (run.manifest["checksum"], set(run.held))
            if len(run.held) == len(run.manifest["files"]) or state == earlier:
                return run
            earlier = state

    def locate(self) -> Path:
        """The folder that has this run now: its first, or one under previous/ if it was set aside.

        A run keeps its `id` while results are added to it. One that is gone has its first folder.
        """
        first = self.folder
        if Path.cwd() != self.working_folder:
            first = self.working_folder / self.folder
        if self._is_continued_in(first):
            return first
        kept = (first / PREVIOUS).glob("*")
        return next((place for place in kept if self._is_continued_in(place)), first)

    def _is_continued_in(self, folder: Path) -> bool:
        key = "id" if "id" in self.manifest else "checksum"
        return self._shares(key, folder)

    def is_saved_in(self, folder: Path) -> bool:
        """Whether a folder has exactly this run, with nothing added."""
        return self._shares("checksum", folder)

    def _shares(self, key: str, folder: Path) -> bool:
        try:
            return bool(read_manifest(folder).get(key) == self.manifest[key])
        except (InputError, OSError):
            return False

    @staticmethod
    def latest() -> Path:
        found = [path for path in RUNS.glob(f"*/{MANIFEST}") if path.is_file()]
        if not found:
            raise InputError(
                f"there is no run under {RUNS}/", remedy="Name a config or a run folder."
            )
        return max(found, key=lambda path: path.stat().st_mtime_ns).parent

    def has(self, table: str) -> bool:
        return f"{table}.parquet" in self.manifest["files"]

    def content(self, name: str) -> bytes:
        """A file that the manifest lists, checked against its checksum."""
        if name not in self.manifest["files"]:
            raise InputError(
                f"the run has no {name}", file=self.folder, remedy="Run the command that makes it."
            )
        if name in self.held:
            return self.held[name]
        return _read_listed(self.folder, name, self.manifest["files"][name])

    def verify(self) -> None:
        for name in self.manifest["files"]:
            self.content(name)

    def arrow(self, table: str) -> pa.Table:
        import pyarrow as pa
        import pyarrow.parquet as pq

        return pq.ParquetFile(pa.BufferReader(self.content(f"{table}.parquet"))).read(
            use_threads=False
        )

    def table(self, name: str) -> pd.DataFrame:
        """A table by its name without the suffix, such as "summary" or "paths/adp"."""
        return self.arrow(name).to_pandas(use_threads=False)

    @property
    def config_text(self) -> str:
        return self.content("config.yaml").decode()
