"""Reading a run folder."""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

from mpo.errors import InputError
from mpo.store import journal

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

FORMAT = 1
MANIFEST = "manifest.json"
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


@dataclass(frozen=True, eq=False)
class Run:
    """A run folder as its manifest describes it. Files that it does not list are ignored."""

    folder: Path
    manifest: dict[str, Any]

    @staticmethod
    def open(folder: str | Path) -> Run:
        folder = Path(folder)
        for _ in range(100):  # another command may be in the middle of a commit
            if journal.settle(folder):
                break
            time.sleep(0.05)
        return Run(folder, read_manifest(folder))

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
        try:
            content = (self.folder / name).read_bytes()
        except (FileNotFoundError, IsADirectoryError, NotADirectoryError):
            raise damaged(self.folder, f"{name} is missing") from None
        if checksum(content) != self.manifest["files"][name]:
            raise damaged(self.folder, f"{name} has been changed")
        return content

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
