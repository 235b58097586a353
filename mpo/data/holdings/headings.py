"""What a heading suggests about a column of a holdings file. The arithmetic has the last word."""

from __future__ import annotations

import re
from functools import lru_cache

from mpo.data.tables.headings import fold, role
from mpo.data.tables.units import unit_of

NAMING = ("asset", "identifier", "name")
AMOUNTS = ("value", "shares", "either", "weight")

# Columns that multiply out as well as today's price and value do, but are about something else.
_NOT_TODAY = re.compile(
    r"cost|basis|purchas|paid|\b(?:avg|average|book|open|prev\w*|prior|start\w*|begin\w*|par|face|"
    r"chg|chng|pnl|p ?[/&] ?l|target|fees?|invested|entry|buy|strike|"
    r"level)\b|gain|loss|profit|change|"
    r"income|dividend|accru|proceeds|commission|kauf|einstand|gewinn|achat|revient|compra",
    re.I,
)
_TODAY = re.compile(r"market|markt|\bmark\b|mkt|current|aktuel|actuel", re.I)
_EITHER = ("amount", "holding", "holdings", "balance", "position", "positions", "nominal")
_BY_WORD = {
    "rate": re.compile(r"\b(?:fx|exchange|conversion) rate|^fx$|wechselkurs|devisenkurs", re.I),
    "multiplier": re.compile(r"^mult(?:iplier)?$|contract size", re.I),
}
_OF_ACCOUNT = re.compile(r"\b(?:in )?(?:base|account|reporting)(?: (?:currency|ccy))?\W*$", re.I)


def words(heading: str) -> str:
    """A heading with spaces between its words, so that `MarkPrice` is `Mark Price`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_", " ", heading)


def is_about_something_else(label: str) -> bool:
    """Whether a heading or a label speaks of cost, gain or the past."""
    return bool(_NOT_TODAY.search(words(label)))


def is_about_today(heading: str) -> bool:
    """Whether a heading says that its figures are the market's, or current."""
    return bool(_TODAY.search(words(heading)))


def is_in_account_currency(heading: str) -> bool:
    """Whether a heading says that its figures are converted, as `Value in base` does."""
    return bool(_OF_ACCOUNT.search(words(heading)))


@lru_cache(maxsize=4096)
def meaning(heading: str) -> str | None:
    """One of `NAMING` or `AMOUNTS`, "price", "rate", "multiplier", "date", "other", or None.

    "either" may be dollars or shares, and "other" is known to be none of these.
    """
    bare, multiplier = unit_of(heading)
    for name, pattern in _BY_WORD.items():
        if pattern.search(words(bare)):
            return name
    if "%" in heading or (multiplier == 0.01 and re.search("pct|percent", heading, re.I)):
        return "weight"
    if is_about_something_else(bare):
        return "other"
    bare = _OF_ACCOUNT.sub("", words(bare)).strip(" (") or bare
    parts = [bare, *re.split(r"[/()]", bare)]
    if is_about_today(bare):
        parts += bare.split()[1:]
    for part in parts:
        if fold(part) in _EITHER:
            return "either"
        if found := role(part):
            known = {"close": "price", "position": "either", "trading": "other"}
            return known.get(found, found)
    return _by_word(bare)


def _by_word(heading: str) -> str | None:
    """The meaning of a heading such as `Units held` or `Security Symbol`, from one of its words."""
    roles = [role(word) for word in heading.split()]
    if "price" in roles:
        return "price"
    if re.search("underlying|benchmark|account|currency|available|per ", heading, re.I):
        return None
    if "shares" in roles:
        return "shares"
    return roles[-1] if roles and roles[-1] in ("asset", "identifier") else None
