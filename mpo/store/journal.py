"""Changing several files of a run at once, so that a crash leaves all of the change or none.

The new files are written under STAGING. Renaming that folder to COMMIT is the moment of change:
whoever next holds the lock moves whatever is still in it into place.
"""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

LOCK, STAGING, COMMIT = ".lock", ".staging", ".commit"
_REMOVALS = ".remove.json"


def lock(folder: Path) -> Any:
    from filelock import FileLock

    return FileLock(folder / LOCK)


def write_durably(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def commit(folder: Path, files: Mapping[str, bytes], removals: Iterable[str]) -> None:
    """The caller holds the lock."""
    staging = folder / STAGING
    shutil.rmtree(staging, ignore_errors=True)
    try:
        for name, content in {**files, _REMOVALS: json.dumps(list(removals)).encode()}.items():
            write_durably(staging / name, content)
        staging.rename(folder / COMMIT)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
    finish(folder)


def finish(folder: Path) -> None:
    """Complete a commit. The caller holds the lock."""
    pending = folder / COMMIT
    if not pending.is_dir():
        return
    if (pending / _REMOVALS).is_file():
        for name in json.loads((pending / _REMOVALS).read_bytes()):
            if (folder / name).resolve().is_relative_to(folder.resolve()):
                (folder / name).unlink(missing_ok=True)
        (pending / _REMOVALS).unlink()
    for path in [path for path in pending.rglob("*") if path.is_file()]:
        target = folder / path.relative_to(pending)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.replace(target)
    shutil.rmtree(pending)


def settle(folder: Path) -> bool:
    """Complete a commit that a crash interrupted. False while another command is at work on it."""
    if not (folder / COMMIT).is_dir():
        return True
    try:
        with lock(folder).acquire(timeout=0):
            finish(folder)
    except TimeoutError:
        return False
    return True
