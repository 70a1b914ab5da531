"""Slips that show only against a column's other values: codes for "missing", mixed units and mistyped names."""

import math
import re
import shlex
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from bsiapp.common.errors import InputError

from .session_labels import DAYS_PER_YEAR
from .sheet import Cell
from .visit import Time

_FEWEST = 5  # values, among which one can stand out
_MOST_FAULTS = 200
_CODES = [9.0, 997, 998, 9997, 9998]
_CODES += [float(f"{digit * whole}.{digit * part}") for digit in "789" for whole in range(2, 8) for part in range(3)]
_UNIT_RATIOS = {1: (7, DAYS_PER_YEAR / 12, DAYS_PER_YEAR), 7: (52,), 30: (12,)}  # by a column's unit in days


def declare(texts: Iterable[str]) -> str:
    """The remedy for codes. A long one may be a date, which no message may show."""
    codes = [text for text in dict.fromkeys(texts) if re.fullmatch(r"-?[\d.,]{1,7}|[^\d\s]{1,9}", text)]
    shown = shlex.join(codes) if 0 < len(codes) < 4 else "CODE"
    return f"If it stands for a missing value, give --missing-values {shown}."


def refuse(faults: Iterable[str], codes: Collection[str] = ()) -> None:
    """With all the `faults`, if there are any, and then each remedy once. Their `codes` may mean "missing"."""
    if not (lines := [re.split(r"(?<=[a-z\d]\.) (?=[A-Z])", fault, maxsplit=1) for fault in dict.fromkeys(faults)]):
        return
    shown, more = lines[:_MOST_FAULTS], [f"and {len(lines) - _MOST_FAULTS} more"] * (len(lines) > _MOST_FAULTS)
    remedies = dict.fromkeys([*(remedy for line in shown for remedy in line[1:]), *[declare(codes)] * bool(codes)])
    raise InputError("\n  ".join([*(line[0] for line in shown), *more, *remedies]))


def look_like_codes(values: np.ndarray) -> np.ndarray:
    """99, 888 and their like; a few zeros; and one or two whole negative numbers, unless they are steps of a scale."""
    negative, zero = np.unique(values[values < 0]), values == 0
    odd = 0 < len(negative) <= 2 and not (negative % 1).any() and -negative[0] != values.max()
    few = zero.sum() < len(values) / 5 and len(np.unique(values)) > _FEWEST
    return np.isin(np.abs(values), _CODES) | (odd & (values < 0) & ~np.isin(values + 1, values)) | (few & zero)


def far(values: np.ndarray, coded: np.ndarray, widths: float, least: float = 0.0) -> np.ndarray:
    """Marks the `values` beyond a gap that is `widths` times as wide as the others' spread, and at `least` this wide.

    A gap before one that is `coded` need only be as wide as that spread; or a quarter of it, before a negative one.
    """
    found, enough = np.zeros(len(values), bool), len(values) >= _FEWEST
    for sign in (1, -1) if (enough or least) and not coded.all() else ():
        side = sign * values
        low, middle, high = np.quantile(side[~coded], [0.25, 0.5, 0.75], method="nearest")
        steps = np.unique(side[side >= middle])
        spread = np.maximum(steps[:-1], high) - low
        usual = np.maximum(widths * spread, least)
        of_code = spread * np.where((sign * steps[1:] < 0) & (not least), 0.25, 1)
        limit = np.where(np.isin(steps[1:], side[coded]) & enough, of_code, np.where(usual > 0, usual, np.inf))
        found |= side >= steps[1:][np.diff(steps) > limit].min(initial=np.inf)
    return found


