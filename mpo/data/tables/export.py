"""CSV output that is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
import datetime
import os
import re
from contextlib import suppress
from pathlib import Path

import pandas as pd

from mpo.errors import InputError

_FORMULA = re.compile(r"\s*'*[=+\-@]")


def write_csv(frame: pd.DataFrame, path: str | Path, *, index: bool) -> None:
    """Write all of a table or none of it, with ISO dates, empty gaps and exact numbers.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, which the readers of
    this package remove.
    """
    path = Path(path)
    header = [*(frame.index.names if index else []), *frame.columns]
    levels = range(frame.index.nlevels if index else 0)
    columns = [frame.index.get_level_values(level).tolist() for level in levels]
    columns += [column.tolist() for _, column in frame.items()]
    draft = path.parent / f".{path.name}.{os.getpid()}.tmp"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(map(_cell, header))
            writer.writerows(map(_cell, row) for row in zip(*columns, strict=True))
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"the file cannot be written ({error.strerror})",
            file=path,
            remedy="Choose another path, or close the program that has it open.",
        ) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return repr(float(value)) if value == value else ""
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    text = str(value).replace("\r\n", "\n").replace("\r", "\n")
    return (
        f"'{text.lstrip()}" if not pd.api.types.is_number(value) and _FORMULA.match(text) else text
    )
