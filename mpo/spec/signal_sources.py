"""Where one of the user's own signals gets its values: from files, or from the prices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Annotated
from unicodedata import normalize

import pandas as pd

from mpo.data.prices.dated import UNDATED, joined, read_files
from mpo.data.prices.forecasts import deannualised
from mpo.data.prices.options import ReadOptions, options_under
from mpo.errors import suggest
from mpo.model.parameters import PerTime
from mpo.spec.history import History
from mpo.spec.node import Node
from mpo.spec.reader import Reader, keys
from mpo.spec.stated_signals import Correlation, HalfLife

_SHOWN = 6
_LEVELS = 10  # with no more distinct values than this, a signal is a grade that may well stay put
_LARGEST = 1e30  # sums of the squares of products must not overflow


@dataclass(frozen=True)
class Known:
    """What the config states about a signal with past values. None is left to be estimated."""

    from_prices: bool = False
    scale: Annotated[float, PerTime.ADDS] | None = None
    half_life: HalfLife | None = None
    correlation: Correlation | None = None
    demean: bool | None = None  # by default, whether the scale is estimated


@dataclass(frozen=True, eq=False)
class SignalSource:
    """One entry of `signals`. `frame` has a column for each risky asset, or is None for prices."""

    node: Node
    known: Known
    label: str
    frame: pd.DataFrame | None = None
    warnings: Sequence[str] = ()
    is_undated: bool = False

    @staticmethod
    def read(
        node: Node, reader: Reader, assets: Sequence[str], history: History | None
    ) -> SignalSource:
        fields = node.fields(["file", "ignore", *keys(Known), *keys(ReadOptions)])
        known = reader.build(Known, _only(node, Known))
        if known.from_prices == ("file" in fields):
            raise node.error("exactly one of `file` and `from_prices: true` is needed", "Give one.")
        if history is None and (known.from_prices or None in (known.scale, known.half_life)):
            otherwise = "" if known.from_prices else ", or state `scale` and `half_life`"
            raise node.error(
                "the signal needs past returns, and `returns` has no prices",
                f"Use `returns: {{model: history, prices: FILE}}`{otherwise}.",
            )
        if known.from_prices:
            node.fields(keys(Known))
            if known.half_life is None:
                raise node.error(
                    "a signal from prices needs a `half_life`, for weighting the past returns",
                    "Add one, such as 60 days for a trend or 3 days for a reversal.",
                )
            return SignalSource(node, known, "prices")
        options = reader.build(ReadOptions, _only(node, ReadOptions))
        paths = reader.sources.paths(fields["file"])
        today = history.today if history else pd.Timestamp(0)
        with options_under(node.key) as respelt:
            files = read_files(paths, options, ("forecast", "value"), today=today)
            if known.scale == 1 and reader.period is not None:  # the values are returns
                files = [deannualised(file, reader.period.per_year) for file in files]
            frame = joined(files)
            warnings = [respelt(each) for file in files for each in file.reading.warnings]
        others = list(map(str, history.table.frame.columns)) if history else []
        ignored = [item.text for item in fields["ignore"].items] if "ignore" in fields else []
        frame = _for_assets(frame, assets, others, ignored, fields["file"])
        if known.half_life is None:
            warnings += _filled_forward(node, frame)
        label = ", ".join(path.name for path in paths[:_SHOWN])
        source = SignalSource(node, known, label, frame, warnings)
        return replace(source, is_undated=any(f.reading.how["dates"] == UNDATED for f in files))


def _only(node: Node, kind: type) -> Node:
    """The keys of a mapping that are fields of a class."""
    return node.among({key: child for key, child in node.fields().items() if key in keys(kind)})


def _folded(name: str) -> str:
    """A name whatever its case, and however its accents are encoded."""
    return normalize("NFKC", name).casefold()


def _for_assets(
    frame: pd.DataFrame,
    assets: Sequence[str],
    others: Sequence[str],
    ignored: Sequence[str],
    node: Node,
) -> pd.DataFrame:
    """A column for each asset. Every name must be an asset's, in the price data, or `ignored`."""
    allowed = [*others, *assets]
    spellings = {_folded(name): name for name in allowed} | {name: name for name in allowed}
    frame = frame.rename(
        columns=lambda name: spellings.get(name) or spellings.get(_folded(name), name)
    )
    strangers = [
        name
        for name in frame.columns
        if name not in spellings
        and not any(fnmatchcase(_folded(name), _folded(pattern)) for pattern in ignored)
    ]
    if strangers:
        lacking = "the price data lack" if others else "are not among the assets"
        raise node.error(
            f"the signal has values for {', '.join(strangers[:_SHOWN])}, which {lacking}",
            f"{suggest(strangers[0], list(dict.fromkeys(allowed)))} To leave out all such names, "
            'add `ignore: ["*"]` beside `file`.',
        )
    if frame.columns.has_duplicates:
        name = frame.columns[frame.columns.duplicated()][0]
        raise node.error(f"the signal spells {name} in two ways", "Keep to one.")
    frame = frame.reindex(columns=list(assets)).dropna(how="all")
    if frame.empty:
        raise node.error(
            "the signal has no value for any of the assets", "Add some, or change `assets`."
        )
    largest = frame.abs().max()
    if largest.max() > _LARGEST:
        raise node.error(
            f"{largest.idxmax()} has a value of size {largest.max():.3g}",
            "Correct it, or rescale the values.",
        )
    return frame


def _filled_forward(node: Node, frame: pd.DataFrame) -> list[str]:
    """A warning of rare values that were copied to every date, which hides how fast they fade."""
    changed = frame.ne(frame.shift()) & frame.notna()
    repeats = 1 - float(changed.any(axis=1).mean())
    if repeats <= 0.5 or frame.nunique().max() <= _LEVELS:
        return []
    return [
        f"On {repeats:.0%} of its dates, `{node.key}` only repeats the date before. If gaps were "
        "filled forward, its half-life comes out too long. Keep only the dates with new values, "
        "or state `half_life`."
    ]