def stray_measures(typed: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Marks those of one region's positive values, as they were `typed`, that are in another unit or are a code."""
    logs, coded = pd.Series(np.log(typed)), look_like_codes(typed)
    count, total = (logs.groupby(people).transform(name).to_numpy() for name in ("size", "sum"))
    found, again = far(logs.to_numpy(), coded, 0.5, math.log(100)), count > 1
    own = (logs.to_numpy() - (total - logs.to_numpy()) / np.maximum(count - 1, 1))[again]  # against the other visits
    unchanged = np.abs(own) < 1e-9
    repeated = unchanged & coded[again] & (unchanged[~coded[again]].sum() < 0.01 * len(own))
    if not found.any():  # or else their other visits would be blamed too
        found[again] = far(own, coded[again], 0.5, math.log(100)) | repeated
    return found


def check_units_of_time(times: Mapping[str, Mapping[str, Time]]) -> None:
    """Refuse a bare number of months among years, or the like, by the others' `times` at the same session."""
    rows = [
        (session, days, time.unit, time.place, name)
        for name, own in times.items()
        for session, time in own.items()
        if (days := time.days - min(each.days for each in own.values()))
    ]
    table = pd.DataFrame(rows, columns=["session", "days", "unit", "place", "name"])
    shared = table["session"].where(table.groupby("session")["days"].transform("size") >= _FEWEST, "")
    table["ratio"] = (table["days"] / table.groupby(shared)["days"].transform("median")).astype(float)
    odd = far(np.log(table["ratio"].to_numpy()), np.zeros(len(table), bool), 0.5, math.log(3))
    refuse(
        f"{row.place}: {row.name} {row.session} is {row.days / row.unit:g} from the first visit, where the others have "
        f"about {row.days / row.unit / row.ratio:.3g}. Write its unit in its cell, as in 24 months."
        for row in table[odd & (table["unit"] > 0) & (len(table) >= _FEWEST)].itertuples()
        if row.ratio > 6 or any(abs(row.ratio * each - 1) < 0.1 for each in _UNIT_RATIOS.get(int(row.unit), ()))
    )


def one_spelling(texts: Collection[str], meaning: Callable[[str], object]) -> dict[str, str]:
    """For each of the `texts`, the commonest spelling of what it means."""
    counts = Counter(texts)
    spellings = {meaning(text): text for text in sorted(counts, key=lambda text: (counts[text], text))}
    return {text: spellings[meaning(text)] for text in counts}


def categories(cells: Mapping[str, Cell]) -> dict[str, str]:
    """Each participant's group or category. AD is ad, and 0 is 0.0; contrl beside control, or 999, is refused."""
    values = {cell.text: cell.number for cell in cells.values()}
    meanings = {text: text.casefold().rstrip(".") if math.isnan(value) else value for text, value in values.items()}
    spelled = one_spelling([cell.text for cell in cells.values()], meanings.get)
    found = {name: spelled[cell.text] for name, cell in cells.items()}
    if any(map(math.isnan, values.values())):
        coded = [cell for cell in cells.values() if cell.number < 0 or cell.number in _CODES[1:]]
        refuse((f"{cell} is a number among names." for cell in coded), [cell.text for cell in coded])
    counts = Counter(found.values())
    common = [text for text, count in counts.items() if count > 1]
    refuse(
        f"{cells[name]} is one participant's alone, and resembles {other!r}. Mend it, or make the names differ more."
        for name, text in found.items()
        for other in (common if counts[text] == 1 else ())
        if _resemble(text, other)
    )
    return found


def _resemble(*names: str) -> bool:
    """dose1 doesn't resemble dose2, nor demented nondemented, nor arm A arm B."""
    a, b = (re.sub(r"[\W_]", "", each.casefold()) for each in names)
    numbered = len({tuple(re.findall(r"[\d+]+", each)) for each in names}) > 1 or a.isdecimal()
    lettered = a != b and all(re.search(r"[\W_](\w|[IV]+)$|[a-z][A-Z]$", each) for each in names)
    near = sorted(a) == sorted(b) or (abs(len(a) - len(b)) <= 2 and SequenceMatcher(None, a, b).ratio() >= 0.75)
    return near and not (numbered or lettered)
