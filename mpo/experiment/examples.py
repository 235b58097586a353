"""The shipped configs, and init."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

from mpo.errors import InputError, suggest
from mpo.experiment.session import Place

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds the configs inside the package, and a checkout beside it.
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
DEFAULT = "stocks"
CONFIG = "config.yaml"
PRINTS = "# The run prints"  # how an example starts to say what its run is for


def examples() -> dict[str, Path]:
    """By name: `stocks`, or `boyd2014/long-only`."""
    paths = sorted(CONFIGS.rglob("*.yaml"), key=lambda path: (len(path.parts), path))
    return {path.relative_to(CONFIGS).with_suffix("").as_posix(): path for path in paths}


def example(name: str) -> Path:
    """The folder may be left out of a name that is unique without it."""
    known = examples()
    found = [path for key, path in known.items() if name.removesuffix(".yaml") in (key, path.stem)]
    if len(found) != 1 and name not in known:
        if Path(name).suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".parquet"):
            raise InputError(
                f"there is no example '{name}'",
                remedy=f"For a price file, run `mpo init --prices {name}`.",
            )
        remedy = suggest(name, [*known, *(path.stem for path in known.values())])
        raise InputError(
            f"there is no example '{name}'", remedy=f"{remedy} `mpo init --list` shows them all."
        )
    return known.get(name) or found[0]


def write_new(folder: Path, files: dict[str, bytes]) -> None:
    """Write files, but never over a different one."""
    for name, content in files.items():
        if (folder / name).exists() and not (
            (folder / name).is_file() and (folder / name).read_bytes() == content
        ):
            raise InputError(
                "the file exists, and differs",
                file=folder / name,
                remedy="Move it, or name another folder.",
            )
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def init(
    name: str | None = None,
    folder: Place = ".",
    *,
    prices: Sequence[Place] | Place = (),
    **reading: str | int | None,
) -> Path:
    """Write a commented `config.yaml`. A different file of that name is never overwritten.

    Args:
        name: A shipped example, such as "liquidation". By default "stocks".
        folder: Where to write the config, and any data that the example needs.
        prices: Price files, folders or globs to write a config for, in the place of an example.
        reading: As for `read_prices`.

    Returns:
        The path of the config.
    """
    paths = [prices] if isinstance(prices, str | os.PathLike) else list(prices)
    if paths:
        from mpo.experiment.starter import starter_config

        files = {
            CONFIG: starter_config([str(path) for path in paths], Path(folder), reading).encode()
        }
    else:
        source = example(name or DEFAULT)
        text = source.read_text(encoding="utf-8")
        uncommented = re.sub(r"#.*", "", text)
        data = set(re.findall(r"(?:file|prices): *([\w./-]+\.\w+)", uncommented))
        files = {CONFIG: text.encode()} | {
            each: (source.parent / each).read_bytes() for each in data
        }
    write_new(Path(folder), files)
    return Path(folder) / CONFIG
