"""Bytes to text: the one place that opens and decodes a file."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from mpo.ceilings import DATA_BYTES
from mpo.data.tables.codepages import likeliest_code_page
from mpo.errors import InputError, suggest

# The UTF-32 marks come first, since the little-endian one starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CONTROLS = bytes([*range(9), *range(14, 26), *range(28, 32)])
_SAVE_AS_TEXT = "Save it as UTF-8 text."


@dataclass(frozen=True)
class Decoded:
    """A file's text. `guessed` means that nothing in the file names its legacy code page."""

    text: str
    encoding: str
    guessed: bool = False


def read_text(path: str | Path, *, max_bytes: int = DATA_BYTES, encoding: str | None = None) -> str:
    """The text of a file, with no byte-order mark and with every line ending in a line feed."""
    return decode(read_bytes(path, max_bytes), path, encoding).text


def read_bytes(path: str | Path, max_bytes: int = DATA_BYTES) -> bytes:
    """The content of a file that is no larger than `max_bytes`."""
    path = Path(path)
    try:
        if path.is_dir():
            raise InputError("this is a folder", file=path, remedy="Name a file in it.")
        if path.stat().st_size <= max_bytes:
            with path.open("rb") as stream:
                content = stream.read(max_bytes + 1)
            if len(content) <= max_bytes:
                return content
    except FileNotFoundError:
        raise InputError("there is no such file", file=path, remedy=_nearest(path)) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"the file cannot be read ({reason})",
            file=path,
            remedy="Check its path and permissions.",
        ) from None
    raise InputError(
        f"the file is larger than the limit of {max_bytes / 2**20:.4g} MB",
        file=path,
        remedy="Remove what is not needed, or split it.",
    )


def decode(content: bytes, path: str | Path, encoding: str | None = None) -> Decoded:
    """Decode by the byte-order mark, else as `encoding`, else as the bytes suggest."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    name = marked or encoding or _wide_encoding(content)
    guessed = False
    if name is None or marked == "utf-8":
        text, name, guessed = _decode_narrow(content, marked is not None)
    else:
        text = _decode_as(content, name, path)
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    start = text[:4096].encode(errors="replace")
    if len(start) - len(start.translate(None, _CONTROLS)) > 0.02 * len(start):
        raise InputError("this is not a text file", file=path, remedy=_SAVE_AS_TEXT)
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            "a NUL byte shows that this is damaged or is not a text file",
            file=path,
            line=line,
            remedy=_SAVE_AS_TEXT,
        )
    return Decoded(text, name, guessed)


def _nearest(path: Path) -> str:
    try:
        advice = suggest(path.name, (entry.name for entry in path.parent.iterdir()))
    except OSError:
        advice = ""
    return advice if advice.startswith("Did") else "Check the path."


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32 with no mark, known by where the zero bytes of ASCII characters fall."""
    start = content[:4096]
    if len(start) < 4:
        return None
    zeros = [start[place::4].count(0) / len(start[place::4]) for place in range(4)]
    if min(zeros[2:]) > 0.9 and zeros[0] < 0.1:
        return "utf-32-le"
    if min(zeros[:2]) > 0.9 and zeros[3] < 0.1:
        return "utf-32-be"
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    if max(even, odd) > 0.4 and min(even, odd) < 0.1:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_as(content: bytes, encoding: str, path: str | Path) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"the bytes are not valid {encoding}",
            file=path,
            line=content.count(b"\n", 0, error.start) + 1,
            remedy=_SAVE_AS_TEXT,
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"'{encoding}' is not a known encoding",
            file=path,
            remedy="Use a name such as utf-8, utf-16, cp1252, cp1251 or shift_jis.",
        ) from None


def _decode_narrow(content: bytes, marked: bool) -> tuple[str, str, bool]:
    """UTF-8, UTF-8 with a few stray Western bytes, or a legacy code page."""
    try:
        return content.decode(), "utf-8", False
    except UnicodeDecodeError:
        text = content.decode(errors="surrogateescape")
    stray = re.compile("[\udc80-\udcff]")
    start = text[: 2**20]
    if marked or len(re.findall("[^\x00-\x7f]", start)) > 3 * len(stray.findall(start)):
        mended = stray.sub(
            lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text
        )
        return mended, "utf-8", False
    page = likeliest_code_page(content)
    return content.decode(page, "replace"), page, True
