"""What each column of another tool's table holds: by the user's word, or else by its name."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from ..anatomy.labels import region_named
from ..errors import UsageError
from .tables import column_key

FREESURFER = r"measure:volume|[lr]h\.[\w.]+\.(volume|thickness|area)"
INTRACRANIAL = r"(e?tiv|icv|(estimated_?total_?)?intra_?cranial(_?vol(ume)?)?)(_(ml|mm3|bl))?"
_SINCE = r"(time_|visit_|study_|interval_)?{}(_(bl|offset|(from|since|after)_\w+))?"
# For each role, the names that it goes by, the likeliest first.
_NAMES = {
    "participant_id": [
        "participant_id",
        "participant",
        "(subject|subj|sub|patient)(_?id)?",
        "fsid_base",
        "ptid",
        "r?id",
        FREESURFER,
    ],
    "session_id": [
        "session_id",
        "session|ses",
        "viscode2?|visit(_?(id|code|number))?|time_?point|wave",
        "fsid|mri?_id",
    ],
    "years": ["years", _SINCE.format("(years|yrs)")],
    "days": [_SINCE.format("days?"), "mr_delay"],
    "date": ["acq_time|((scan|exam|examination|visit|mri|study|acquisition)_?)?date"],
    "weeks": [_SINCE.format("weeks?")],
    "months": [_SINCE.format("months?")],
    "age": ["age(_?(years|at_(scan|visit|mri)))?"],
    "method": ["method", "tool|pipeline"],
    "region": ["region", "roi|structure"],
    "value": ["volume_ml", "(volume|vol|thickness|value)(_(ml|cm3|cc|mm3|mm))?"],
    "group": ["group", "diagnosis"],
}
TIMES = ("years", "days", "date", "weeks", "months", "age")
UNITS = {"ml": 1.0, "cm3": 1.0, "cc": 1.0, "mm3": 0.001, "mm": 1.0}
_VALUES = {"volume_ml": "ml", "volume_mm3": "mm3", "thickness_mm": "mm", "thickness": "mm", "volume": ""}
_SHORT = {"participant": "participant_id", "subject": "participant_id", "session": "session_id", "visit": "session_id"}
_ANATOMY = (
    r"brain|ventric|vent\b|hipp|cort|gr[ae]y|white|\b[gw]m[v]?\b|csf|lesion|wmh|thalam|caudat|putam|pallid|amygd|accumb"
    r"|entorh|fusif|temp|frontal|pariet|occipit|cingul|insula|cuneus|cerebel|callos|\bn?wbv|\bbpf|vol|thick|\b(ml|mm3)\b"
)
_NO_MEASURE = rf"{INTRACRANIAL}|.*(holes|_to_etiv|_bl)|maskvol"


@dataclass(frozen=True)
class Columns:
    """The candidates for each of the `roles`; those that the user `chose`; patterns of `regions`; and the `unit`."""

    roles: dict[str, list[str]]
    chose: frozenset[str]
    regions: list[str]
    unit: str

    def __getitem__(self, role: str) -> str | None:
        return next(iter(self.roles[role]), None)


def parse_choices(words: Sequence[str]) -> dict[str, str]:
    """From the ``ROLE=COLUMN`` of `--measures-columns`."""
    roles, choices = [*_NAMES, *_VALUES, "regions", "unit"], dict[str, str]()
    for word in words:
        role, _, column = word.partition("=")
        role = _SHORT.get(column_key(role), column_key(role))
        if role not in roles or not column:
            raise UsageError(f"--measures-columns {word}: write ROLE=COLUMN, with a role among {', '.join(roles)}.")
        if role in _VALUES:
            choices |= {"unit": _VALUES[role]} if _VALUES[role] else {}
        choices["value" if role in _VALUES else role] = column
    if "unit" in choices and _plain(choices["unit"]) not in UNITS:
        raise UsageError(f"--measures-columns unit={choices['unit']}: write ml, mm3, or mm for thickness.")
    return choices


def _plain(name: str) -> str:
    """Without brackets and powers, as in ``Volume (mm^3)``."""
    return column_key(re.sub(r"[()\[\]]", " ", name.replace("^", "").replace("³", "3"))).strip("_")


def names_participant(keys: Iterable[str], choices: Mapping[str, str]) -> bool:
    """Whether a line is the header. A title can hold any one word, so it must have more columns."""
    keys, chosen = [_plain(key) for key in keys if key], choices.get("participant_id")
    pattern = re.escape(_plain(chosen)) if chosen else "|".join(_NAMES["participant_id"])
    return len(keys) > 1 and any(re.fullmatch(pattern, key) for key in keys)


def assign_columns(path: Path, header: Sequence[str], choices: Mapping[str, str]) -> Columns:
    chosen = {role: [name for name in header if _plain(name) == _plain(column)] for role, column in choices.items()}
    chosen = {role: names for role, names in chosen.items() if role in _NAMES}
    for role in (role for role, names in chosen.items() if not names):
        raise UsageError(f"{path} has no column {choices[role]}, but {', '.join(header)}. Mend --measures-columns.")
    free = [name for name in header if [name] not in chosen.values()]
    roles = {
        role: [name for pattern in patterns for name in free if re.fullmatch(pattern, _plain(name))]
        for role, patterns in _NAMES.items()
    }
    patterns = choices["regions"].split(",") if "regions" in choices else []
    return Columns(roles | chosen, frozenset(chosen), patterns, _plain(choices.get("unit", "")))


def measure_columns(path: Path, others: Sequence[str], columns: Columns, freesurfer: bool) -> list[str]:
    """Of a wide table's `others`, which have no role: those that the user chose, or that are named for anatomy."""
    if not columns.regions:
        measures = [name for name in others if not re.fullmatch(_NO_MEASURE, _plain(name))]
        return [
            n for n in measures if freesurfer or region_named(n) or re.search(_ANATOMY, _plain(n).replace("_", " "))
        ]
    found = {each: [name for name in others if fnmatchcase(_plain(name), _plain(each))] for each in columns.regions}
    for pattern in (pattern for pattern, names in found.items() if not names):
        raise UsageError(f"{path} has no column {pattern}, but {', '.join(others)}. Mend --measures-columns.")
    return list(dict.fromkeys(name for names in found.values() for name in names))


def stated_unit(name: str) -> str:
    """The unit that a column's name gives; or an empty text."""
    words = _plain(name).split("_")
    return words[-1] if words[-1] in UNITS else "mm" if re.search("thick", words[-1]) or "thickness" in words else ""


def region_of(name: str) -> str:
    """A column's name without its unit."""
    return re.sub(r"(?i)[\s_]+[(\[]?(ml|cm\^?3|cc|mm\^?3?)[)\]]?$", "", name)
