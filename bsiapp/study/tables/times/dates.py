"""Dates as people and spreadsheets write them."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime

from dateutil import parser

_ORIGIN = datetime(2000, 1, 1, tzinfo=UTC)
_DAY, _MONTH, _YEAR = "dd?|day", "mm?m?|month", "yy(?:yy)?|year"
_FORMAT = "|".join(
    rf"(?P<{name}>(?:{a})[-/._ ]?(?:{b})[-/._ ]?(?:{c}))"
    for name, (a, b, c) in {
        "dmy": (_DAY, _MONTH, _YEAR),
        "mdy": (_MONTH, _DAY, _YEAR),
        "ymd": (_YEAR, _MONTH, _DAY),
    }.items()
)
DATE_FORMAT = re.compile(rf"(?<![a-z])(?:{_FORMAT})(?![a-z])", re.IGNORECASE)
CLOCK = re.compile(r"T?\d{1,2}(:\d{1,2}){1,2}(\.\d+)? ?([ap]m)?|\d{1,2} ?[ap]m", re.IGNORECASE)


def named_order(text: str) -> str:
    """``dmy``, ``mdy`` or ``ymd``, if `text` names a format such as mm/dd/yyyy."""
    return str(found.lastgroup) if (found := DATE_FORMAT.search(text)) else ""


def read_dates(cells: Collection[str], order: str = "") -> dict[str, datetime | str]:
    """Each of a column's `cells` as a moment, or else what is wrong with it.

    Without the `order` of a named format, one date that can be read only one way settles the others.
    """
    readings = {cell: _in_order(cell, order) if order else _readings(cell) for cell in cells}
    orders = [first for first in (True, False) if all(first in found for found in readings.values() if found)]
    whole = f"a date in the order {order} of its header" if order else "a whole date with a four-digit year"

    def settled(found: dict[bool, datetime]) -> datetime | str:
        if not found:
            return f" is not {whole}. Write it as 2024-03-31."
        moments = {found[first] for first in orders} or set(found.values())
        sure = len(moments) == 1 and (bool(orders) or len(found) == 2)
        return moments.pop() if sure else ", the order of day and month is unclear. Write it as 2024-03-31."

    return {cell: settled(found) for cell, found in readings.items()}


def days_of(moment: datetime) -> float:
    """Since 2000."""
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _ORIGIN).total_seconds() / 86400


def _in_order(text: str, order: str) -> dict[bool, datetime]:
    widths = [(r"\d{4}|\d\d" if part == "y" else r"\d\d") for part in order]
    parts = re.fullmatch(r"(\d+)[-/. ]+(\d+)[-/. ]+(\d+)(?:[T ].*)?", text) or re.fullmatch(
        "".join(f"({width})" for width in widths), text.zfill(len(text) + len(text) % 2)
    )
    if not parts or (len(parts[1]) == 4 and order != "ymd"):  # a month in words, or the standard's form after all
        found = _readings(text)
        return found if len(set(found.values())) == 1 else {}
    named = dict(zip(order, parts.groups(), strict=True))
    with suppress(ValueError):
        form = f"%{'y' if len(named['y']) == 2 else 'Y'} %m %d"
        return dict.fromkeys((True, False), datetime.strptime("{y} {m} {d}".format(**named), form))
    return {}


def _readings(text: str) -> dict[bool, datetime]:
    """What `text` means if days come first (True), and if months do."""
    # A date stands even where its clock is broken, as with 80 seconds.
    for part in [text, text[:16], text[:10]] if re.match(r"\d{4}-\d\d-\d\d[T ]\d", text) else [text]:
        with suppress(ValueError):
            return dict.fromkeys((True, False), datetime.fromisoformat(part))
    text = re.sub(r"(\d+)\s*[年년]\s*(\d+)\s*[月월]\s*(\d+)\s*[日일]", r"\1-\2-\3", text)
    if not re.search(r"(?<![\d.,])\d{4}(?![\d,])|\.\d{4}\b|^(18|19|20)\d{12}(\.\d+)?$", text):
        return {}
    numeric, found = re.match(r"(\d{1,2})[-./ ]+(\d{1,2})[-./ ]+\d{4}", text), {}
    for day_first in (True, False):
        with suppress(ValueError, OverflowError):
            # A part that the text lacks would be taken from the default.
            defaults = (datetime(2000, 1, 1), datetime(2004, 3, 2))
            (moment,) = {parser.parse(text, dayfirst=day_first and bool(numeric), default=each) for each in defaults}
            if not numeric or moment.day == int(numeric[1 if day_first else 2]):
                found[day_first] = moment
    return found
