"""Writing to a run folder, under its lock."""

from __future__ import annotations

import copy
import itertools
import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpo.errors import InputError
from mpo.store import journal
from mpo.store.checkpoints import BlockFolder
from mpo.store.run import FORMAT, MANIFEST, Run, checksum, read_manifest, seal
from mpo.store.tables import read_column

BLOCKS, PREVIOUS, PAGE = "blocks", "previous", "report.html"


class RunWriter:
    """`manifest` is a draft. Nothing on disk changes until `commit`."""

    def __init__(self, folder: Path, problem_hash: str, say: Callable[[str], None]) -> None:
        self.folder, self._say = folder, say
        self.saved = Run(folder, read_manifest(folder)) if (folder / MANIFEST).exists() else None
        self.manifest: dict[str, Any] = {"format": FORMAT, "problem_hash": problem_hash}
        self.manifest |= {
            name: {} for name in ("problem", "bounds", "policies", "backtests", "files")
        }
        self._files: dict[str, bytes] = {}
        self._changed: str | None = None
        self._new_problem = (
            self.saved is not None and self.saved.manifest["problem_hash"] != problem_hash
        )
        if self._new_problem:
            self._changed = "The config or its data changed"
        elif self.saved is not None:
            self.saved.verify()
            self.manifest = copy.deepcopy(self.saved.manifest)

    def checkpoints(self, fingerprint: str) -> BlockFolder:
        return BlockFolder(self.folder / BLOCKS / fingerprint[:16])

    def put(self, name: str, content: bytes) -> None:
        digest = checksum(content)
        if self._new_problem or self.manifest["files"].get(name) != digest:
            self._files[name], self.manifest["files"][name] = content, digest

    def column(self, table: str, name: str) -> Any:
        """A column of a table as the draft has it."""
        file = f"{table}.parquet"
        content = self._files.get(file) or Run(self.folder, self.manifest).content(file)
        return read_column(content, name)

    def drop(self, matches: Callable[[str], bool]) -> None:
        for name in list(filter(matches, self.manifest["files"])):
            del self.manifest["files"][name]
            self._files.pop(name, None)

    def set_aside(self, why: str) -> None:
        """Keep the run as it stands under previous/, before the next commit changes it."""
        self._changed = self._changed or why

    def commit(self) -> Run:
        before = self.saved.manifest["files"] if self.saved else {}
        if self._changed and self.saved is not None:
            kept = self._archive(self.saved)
            self._say(f"{self._changed}, so the earlier results are now in {kept}.")
        self.manifest["checksum"] = seal(self.manifest)
        text = json.dumps(self.manifest, indent=1, allow_nan=False)
        removals = [name for name in before if name not in self.manifest["files"]]
        journal.commit(self.folder, {**self._files, MANIFEST: text.encode()}, [*removals, PAGE])
        if self._new_problem:
            shutil.rmtree(self.folder / BLOCKS, ignore_errors=True)
        self._files, self._changed, self._new_problem = {}, None, False
        self.saved = Run(self.folder, json.loads(text))
        return self.saved

    def _archive(self, run: Run) -> Path:
        """A whole run folder of its own, made of hard links where the disk has them."""
        places = (self.folder / PREVIOUS / str(n) for n in itertools.count(1))
        target, draft = (
            next(place for place in places if not place.exists()),
            self.folder / journal.STAGING,
        )
        shutil.rmtree(draft, ignore_errors=True)
        for name in (*run.manifest["files"], MANIFEST, PAGE):
            if (self.folder / name).is_file():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                try:
                    os.link(self.folder / name, draft / name)
                except OSError:
                    shutil.copyfile(self.folder / name, draft / name)
        target.parent.mkdir(exist_ok=True)
        return draft.rename(target)


def require_usable(folder: Path) -> None:
    """Refuse a place that holds anything but a run."""
    remedy = "Give --out a new or empty folder, or an earlier run."
    if any(place.exists() and not place.is_dir() for place in (folder, *folder.parents)):
        raise InputError("this is a file, or lies under one", file=folder, remedy=remedy)
    own = {journal.LOCK, journal.STAGING, journal.COMMIT}
    names = {path.name for path in folder.iterdir()} if folder.exists() else set()
    if journal.COMMIT in names:
        return
    if MANIFEST in names:
        read_manifest(folder)
    elif names - own:
        raise InputError("the folder is not empty, and is not a run", file=folder, remedy=remedy)


@contextmanager
def locked(folder: Path, say: Callable[[str], None]) -> Iterator[None]:
    """Hold a folder's lock. A folder that was made for it and stayed empty is removed again."""
    made = [place for place in (folder, *folder.parents) if not place.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = journal.lock(folder)
    try:
        lock.acquire(timeout=0)
    except TimeoutError:
        say(f"Waiting for another command to finish with {folder}.")
        lock.acquire()
    try:
        journal.finish(folder)
        yield
    finally:
        lock.release()
        if {path.name for path in folder.iterdir()} <= {journal.LOCK}:
            with suppress(OSError), journal.lock(folder).acquire(timeout=0):
                (folder / journal.LOCK).unlink()
            with suppress(OSError):
                for place in made:
                    place.rmdir()


@contextmanager
def writing(folder: Path, problem_hash: str, say: Callable[[str], None]) -> Iterator[RunWriter]:
    require_usable(folder)
    with locked(folder, say):
        yield RunWriter(folder, problem_hash, say)


def absorb(writer: RunWriter, manifest: Mapping[str, Any], files: Mapping[str, bytes]) -> Run:
    """Take over a whole run that was made in another folder."""
    if writer.manifest["policies"] or writer.manifest["backtests"]:
        writer.set_aside("The settings changed")
    writer.manifest = {**copy.deepcopy(dict(manifest)), "files": {}}
    for name, content in files.items():
        writer.put(name, content)
    return writer.commit()
