"""`--visits`, `--exclude` and `--session-order`: as this command gives them, or else as the output remembers them.

The output may be shared, so it keeps no copy of the table of visits, which may hold dates and names. It keeps the days
from each first visit, and the columns that can't identify anyone or that a run has asked for.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, get_args

from bsiapp.bids.paths import json_text, read_json, write_atomically
from bsiapp.bids.tables import Row, column_key, numbers
from bsiapp.common.errors import InputError
from bsiapp.record.layout import GIVEN as GIVEN_FILE
from bsiapp.record.standing import Status

from .cohort import GROUP_COLUMNS
from .exclusions import Listed, read_listed
from .session_labels import prefixed
from .study_tables import StudyTables
from .times.columns import TimeColumn, time_column
from .times.sheet import PARTICIPANT_KEYS, Reading, Sheet, session_matcher
from .times.timetable import GIVEN, Timetable

_HARMLESS = (*GROUP_COLUMNS, "sex")
_LARGEST_HARMLESS = 1000  # ages, doses and scores stay under it; years, serial numbers and patients' numbers don't
# Keys of a remembered row. No column's key has a capital.
_DAYS, _SOURCE, _PLANNED, _GAP, _AGE = "Days", "Source", "Planned", "DaysFromDatasets", "LeastAge"


@dataclass(frozen=True, eq=False)
class Given:
    """`listed` has the rows of the file `exclude`. `remembered` has the flags that this command lacked, in words."""

    visits: Sheet | None = None
    exclude: Path | None = None
    listed: Sequence[Listed] = ()
    order: tuple[str, ...] = ()
    remembered: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, output: Path | None, visits: Path | None, exclude: Path | None, order: Sequence[str] = ()) -> "Given":
        saved = _saved(output) if output else {}
        typed = {"--visits": visits, "--exclude": exclude, "--session-order": order}
        kept = {flag: saved[flag] for flag, value in typed.items() if not value and flag in saved}
        sheet, listed = _read_visits(visits) if visits else None, read_listed(exclude) if exclude else []
        try:
            if each := kept.get("--visits"):
                sheet = _Remembered(each)
            if each := kept.get("--exclude"):
                exclude, listed = Path(each["Given"]), [Listed(**row) for row in each["Rows"]]
            if each := kept.get("--session-order"):
                order = each["Sessions"]
            return cls(sheet, exclude, listed, tuple(order), {flag: each["Given"] for flag, each in kept.items()})
        except (KeyError, TypeError) as error:
            raise InputError(f"{output}/{GIVEN_FILE} is damaged. Delete it, and give its flags again.") from error

    def checked(self, tables: StudyTables) -> list[str]:
        """Refuse a faulty `--visits`, and return what the user must be told."""
        used = " and ".join(f"{flag} {value}" for flag, value in self.remembered.items())
        said = [f"Using {used}, which the output remembers from an earlier run."] * bool(used)
        return said + ([] if "--visits" in self.remembered else tables.check_given())

    def remember(self, output: Path, tables: StudyTables, asked: Collection[str] = ()) -> None:
        """`asked` are the columns that the command's flags name."""
        saved, new = _saved(output), dict[str, Any]()
        if self.visits and "--visits" not in self.remembered:
            keys = {*map(column_key, asked), *saved.get("--visits", {}).get("Asked", ())}
            new["--visits"] = _without_identifiers(tables, keys)
        if self.exclude:
            new["--exclude"] = {"Given": self.exclude.name, "Rows": list(map(asdict, self.listed))}
        if self.order:
            new["--session-order"] = {"Given": " ".join(self.order), "Sessions": list(self.order)}
        if saved | new != saved:
            write_atomically(output / GIVEN_FILE, json_text(saved | new))


def _saved(output: Path) -> dict[str, Any]:
    return read_json(output / GIVEN_FILE, InputError) if (output / GIVEN_FILE).exists() else {}


def _read_visits(path: Path) -> Sheet:
    """The dry run's own `status` is no column of the user's, and mustn't hide one of the dataset's."""
    sheet = Sheet.read(path, PARTICIPANT_KEYS, path.parent, True)
    if "time_source" in sheet.names and {row.get("status") for row in sheet.rows} <= {None, *get_args(Status)}:
        for each in (sheet.names, *sheet.rows):
            each.pop("status", None)
    return sheet


class _Remembered(Sheet):
    """Its times and ages have been read already."""

    def __init__(self, saved: Mapping[str, Any]) -> None:
        super().__init__(Path(saved["Given"]), {key: key for key in saved["Columns"]}, saved["Rows"], trusted=True)
        self.withheld = saved["Withheld"]

    def readings(self, rows: Sequence[Row], sessions: Sequence[str], only_two: bool = False) -> Iterator[Reading]:
        if dated := {name: row for name, row in self.by_session(rows, sessions) if _DAYS in row}:
            days, gaps = ({name: float(row[key]) for name, row in dated.items() if key in row} for key in (_DAYS, _GAP))
            column = TimeColumn(_DAYS, "date", planned=any(_PLANNED in row for row in dated.values()))
            yield Reading(column, days=days, sources={name: row[_SOURCE] for name, row in dated.items()}, gaps=gaps)

    def ages(self, rows: Sequence[Row], sessions: Sequence[str], dates: Sequence[float]) -> list[float]:
        return [float(row[_AGE]) for row in rows if _AGE in row]


def _without_identifiers(tables: StudyTables, asked: Collection[str]) -> dict[str, Any]:
    """`--visits`, as `_Remembered` takes it."""
    (sheet, people), timetable, rows = tables.shared[0], Timetable(tables), list[Row]()
    others = [key for key in sheet.names if key not in (sheet.participant_key, sheet.session_key)]
    keys = [key for key in others if _may_stay(sheet, key, key in (*asked, *_HARMLESS))]
    for participant, own in people.items():
        known = sorted({*tables.sessions(participant)})
        session_of, labels = session_matcher(known), [row.get(sheet.session_key, "") for row in own]
        named = [label and (session_of(label) or prefixed("ses", label)) for label in labels]  # some are yet to come
        reading, age = timetable.as_given(participant, tables.scans(participant, sorted({*known, *named} - {""})))
        parts = [
            (session, {key: row[key] for key in keys if key in row}) for session, row in zip(named, own, strict=True)
        ]
        parts += [(session, {}) for session in (reading.days if reading else ()) if session not in named]
        for session, cells in parts:
            row = {"participant_id": participant, "session_id": session, _AGE: str(age or "")} | cells
            rows.append({key: cell for key, cell in (row | _time_of(reading, session)).items() if cell})
    sessions = ["session_id"] * any("session_id" in row for row in rows)
    return {
        "Given": sheet.path.name,
        "Columns": ["participant_id", *sessions, *keys],
        "Asked": sorted({*asked} & {*keys}),
        "Withheld": [key for key in others if key not in keys],
        "Rows": rows,
    }


def _time_of(reading: Reading | None, session: str) -> Row:
    if not reading or session not in reading.days:
        return {}
    return {
        _DAYS: repr(reading.days[session] - min(reading.days.values())),
        _SOURCE: reading.sources[session].partition(GIVEN)[0],
        _PLANNED: "yes" * reading.column.planned,
        _GAP: str((reading.gaps or {}).get(session, "")),
    }


def _may_stay(sheet: Sheet, key: str, wanted: bool) -> bool:
    column = time_column(sheet.names[key])
    if column and (column.kind in ("date", "birth") or (column.calendar and not wanted)):
        return False
    values = numbers({row[key] for row in sheet.rows if key in row}).values()
    return wanted or all(abs(value) < _LARGEST_HARMLESS for value in values)
