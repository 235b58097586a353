"""The table files inside a zip archive or a compressed file."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from mpo.ceilings import DATA_BYTES
from mpo.data.tables.text import read_bytes
from mpo.errors import InputError

COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet", ".pq")

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    rb"BZh\d1AY&SY": bz2.open,
}
_DOCUMENTATION = re.compile(r"read.?me|licen[cs]e", re.I)
_UNPACK = "Unpack it, and name the files in it."


@dataclass(frozen=True)
class Member:
    """The bytes of one table. The `path` of one in a zip archive runs through the archive."""

    path: Path
    content: bytes


def read_members(path: str | Path) -> list[Member]:
    """Every table in a file, which is known by its content. A plain file is its only member."""
    path = Path(path)
    content = read_bytes(path)
    try:
        if content.startswith(b"PK\x03\x04"):
            return _zip_members(content, path)
        for signature, opener in _COMPRESSIONS.items():
            if re.match(signature, content):
                content = _unpacked(opener(io.BytesIO(content)), DATA_BYTES, path)
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise InputError(
            "this archive or workbook is damaged", file=path, remedy="Download or save it again."
        ) from None
    except RuntimeError:
        raise InputError(
            "this archive is encrypted, or packed in an unknown way", file=path, remedy=_UNPACK
        ) from None
    if content[257:262] == b"ustar" and b"\x00" in content[:257]:
        raise InputError("this is a tar archive", file=path, remedy=_UNPACK)
    return [Member(path, content)]


def _zip_members(content: bytes, path: Path) -> list[Member]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = sorted(archive.namelist())
        if "[Content_Types].xml" in names:  # an xlsx workbook is a zip archive too
            return [Member(path, content)]
        files = [name for name in names if _may_be_table(name)]
        tables = [name for name in files if name.lower().endswith(TABLE_SUFFIXES)]
        if len(files) == 1:
            tables = files
        if not tables:
            raise InputError(
                "this archive holds no CSV, xlsx or parquet file",
                file=path,
                remedy="Save the table as one of those.",
            )
        members = []
        room = DATA_BYTES
        for name in tables:
            member = Member(path / name.lstrip("/"), _unpacked(archive.open(name), room, path))
            room -= len(member.content)
            members.append(member)
        return members


def _may_be_table(name: str) -> bool:
    """False for folders, hidden files and documentation."""
    base = PurePosixPath(name).name
    is_hidden = base.startswith((".", "~$")) or name.startswith("__MACOSX/")
    return not (name.endswith("/") or is_hidden or _DOCUMENTATION.match(base))


def _unpacked(stream: IO[bytes], room: int, path: Path) -> bytes:
    with stream:
        content = stream.read(room + 1)
    if len(content) > room:
        raise InputError(
            f"the file unpacks to more than {DATA_BYTES // 2**20} MB",
            file=path,
            remedy="Remove what is not needed, or split it.",
        )
    return content
