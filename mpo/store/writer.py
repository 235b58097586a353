"""Writing to a run folder, under its lock."""

from __future__ import annotations

import copy
import itertools
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mpo.errors import InputError
from mpo.store import journal
from mpo.store.checkpoints import BlockFolder
from mpo.store.origin import Destination
from mpo.store.run import FORMAT, MANIFEST, PREVIOUS, Run, checksum, read_manifest, seal
from mpo.store.tables import read_column

BLOCKS = "blocks"
PAGE = "report.html"


def _why_apart(saved: Run, problem_hash: str, versions: Mapping[str, str]) -> str | None:
    """Why none of a saved run's results may stand beside new ones, or None if they may."""
    for name, version in versions.items():
        earlier = saved.manifest["versions"].get(name, "of an unknown version")
        if earlier != version:
            return f"The run was made with {name} {earlier} and this is {version}"
    if saved.manifest["problem_hash"] != problem_hash:
        return "The config or its data changed"
    return None


class RunWriter:
    """`manifest` is a draft. Nothing on disk changes until `commit`. The caller holds the lock.

    The draft continues the folder's run if that has the same problem and the same `versions` of
    the software. If not it starts empty, and the first commit moves that run to previous/.
    """

    def __init__(
        self,
        folder: Path,
        problem_hash: str,
        versions: Mapping[str, str],
        say: Callable[[str], None],
    ) -> None:
        self.folder = folder
        self._say = say
        self.saved = Run.read(folder) if (folder / MANIFEST).exists() else None
        self._changed = self.saved and _why_apart(self.saved, problem_hash, versions)
        self._starts_over = self._changed is not None
        self._contents: dict[str, bytes] = {}  # of every file of the draft
        self._unwritten: set[str] = set()
        self.manifest: dict[str, Any] = {
            "format": FORMAT,
            "problem_hash": problem_hash,
            "versions": dict(versions),
            **{name: {} for name in ("problem", "bounds", "policies", "backtests", "files")},
        }
        if self.saved is not None and not self._starts_over:
            self.saved.verify()
            self.manifest = copy.deepcopy(self.saved.manifest)
            self._contents = dict(self.saved.held)

    def checkpoints(self, fingerprint: str) -> BlockFolder:
        """The blocks of one job, apart from any that other versions of the software made."""
        name = checksum(json.dumps([fingerprint, self.manifest["versions"]]).encode())
        return BlockFolder(self.folder / BLOCKS / name[:16])

    def put(self, name: str, content: bytes) -> None:
        if self._contents.get(name) != content:
            self._contents[name] = content
            self._unwritten.add(name)
            self.manifest["files"][name] = checksum(content)

    def column(self, table: str, name: str) -> Any:
        """A column of a table as the draft has it."""
        return read_column(self._contents[f"{table}.parquet"], name)

    def drop(self, matches: Callable[[str], bool]) -> None:
        for name in list(filter(matches, self.manifest["files"])):
            del self.manifest["files"][name]
            del self._contents[name]

    def set_aside(self, why: str) -> None:
        """Keep the run as it stands under previous/, before the next commit changes it."""
        self._changed = self._changed or why

    def commit(self) -> Run:
        listed = self.manifest["files"]
        before = self.saved.manifest["files"] if self.saved else {}
        if self._changed and self.saved is not None:
            kept = self._archive(self.saved)
            self._say(f"{self._changed}, so the earlier results are now in {kept}.")
        if self._changed or "id" not in self.manifest:
            self.manifest["id"] = uuid.uuid4().hex
        self.manifest["checksum"] = seal(self.manifest)
        text = json.dumps(self.manifest, indent=1, allow_nan=False)
        writes = {name: self._contents[name] for name in listed if name in self._unwritten}
        removals = [name for name in before if name not in listed]
        journal.commit(self.folder, {**writes, MANIFEST: text.encode()}, [*removals, PAGE])
        if self._starts_over:
            shutil.rmtree(self.folder / BLOCKS, ignore_errors=True)
        self._unwritten.clear()
        self._changed = None
        self._starts_over = False
        self.saved = Run(self.folder, json.loads(text), dict(self._contents))
        return self.saved

    def _archive(self, run: Run) -> Path:
        """A whole run folder of its own, made of hard links where the disk has them."""
        places = (self.folder / PREVIOUS / str(n) for n in itertools.count(1))
        target = next(place for place in places if not place.exists())
        draft = self.folder / journal.STAGING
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
def claimed(
    destination: Destination,
    say: Callable[[str], None],
    require: Callable[[Path], None] = require_usable,
) -> Iterator[Path]:
    """A destination's folder, locked. `require` refuses a folder that holds something else."""
    while True:
        folder = destination.folder()
        require(folder)
        with locked(folder, say):
            if destination.folder() == folder:  # or another config took it during the wait
                yield folder
                return


def absorb(writer: RunWriter, manifest: Mapping[str, Any], files: Mapping[str, bytes]) -> Run:
    """Take over a whole run that was made in another folder."""
    if writer.manifest["policies"] or writer.manifest["backtests"]:
        writer.set_aside("The settings changed")
    writer.drop(lambda name: True)
    writer.manifest = {**copy.deepcopy(dict(manifest)), "files": {}}
    for name, content in files.items():
        writer.put(name, content)
    return writer.commit()
