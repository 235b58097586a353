"""Numbers and names as people read them."""

from __future__ import annotations

import math

MISSING = "–"
MOST_DECIMALS = 10


def printable(text: object) -> str:
    """One line with no control characters, so that a name cannot steer a terminal."""
    return "".join(each if each.isprintable() else "?" for each in str(text))


def shorten(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def words(key: str) -> str:
    """The label of a key such as `chance_of_loss`."""
    return capital(key.replace("_", " ").strip())


def sentence(text: str) -> str:
    return text.rstrip(". ") + "."


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listing(items: list[str]) -> str:
    """`a`, `a and b`, `a, b and c`."""
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def decimals_for(value: float, digits: int = 4) -> int:
    """The decimals that show this many significant digits."""
    if value == 0 or not math.isfinite(value):
        return 0
    return min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), MOST_DECIMALS)


def number(value: float | None, decimals: int | None = None, dollars: bool = False) -> str:
    """By default to four significant digits, or to the last whole unit if that is more."""
    if value is None or not math.isfinite(value):
        return MISSING
    decimals = decimals_for(value) if decimals is None else decimals
    decimals += dollars and decimals == 1
    digits = f"{abs(value):,.{decimals}f}" if abs(value) < 1e18 else f"{abs(value):.4e}"
    return f"{'-' if round(value, decimals) < 0 else ''}{'$' if dollars else ''}{digits}"


def estimate(
    value: float | None, stderr: float | None, decimals: int | None = None, dollars: bool = False
) -> str:
    """`value ± stderr`. An error too small for the decimals shows as one unit of the last."""
    if value is None or not stderr:
        return number(value, decimals, dollars)
    decimals = decimals_for(max(abs(value), stderr)) if decimals is None else decimals
    decimals += dollars and decimals == 1
    error = number(max(stderr, 10.0**-decimals), decimals)
    return f"{number(value, decimals, dollars)} ± {error}"


def percent_estimate(share: float | None, stderr: float | None, decimals: int = 1) -> str:
    """`4.2% ± 0.3`, with the error in percentage points."""
    shown = percent(share, decimals)
    if shown == MISSING or not stderr:
        return shown
    return f"{shown} ± {number(max(100 * stderr, 10.0**-decimals), decimals)}"


def percent(share: float | None, decimals: int | None = None) -> str:
    """By default to two significant digits, and never rounded to all or none."""
    if share is None or not math.isfinite(share):
        return MISSING
    if decimals is not None:
        return f"{number(100 * share, decimals)}%"
    if 0 < abs(share) < 1e-6:
        return "<0.0001%"
    if 0.995 <= share < 1:
        return ">99%"
    digits = number(100 * share, decimals_for(100 * share, 2))
    return f"{digits.rstrip('0').rstrip('.') if '.' in digits else digits}%"
