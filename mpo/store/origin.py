"""Which config a run came from, and so which folder under runs/ is that config's."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpo.store.run import MANIFEST, RUNS, checksum

SWEEP_MARK = "sweep.json"


def absolute(config: Path) -> Path:
    """A link keeps its own place, since a config's data are found from there."""
    return config.parent.resolve() / config.name


def _relative(path: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(path, start.resolve())).as_posix()
    except ValueError:  # on Windows, no relative path leads to another drive
        return path.as_posix()


@dataclass(frozen=True)
class Origin:
    """The config that a run was made from."""

    file: Path | None  # absolute; None for a mapping given in Python
    digest: str  # of the config as it was written, before any override
    overridden: tuple[str, ...]  # the dotted keys that overrides and flags set

    def record(self, folder: Path) -> dict[str, Any]:
        """As a folder stores it. The path is relative, so a whole project can be moved."""
        return {
            "config": None if self.file is None else _relative(self.file, folder),
            "digest": self.digest,
            "overridden": list(self.overridden),
        }

    @staticmethod
    def read(record: Any, folder: Path) -> Origin | None:
        """The inverse of `record`. None for a run of mpo 1.0, which recorded no origin."""
        if record is None:
            return None
        file = None
        if record["config"] is not None:
            file = Path(os.path.normpath(folder.resolve() / record["config"]))
        return Origin(file, record["digest"], tuple(record["overridden"]))


def _owner(folder: Path) -> Origin | None:
    """The origin of the run or the sweep in a folder, if it has one whose config still exists."""
    for name in (MANIFEST, SWEEP_MARK):
        try:
            origin = Origin.read(json.loads((folder / name).read_bytes())["origin"], folder)
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            continue  # whoever opens the folder says what is wrong with it
        if origin is not None and (origin.file is None or origin.file.exists()):
            return origin
    return None


def default_folder(name: str, config: Path | None) -> Path:
    """runs/NAME, unless that is another config's: then runs/NAME-FOLDER-HASH.

    `config` is absolute, or None for a mapping given in Python.
    """
    if config is None:
        second = RUNS / f"{name}-mapping"
    else:
        tag = checksum(os.fsencode(_relative(config, Path())))[:6]
        second = RUNS / f"{name}-{config.parent.name[:40]}-{tag}"
    if _owner(second) is not None:
        return second
    owner = _owner(RUNS / name)
    return RUNS / name if owner is None or owner.file == config else second


@dataclass(frozen=True)
class Destination:
    """Where a command writes: the folder that it was given, or else its config's default."""

    given: Path | None
    name: str = ""
    origin: Origin | None = None

    def folder(self) -> Path:
        """The answer may change until the folder is locked, as another config may take it."""
        if self.given is not None:
            return self.given
        if self.origin is None:
            return RUNS / self.name
        return default_folder(self.name, self.origin.file)
