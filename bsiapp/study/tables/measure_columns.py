"""What each column of another tool's table holds: by the user's word, or else by its name."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from bsiapp.bids.tables import column_key
from bsiapp.common.errors import UsageError
from bsiapp.common.labels import region_named

from .measure_units import UNITS, plain
from .times.columns import OTHER, TimeColumn, time_column, unit_days
from .times.dates import named_order

FREESURFER = r"measure:volume|[lr]h\.[\w.]+\.(volume|thickness|area)"
INTRACRANIAL = r"(e?tiv|icv|((estimated_?)?total_?)?intra_?cranial(_?vol(ume)?)?)(_(ml|mm3|bl))?"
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
    "method": ["method", "tool|pipeline"],
    "region": ["region", "roi|structure"],
    "value": ["volume_ml", "(volume|vol|thickness|area|value)(_(ml|cm3|cc|mm3|mm2|mm))?"],
    "group": ["group", "diagnosis"],
}
_TIMES = ("years", "days", "date", "weeks", "months", "age")
_VALUES = {"volume_ml": "ml", "volume_mm3": "mm3", "thickness_mm": "mm", "thickness": "mm", "volume": ""}
_SHORT = {"participant": "participant_id", "subject": "participant_id", "session": "session_id", "visit": "session_id"}
_ANATOMY = (
    r"brain|ventric|vent\b|hipp|cort|gr[ae]y|white|\b[gw]m[v]?\b|csf|lesion|wmh|thalam|caudat|putam|pallid|amygd|accumb"
    r"|entorh|fusif|temp|frontal|pariet|occipit|cingul|insula|cuneus|cerebel|callos|\bn?wbv|\bbpf|vol|thick|area|\b(ml|mm3|mm2)\b"
)
_NO_MEASURE = rf"{INTRACRANIAL}|.*(holes|_to_etiv|_bl)|maskvol"


@dataclass(frozen=True)
class Columns:
    """The candidates for each of the `roles`; those that the user `chose`; patterns of `regions`; and the `unit`.

    `times` has the candidates for a visit's time, the best first.
    """

    roles: dict[str, list[str]]
    chose: frozenset[str]
    regions: list[str]
    unit: str
    times: list[TimeColumn]

    @property
    def time_chosen(self) -> bool:
        return not self.chose.isdisjoint(_TIMES)

    def __getitem__(self, role: str) -> str | None:
        return next(iter(self.roles[role]), None)


def parse_choices(words: Sequence[str]) -> dict[str, str]:
    """From the ``ROLE=COLUMN`` of `--measures-columns`."""
    roles, choices = [*_NAMES, *_TIMES, *_VALUES, "regions", "unit"], dict[str, str]()
    for word in words:
        role, _, column = word.partition("=")
        role = _SHORT.get(column_key(role), column_key(role))
        if role not in roles or not column:
            raise UsageError(f"--measures-columns {word}: write ROLE=COLUMN, with a role among {', '.join(roles)}.")
        if role in _VALUES:
            choices |= {"unit": _VALUES[role]} if _VALUES[role] else {}
        choices["value" if role in _VALUES else role] = column
    if "unit" in choices and plain(choices["unit"]) not in UNITS:
        raise UsageError(
            f"--measures-columns unit={choices['unit']}: write ml or mm3, mm for thickness, or mm2 for area."
        )
    return choices


def names_participant(keys: Iterable[str], choices: Mapping[str, str]) -> bool:
    """Whether a line is the header. A title can hold any one word, so it must have more columns."""
    keys, chosen = [plain(key) for key in keys if key], choices.get("participant_id")
    pattern = re.escape(plain(chosen)) if chosen else "|".join(_NAMES["participant_id"])
    return len(keys) > 1 and any(re.fullmatch(pattern, key) for key in keys)


def assign_columns(path: Path, header: Sequence[str], choices: Mapping[str, str]) -> Columns:
    chosen = {role: [name for name in header if plain(name) == plain(column)] for role, column in choices.items()}
    chosen = {role: names for role, names in chosen.items() if role in _NAMES or role in _TIMES}
    for role in (role for role, names in chosen.items() if not names):
        raise UsageError(f"{path} has no column {choices[role]}, but {', '.join(header)}. Mend --measures-columns.")
    free = [name for name in header if [name] not in chosen.values()]
    roles = {
        role: [name for pattern in patterns for name in free if re.fullmatch(pattern, plain(name))]
        for role, patterns in _NAMES.items()
    }
    patterns = choices["regions"].split(",") if "regions" in choices else []
    times = [each for name in free if (each := time_column(name)) and each.event < OTHER and each.kind != "birth"]
    roles["time"] = [each.name for each in times]
    # The long form's own column comes first.
    times.sort(key=lambda each: (plain(each.name) != "years", each.rank, len(each.family)))
    times = [_as_chosen(role, chosen[role][0]) for role in _TIMES if role in chosen] or times
    return Columns(roles | chosen, frozenset(chosen), patterns, plain(choices.get("unit", "")), times)


def _as_chosen(role: str, name: str) -> TimeColumn:
    if role == "date":
        return TimeColumn(name, "date", date_order=named_order(name))
    return TimeColumn(name, "offset", unit=unit_days("years" if role == "age" else role))


def measure_columns(path: Path, others: Sequence[str], columns: Columns, freesurfer: bool) -> list[str]:
    """Of a wide table's `others`, which have no role: those that the user chose, or that are named for anatomy."""
    if not columns.regions:
        measures = [name for name in others if not re.fullmatch(_NO_MEASURE, plain(name))]
        return [n for n in measures if freesurfer or region_named(n) or re.search(_ANATOMY, plain(n).replace("_", " "))]
    found = {each: [name for name in others if fnmatchcase(plain(name), plain(each))] for each in columns.regions}
    for pattern in (pattern for pattern, names in found.items() if not names):
        raise UsageError(f"{path} has no column {pattern}, but {', '.join(others)}. Mend --measures-columns.")
    return list(dict.fromkeys(name for names in found.values() for name in names))
