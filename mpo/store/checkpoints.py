"""Finished blocks of paths, from which an interrupted or extended run resumes."""

from __future__ import annotations

import io
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mpo.simulation.recording import Block


@dataclass(frozen=True)
class BlockFolder:
    """Named by a hash of all that the blocks depend on, so a block is never stale."""

    folder: Path

    def load(self, start: int, stop: int) -> Block | None:
        """None if the block is missing or fails its checksum: it is then computed again."""
        try:
            with np.load(self.folder / f"{start}-{stop}.npz", allow_pickle=False) as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, start: int, stop: int, block: Block) -> None:
        content = io.BytesIO()
        np.savez(content, **block)  # type: ignore[arg-type]
        self.folder.mkdir(parents=True, exist_ok=True)
        draft = self.folder / "draft"
        try:
            draft.write_bytes(content.getvalue())
            draft.replace(self.folder / f"{start}-{stop}.npz")
        finally:
            draft.unlink(missing_ok=True)
