"""The flags that shape the table of visits: as this command gives them, or else as the output remembers them.

The output may be shared, so it keeps no copy of `--visits`, which may hold dates and names. It keeps the days from each
first visit, and the columns that can't identify anyone or that a run has asked for.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import Any, get_args

from bsiapp.bids.paths import json_text, read_json, write_atomically
from bsiapp.bids.tables import column_key
from bsiapp.common.errors import InputError, some
from bsiapp.record.layout import GIVEN as GIVEN_FILE
from bsiapp.record.standing import Status

from .cohort import GROUP_COLUMNS
from .exclusions import Listed, read_listed
from .session_labels import prefixed
from .sheet import Cell, Rows, session_matcher
from .slips import check_units_of_time, refuse
from .study_tables import StudyTables
from .times.columns import OTHER, TimeColumn, time_column
from .times.sheet import Reading, TimeSheet
from .times.timetable import GIVEN, Timetable

_HARMLESS = (*GROUP_COLUMNS, "sex")
_LARGEST_HARMLESS = 1000  # ages, doses and scores stay under it; years, serial numbers and patients' numbers don't
# Keys of a remembered row. No column's key has a capital.
_DAYS, _SOURCE, _PLANNED, _GAP, _AGE = "Days", "Source", "Planned", "DaysFromDatasets", "LeastAge"
_LINE = "Line"


@dataclass(frozen=True, eq=False)
class Given:
    """`listed` has the rows of the file `exclude`. `remembered` has the flags that this command lacked, in words.

    `scans` tells of the `--scans` that the output was made from, if it was. `stated` has the times and ages that
    came with them, on the command line or in their headers.
    """

    visits: TimeSheet | None = None
    exclude: Path | None = None
    listed: Sequence[Listed] = ()
    order: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    remembered: Mapping[str, str] = field(default_factory=dict)
    scans: Mapping[str, Any] = field(default_factory=dict)
    stated: Sequence[TimeSheet] = ()

    @classmethod
    def of(
        cls,
        output: Path | None,
        visits: Path | None,
        exclude: Path | None,
        order: Sequence[str] = (),
        missing: Sequence[str] = (),
    ) -> "Given":
        saved = _saved(output) if output else {}
        typed = {"--visits": visits, "--exclude": exclude, "--session-order": order, "--missing-values": missing}
        kept = {flag: saved[flag] for flag, value in typed.items() if not value and flag in saved}
        try:
            order = kept["--session-order"]["Sessions"] if "--session-order" in kept else order
            missing = kept["--missing-values"]["Codes"] if "--missing-values" in kept else missing
            sheet: TimeSheet | None = _Remembered.of(kept["--visits"], missing) if "--visits" in kept else None
            listed = [Listed(**row) for row in saved.get("--exclude", {"Rows": ()})["Rows"]]
            remembered = {flag: each["Given"] for flag, each in kept.items()}
        except (KeyError, TypeError) as error:
            raise InputError(f"{output}/{GIVEN_FILE} is damaged. Delete it, and give its flags again.") from error
        sheet = _read_visits(visits, missing) if visits else sheet
        if exclude:
            # A rater never sees what the investigators left out, so ratings alone don't bring that back.
            new = read_listed(exclude, output)
            only_ratings = new and all(each.is_rating for each in new)
            listed = [each for each in listed if only_ratings and not each.is_rating] + new
        exclude = Path(remembered["--exclude"]) if "--exclude" in kept else exclude
        return cls(sheet, exclude, listed, tuple(order), tuple(missing), remembered, saved.get("--scans", {}))

    @property
    def roster(self) -> list[str]:
        """Those in the table of `scans`, if there is one."""
        return self.scans.get("Participants", [])

    def checked(self, tables: StudyTables) -> list[str]:
        """Refuse a `--visits` with any mistake in its labels or times, and return what the user must be told."""
        used = " and ".join(f"{flag} {value}" for flag, value in self.remembered.items())
        said = [f"Using {used}, which the output remembers from an earlier run."] * bool(used)
        fresh = self.visits and self.visits.lines and "--visits" not in self.remembered
        return said + list(_check_visits(self.visits, tables) if self.visits and fresh else ())

    def remember(self, output: Path, tables: StudyTables, asked: Collection[str] = (), blind: bool = False) -> None:
        """`asked` are the columns that the command's flags name. If it is `blind`, any other might tell the groups."""
        saved, new = _saved(output), dict[str, Any]()
        if self.visits and "--visits" not in self.remembered:
            keys = {*map(column_key, asked), *saved.get("--visits", {}).get("Asked", ())}
            new["--visits"] = _without_identifiers(tables, self.visits, keys)
        if blind and "--visits" in saved | new:
            new["--visits"] = _only((saved | new)["--visits"], {*map(column_key, asked)} - {*GROUP_COLUMNS})
        if self.exclude:
            new["--exclude"] = {"Given": self.exclude.name, "Rows": list(map(asdict, self.listed))}
        if self.scans:
            new["--scans"] = self.scans
        if self.order:
            new["--session-order"] = {"Given": " ".join(self.order), "Sessions": list(self.order)}
        if self.missing:
            new["--missing-values"] = {"Given": " ".join(self.missing), "Codes": list(self.missing)}
        if saved | new != saved:
            write_atomically(output / GIVEN_FILE, json_text(saved | new))


