"""What each column of another tool's table holds: by the user's word, or else by its name."""

import re
from collections.abc import Collection, Sequence
from fnmatch import fnmatchcase

import pandas as pd

from bsiapp.bids.tables import column_key
from bsiapp.common.errors import InputError, UsageError
from bsiapp.common.labels import region_named

from .cohort import INTRACRANIAL
from .measure_values import FLAG, UNITS, freesurfer_header, quantities
from .sheet import ROLES, named_for, plain
from .study_tables import scanner_columns
from .times.cells import is_new_year
from .times.columns import OTHER, TimeColumn, unit_days
from .times.dates import named_order
from .times.sheet import TimeSheet

TIMES = ("years", "days", "date", "weeks", "months", "age")
_VALUES = {"volume_ml": "ml", "volume_mm3": "mm3", "thickness_mm": "mm", "thickness": "mm", "volume": "", "value": ""}
_SHORT = {"participant": "participant_id", "subject": "participant_id", "session": "session_id", "visit": "session_id"}
_ANATOMY = (
    r"brain|ventric|vent\b|hipp|cort|gr[ae]y|white|\b[gw]m[v]?\b|csf|lesion|wmh|thalam|caudat|putam|pallid|amygd|accumb"
    r"|entorh|fusif|temp|frontal|pariet|occipit|cingul|insula|cuneus|cerebel|callos|\bn?wbv|\bbpf|vol|thick|area|\b(ml|mm3|mm2)\b"
)
_NUMBER = re.compile(r"[<>~+\u2212-]?\s*[.,]?\d")
_MOST_LISTED = 50
_NO_MEASURE = rf"{INTRACRANIAL}|.*(holes|_to_etiv|_bl)|maskvol"


def parse_choices(words: Sequence[str]) -> dict[str, str]:
    """From the ``ROLE=COLUMN`` of `--measures-columns`."""
    roles, choices = dict.fromkeys([*ROLES, "group", *TIMES, *_VALUES, "regions", "unit"]), dict[str, str]()
    for word in words:
        role, _, column = word.partition("=")
        role = _SHORT.get(column_key(role), column_key(role))
        if role not in roles or not column:
            raise UsageError(f"{FLAG} {word}: write ROLE=COLUMN, with a role among {', '.join(roles)}.")
        choices |= {"unit": _VALUES[role]} if _VALUES.get(role) else {}
        choices["value" if role in _VALUES else role] = column
    if "unit" in choices and plain(choices["unit"]) not in UNITS:
        raise UsageError(f"{FLAG} unit={choices['unit']}: write ml or mm3, mm for thickness, or mm2 for area.")
    return choices


def column_of_times(sheet: TimeSheet, notes: list[str]) -> TimeColumn | None:
    """The one that the user chose; or `years`; or else the most precise that changes between someone's visits."""
    for role in (role for role in TIMES if role in sheet.chosen):
        name = sheet.names[sheet.role(role)]
        unit = unit_days("years" if role == "age" else role)
        return TimeColumn(name, "offset", unit=unit) if unit else TimeColumn(name, "date", date_order=named_order(name))
    columns = [each for each in sheet.time_columns() if each.event < OTHER and each.kind != "birth"]
    faulty = None
    for column in sorted(columns, key=lambda each: (plain(each.name) != "years", each.rank, len(each.family))):
        read, cells = sheet.times(column), pd.Series(sheet.column(column_key(column.name)))
        new_years = {
            cell: day.toordinal() for cell, day in read.dates.items() if is_new_year(day)
        }  # whatever the clock
        varies = cells.map(read.days | new_years).groupby(sheet.who).nunique().max() > 1
        if (varies and len(read.faults) < len(read.days)) or (plain(column.name) == "years" and not read.unusable):
            return column
        faulty = faulty or (column if read.faults and column.kind != "age" else None)
        notes += [f"{sheet.path}: {column.name} {read.unusable}"] * bool(read.unusable) + sheet.faults(column)[:1]
        if new_years:
            notes.append(
                f"{column.name} in {sheet.path.name} gives each participant one 1 January, which is a placeholder."
            )
    return faulty


def columns_of_measures(sheet: TimeSheet, patterns: str, spared: Collection[str], notes: list[str]) -> list[str]:
    """The keys of a wide table's columns that fit the user's `patterns`, or else are named for anatomy."""
    taken = {*map(sheet.named, sheet.chosen.values()), *(key for role in ROLES for key in named_for(role, sheet.names))}
    taken |= {*map(column_key, [*spared, *(each.name for each in sheet.time_columns() if each.event < OTHER)])}
    taken |= scanner_columns(sheet, ()).keys()
    # One with words among its numbers is refused by line, and doesn't vanish.
    numeric = [key for key in sheet.names if key not in taken and any(map(_NUMBER.match, sheet.column(key)))]
    if patterns:
        found = {each: [key for key in numeric if fnmatchcase(plain(key), plain(each))] for each in patterns.split(",")}
        for pattern in (pattern for pattern, keys in found.items() if not keys):
            raise UsageError(f"{sheet.path} has no column {pattern}, but {_listed(sheet, numeric)}. Mend {FLAG}.")
        keys = list(dict.fromkeys(key for own in found.values() for key in own))
    else:
        every = freesurfer_header(sheet)
        keys = [key for key in numeric if not re.fullmatch(_NO_MEASURE, plain(key))]
        keys = [key for key in keys if _is_anatomy(sheet.names[key]) or (every and quantities(sheet, key)[0].count())]
    unused, remedy = _listed(sheet, {*numeric} - {*keys}), f"{FLAG} regions=COLUMN,COLUMN"
    if not keys:
        raise InputError(
            f"{sheet.path} has no column that is known to be a volume or a thickness, among {unused or 'none'}. "
            f"Name them with {remedy}, or for a long table with volume_ml=COLUMN region=COLUMN."
        )
    if unused and not freesurfer_header(sheet):
        notes.append(
            f"These columns of {sheet.path.name} were not taken for regions: {unused}. To choose, give {remedy}."
        )
    return keys


def _is_anatomy(name: str) -> bool:
    return bool(region_named(name) or re.search(_ANATOMY, plain(name).replace("_", " ")))


def _listed(sheet: TimeSheet, keys: Collection[str]) -> str:
    return ", ".join(sorted(sheet.names[key] for key in keys)[:_MOST_LISTED])
