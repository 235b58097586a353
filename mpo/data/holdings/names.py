"""What the names in a holdings file stand for: an asset, cash, a total, or something set aside."""

from __future__ import annotations

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase

from mpo.data.tables.headings import role
from mpo.errors import suggest

_MONEY = r"(?:cash|efectivo|bargeld|barbestand|liquidités|espèces|liquidität|liquidità)"
_CODE = r"(?:usd|eur|gbp|chf|jpy|cad|aud)"
_CASH = re.compile(
    rf"\W*(?:(?:{_CODE}|total|core|net|settled|ending|closing|available|uninvested|free) )*"
    rf"(?:{_MONEY}|usd|us dollars?|pending activity|margin (?:balance|loan|debit))"
    rf"(?:\W+(?:{_CODE}|balances?|total|account|available|"
    r"(?:and )?(?:cash|money market|sweep|equivalents).*))*\W*",
    re.I,
)
_TOTAL = re.compile(
    r"net liquidation(?: value)?|(?:net )?(?:asset|account|portfolio) value|"
    r"\W*(?:(?:sub|grand)[- ]?)?totals?\b.*|.*\b(?:sub)?totals?\W*|gesamt.*",
    re.I,
)
_IN_BRACKETS = re.compile(r".*\(([^()]+)\)\W*")
_WITH_EXCHANGE = (
    re.compile(r"(\S+):x[a-z]{3}"),
    re.compile(r"[A-Z]{3,12}: ?(\S+)"),
    re.compile(r"(\S+)(?: [A-Z]{2})? (?i:equity)"),
)


def is_cash(name: str) -> bool:
    """Whether a name means money itself, whose unit is a dollar."""
    return len(name) < 100 and bool(_CASH.fullmatch(name))


def is_total(name: str) -> bool:
    """Whether a name reads like a total. Only the arithmetic can tell, as a fund's may too."""
    return role(name) == "total" or bool(_TOTAL.fullmatch(name))


def ticker_within(name: str) -> str:
    """The ticker in `Alpha Fund (AAA)`, `NYSE:AAA`, `AAA:xnys` or `AAA US Equity`, or nothing."""
    for pattern in (_IN_BRACKETS, *_WITH_EXCHANGE):
        if found := pattern.fullmatch(name):
            return found[1]
    return ""


def _spelling(name: str) -> str:
    """A name without what vendors spell differently: case, the class mark and leading zeros."""
    plain = re.sub(r"[-./ ]+", "-", name.casefold().strip("* "))
    return plain.lstrip("0") if plain.isdigit() else plain


class Names:
    """The config's assets, with its `holdings.names` and `holdings.ignore`.

    With `assets` None there is no plan to match, and `is_open` says so.
    """

    def __init__(
        self,
        assets: Sequence[str] | None,
        renamed: Mapping[str, str] | None = None,
        ignore: Sequence[str] = (),
    ) -> None:
        self.is_open = assets is None
        self.assets = tuple(assets or ())
        self._renamed = {name.casefold(): target for name, target in (renamed or {}).items()}
        self._ignore = [pattern.casefold() for pattern in ignore]
        self._exact = set(self.assets)
        self._by_case = defaultdict(list)
        self._by_spelling = defaultdict(list)
        for asset in self.assets:
            self._by_case[asset.casefold()].append(asset)
            self._by_spelling[_spelling(asset)].append(asset)

    def renamed(self, name: str) -> str | None:
        """What `holdings.names` calls a name."""
        return self._renamed.get(name.casefold())

    def asset(self, name: str) -> str | None:
        """The one asset that a name stands for, if there is one."""
        name = self.renamed(name) or name
        if name in self._exact:
            return name
        matches = self._by_case.get(name.casefold()) or self._by_spelling.get(_spelling(name), [])
        return matches[0] if name and len(matches) == 1 else None

    def mentions_asset(self, cell: str) -> bool:
        """Whether a cell is the name of an asset, or has its ticker within.

        An asset called cash does not count, as that word is all over a broker's file.
        """
        return bool(self.asset(cell) or self.asset(ticker_within(cell))) and not is_cash(cell)

    def is_ignored(self, names: Iterable[str]) -> bool:
        """Whether `holdings.ignore` spells out one of these names."""
        return any(name.casefold() in self._ignore for name in names)

    def fits_ignored_pattern(self, names: Iterable[str]) -> bool:
        """Whether one of these names fits a pattern of `holdings.ignore`."""
        return any(
            fnmatchcase(name.casefold(), pattern) for name in names for pattern in self._ignore
        )

    def remedy(self, name: str) -> str:
        """What to do about a holding that is not an asset of the config."""
        quoted = json.dumps(name, ensure_ascii=False)
        return (
            f"{suggest(name, self.assets)} To match it, add "
            f"`holdings: {{names: {{{quoted}: ASSET}}}}` to the config. To set it aside, add "
            f'`holdings: {{ignore: [{quoted}]}}`, or `ignore: ["*"]` for all outside the plan.'
        )