def made_from_scans(output: Path) -> bool:
    return "--scans" in _saved(output)


def _saved(output: Path) -> dict[str, Any]:
    return read_json(output / GIVEN_FILE, InputError, any_size=True) if (output / GIVEN_FILE).exists() else {}


def _read_visits(path: Path, missing: Sequence[str]) -> TimeSheet:
    """The dry run's own `status` is no column of the user's, and mustn't hide one of the dataset's."""
    sheet = TimeSheet.read(path, root=path.parent, missing=missing, trusted=True)
    if "time_source" in sheet.names and {*sheet.cells.get("status", "?")} <= {"", *get_args(Status)}:
        del sheet.names["status"], sheet.cells["status"]
    return sheet


def _check_visits(sheet: TimeSheet, tables: StudyTables) -> Iterator[str]:
    """Yields notes on what it holds in vain."""
    people, timetable, unknown, times = tables.rows_in(sheet), Timetable(tables), list[str](), {}
    if not people.keys() & tables.participants:
        example = min(tables.participants, default="sub-01")
        raise InputError(f"{sheet.path} names none of the participants, such as {example}. Check its labels.")
    filled = {row for row, cells in enumerate(zip(*sheet.cells.values(), strict=True)) if sum(map(bool, cells)) > 1}
    refuse(f"{sheet.place(n)} is a row without participant_id. Fill it in." for n in sorted(filled) if not sheet.who[n])
    refuse(timetable.faults(sheet))
    for name, rows in people.items():
        if name not in tables.participants:
            unknown += [name] * bool(filled & {*rows})
            continue
        sessions, labels = tuple(sorted({*tables.sessions(name)})), [sheet.when[row] for row in rows]
        unknown += [f"{name} {label}" for label in labels if label and not session_matcher(sessions)(label)]
        unknown += [f"{name} without a session"] * (labels.count("") > 1)
        times[name] = timetable.of(name, dict.fromkeys(sessions, ())).times
    check_units_of_time(times)
    if unknown:
        yield f"{sheet.path} lists what the study lacks, so check its spelling: {some(unknown)}."
    columns = sheet.time_columns(() if sheet.has_sessions else ("ses-1",))
    if not any([*times.values(), *(each.event < OTHER and (sheet.has_sessions or each.sessions) for each in columns)]):
        yield f"{sheet.path} gives no times. Those need a column session_id, and one such as days or scan_date."


class _Remembered(TimeSheet):
    """Its times and ages have been read already."""

    @classmethod
    def of(cls, saved: Mapping[str, Any], missing: Sequence[str]) -> "_Remembered":
        rows, names = saved["Rows"], {key: key for key in saved["Columns"]}
        cells = {key: [row.get(key, "") for row in rows] for key in [*names, _DAYS, _SOURCE, _PLANNED, _GAP, _AGE]}
        lines = [row.get(_LINE, 0) for row in rows]
        return cls(
            Path(saved["Given"]), names, cells, lines, {"."}, missing=missing, trusted=True, withheld=saved["Withheld"]
        )

    def readings(self, rows: Rows, sessions: Sequence[str], only_two: bool = False) -> Iterator[Reading]:
        if dated := {name: row for name, row in self.by_session(rows, sessions) if self.cells[_DAYS][row]}:
            days, gaps = (
                {name: float(cell) for name, row in dated.items() if (cell := self.cells[key][row])}
                for key in (_DAYS, _GAP)
            )
            column = TimeColumn(_DAYS, "date", planned=any(self.cells[_PLANNED][row] for row in dated.values()))
            sources = {name: self.cells[_SOURCE][row] for name, row in dated.items()}
            cells = {name: Cell(self, _DAYS, row) for name, row in dated.items()}
            yield Reading(column, days=days, sources=sources, cells=cells, gaps=gaps)

    def ages(self, rows: Rows, sessions: Sequence[str], dates: Sequence[float]) -> list[float]:
        return [float(cell) for row in rows if (cell := self.cells[_AGE][row])]


