"""The cells of one column of times, in days."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

from bsiapp.bids.tables import NO_NUMBER, numbers

from ..session_labels import DAYS_PER_YEAR
from ..slips import declare
from .columns import TimeColumn, unit_days
from .dates import CLOCK, days_of, named_order, read_dates

LONGEST_DAYS = 50 * DAYS_PER_YEAR  # nobody has been followed by MRI for longer
_OLDEST_YEARS = 125
_CAPPED_YEARS = (89, 90)  # what anonymisers give everyone older
_CODES = (-9999, -999, 9999, 99999)
_AGE_RANGE = r"[>≥] ?=?(?P<least>\d+)\D*|(?P<from>\d+) ?(\+|(-|\u2013|to) ?\d+\D*)"
_QUANTITY = r"(?P<number>[-+\u2212]?[\d.,]+)\s*(?P<unit>[A-Za-z][A-Za-z ()]*)"
_CALENDAR = {"day": range(1, 32), "week": range(1, 54), "month": range(1, 13), "year": range(1, 3000)}

Numbers = Callable[[Collection[str]], Mapping[str, float]]


@dataclass(eq=False)
class Cells:
    """A column's cells as `days`; those of dates also as calendar `dates`; and the `faults` of the others.

    A fault continues a sentence that has named its cell, and so does one of the `doubts`, such as an age in words.
    `rough` has the ages that give no interval: those that are capped, ranges, or `whole` years. `step` is the
    resolution in days, and `unit` that of a bare number. If the column gives no times, `unusable` says why.
    """

    days: dict[str, float] = field(default_factory=dict)
    dates: dict[str, date] = field(default_factory=dict)
    rough: dict[str, float] = field(default_factory=dict)
    whole: set[str] = field(default_factory=set)
    faults: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    step: float = 1.0
    unit: float = 0.0
    unusable: str = ""


def read_cells(
    column: TimeColumn, cells: Collection[str], described: Mapping[str, Any] | None = None, read: Numbers = numbers
) -> Cells:
    """`described` is what a sidecar says of the `column`. Its table can `read` numbers."""
    units, description = (str((described or {}).get(key) or "") for key in ("Units", "Description"))
    if column.kind in ("date", "birth"):
        return _dates(cells, column.date_order or named_order(f"{units} {description}"))
    said = re.search(r"(?i)\b(?:in|number of) (day|week|month|year)s\b|^(day|week|month|year)s\b", description)
    unit = column.unit or (unit_days(said[1] or said[2]) if said else None)
    template = units.startswith("Measurement units")  # that nobody filled in
    if units and not template and (unit := unit_days(units) or column.unit) is None:
        return Cells(unusable=f"has a sidecar that gives {column.name} in {units!r}. Write year, month or day.")
    found = _quantities(cells, unit or (DAYS_PER_YEAR if column.kind == "age" else None), read)
    if column.kind == "age":
        return _ages(found)
    values, word = [round(days / (unit or 1), 6) for days in found.days.values()], column.calendar
    if values and unit == DAYS_PER_YEAR and all(value in range(1800, 2200) for value in values):
        return Cells(unusable="has the calendar's year, which gives no interval. Give whole dates.")
    counted = re.search(r"(?i)\b(since|from|after|post)\b", description)
    if values and word and not counted and all(value % 1 == 0 and int(value) in _CALENDAR[word] for value in values):
        return Cells(unusable=f"may be the calendar's {word}. If it counts from the study's start, name it {word}s.")
    return found


def _dates(cells: Collection[str], order: str) -> Cells:
    found = Cells()
    for cell, moment in read_dates([cell for cell in cells if not CLOCK.fullmatch(cell)], order).items():
        if isinstance(moment, datetime):
            found.days[cell], found.dates[cell] = days_of(moment), moment.date()
        else:
            found.faults[cell] = moment
    return found


def _quantities(cells: Collection[str], unit: float | None, read: Numbers) -> Cells:
    """A cell's own unit, as in ``18 months``, outranks the column's."""
    parts = {cell: re.fullmatch(_QUANTITY, cell) for cell in cells}
    texts = {cell: each["number"] if each and unit_days(each["unit"]) else cell for cell, each in parts.items()}
    values, found, steps = read({*texts.values()}), Cells(unit=unit or 0.0), []
    for cell, each in parts.items():
        value, own = values[texts[cell]], (unit_days(each["unit"]) if each else None) or unit
        # Nobody counts the first weeks in thousandths of a day.
        if math.isnan(value) or (
            own == 1 and value < 19 and value % 1 and re.fullmatch(r"[1-9]\d?[.,]\d{3}", texts[cell])
        ):
            found.faults[cell] = f" {NO_NUMBER}"
        elif own is None and value:
            found.faults[cell] = " has no unit. Write it with one, as in 18 months, or name one in the header."
        elif value in _CODES and not each:
            found.faults[cell] = f" is taken for no time. {declare([cell])} If it is one, write its unit after it."
        else:
            found.days[cell] = value * (own or 1)
            steps.append((own or 1) * next((step for step in (1, 0.5, 0.1) if round(value / step, 6) % 1 == 0), 0.01))
    found.step = min(steps, default=1.0)
    return found


def _ages(found: Cells) -> Cells:
    ages = Cells(step=found.step)
    for cell, days in found.days.items():
        if not 0 < (years := round(days / DAYS_PER_YEAR, 9)) <= _OLDEST_YEARS:
            other_unit = " If it has another unit, name that, as in age_months." * (years > 0)
            ages.faults[cell] = f" is no possible age. {declare([cell])}{other_unit}"
            continue
        if found.step >= DAYS_PER_YEAR and years not in _CAPPED_YEARS:
            ages.whole.add(cell)
        (ages.rough if cell in ages.whole or years in _CAPPED_YEARS else ages.days)[cell] = days
    for cell, fault in found.faults.items():
        if span := re.fullmatch(_AGE_RANGE, cell):
            ages.rough[cell] = DAYS_PER_YEAR * float(span["least"] or span["from"])
        else:
            (ages.faults if re.fullmatch(r"-?\d+", cell) else ages.doubts)[cell] = fault
    return ages


def is_placeholder(dates: Collection[date]) -> bool:
    """Anonymisers give every visit one 1 January, and may keep the time of day."""
    return len(dates) > 1 and len(set(dates)) == 1 and is_new_year(next(iter(dates)))


def is_new_year(day: date) -> bool:
    return (day.month, day.day) == (1, 1)