def _without_identifiers(tables: StudyTables, sheet: TimeSheet, asked: Collection[str]) -> dict[str, Any]:
    """`--visits`, as `_Remembered` takes it. Scanners that were not asked for keep only a number."""
    timetable, rows, numbered = Timetable(tables), list[dict[str, Any]](), dict[str, dict[str, int]]()
    others = [key for key in sheet.names if key not in (sheet.participant_key, sheet.session_key)]
    keys = [key for key in others if _may_stay(sheet, key, key in (*asked, *_HARMLESS))]
    for participant, own in tables.rows_in(sheet).items():
        known = tuple(sorted({*tables.sessions(participant)}))
        # Some sessions are yet to come.
        named = [(at := sheet.when[row]) and (session_matcher(known)(at) or prefixed("ses", at)) for row in own]
        sessions = sorted({*known, *named} - {""})
        reading, age = timetable.as_given(participant, tables.scans(participant, sessions))
        scanners = tables.scanners(participant, sessions, sheet)
        more = [each for each in sessions if each not in named and (scanners[each] or _time_of(reading, each))]
        for session, row in zip_longest(named + more, own):
            cells: dict[str, Any] = {"participant_id": participant, "session_id": session, _AGE: str(age or "")}
            if row is not None:
                cells |= {key: _text(Cell(sheet, key, row)) for key in keys} | {_LINE: sheet.lines[row]}
            for name, machine in (each for each in scanners.get(session, {}).items() if each[0] not in keys):
                number = (seen := numbered.setdefault(name, {})).setdefault(machine, len(seen) + 1)
                cells[f"Scanner {list(numbered).index(name) + 1}"] = str(number)
            rows.append({key: cell for key, cell in (cells | _time_of(reading, session)).items() if cell})
    labels = ["participant_id", *["session_id"] * any("session_id" in row for row in rows)]
    return {
        "Given": sheet.path.name,
        "Columns": [*labels, *keys, *(f"Scanner {n + 1}" for n in range(len(numbered)))],
        "Asked": sorted({*asked} & {*keys}),
        "Withheld": [key for key in others if key not in keys],
        "Rows": rows,
    }


def _only(saved: Mapping[str, Any], asked: Collection[str]) -> dict[str, Any]:
    """A remembered `--visits` with its labels, times, scanners, age and sex, and else only the `asked` columns."""
    kept = {"participant_id", "session_id", "age", "sex", *asked}
    gone = [key for key in saved["Columns"] if key not in kept and not key.startswith("Scanner ")]
    rows = [{key: cell for key, cell in row.items() if key not in gone} for row in saved["Rows"]]
    lists = {name: [key for key in saved[name] if key not in gone] for name in ("Columns", "Asked")}
    return {**saved, **lists, "Withheld": [*saved["Withheld"], *gone], "Rows": rows}


def _text(cell: Cell) -> str:
    """With a decimal point, since the rest of its table is no longer there to tell."""
    marked = {*cell.text} & {*",."} and "," in cell.sheet.decimal_marks()
    return f"{cell.number:.15g}" if marked and not math.isnan(cell.number) else cell.text


def _time_of(reading: Reading | None, session: str) -> dict[str, str]:
    if not reading or session not in reading.days:
        return {}
    return {
        _DAYS: repr(reading.days[session] - min(reading.days.values())),
        _SOURCE: reading.sources[session].partition(GIVEN)[0],
        _PLANNED: "yes" * reading.column.planned,
        _GAP: str((reading.gaps or {}).get(session, "")),
    }


def _may_stay(sheet: TimeSheet, key: str, wanted: bool) -> bool:
    column = time_column(sheet.names[key])
    if key in sheet.date_parts or (column and (column.kind in ("date", "birth") or (column.calendar and not wanted))):
        return False
    return wanted or all(abs(value) < _LARGEST_HARMLESS for value in sheet.values(key).values())
