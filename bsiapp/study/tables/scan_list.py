"""`--scans` as it was typed: one person's scans in order, or a table with a row for each scan of a study."""

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from bsiapp.bids.sharing import private
from bsiapp.common.errors import InputError, UsageError

from .sheet import Cell, Rows, plain
from .slips import refuse
from .times.columns import OTHER, TimeColumn
from .times.sheet import TimeSheet

TABLE_SUFFIXES = (".tsv", ".csv", ".xlsx", ".txt")
_FILE = r"(scan_|t1w?_|image_)?(file(_?name)?|path|folder)|scan|t1w?|image|dicom"


@dataclass(frozen=True)
class Typed:
    """The scan in one `row`. `place` orders a participant's scans, if anything does.

    Unless the user has `labelled` its `session`, that is a number. It is one `run` if the session has several.
    """

    row: int
    participant: str
    session: str
    path: Path
    series: int | None = None
    place: float | None = None
    days: float | None = None
    age: float | None = None
    labelled: bool = False
    run: int = 0


@dataclass(frozen=True, eq=False)
class ScanList:
    """Its `table`, if it is one, serves as `--visits`: it has the labels of the `scans`, and none of their paths."""

    scans: Sequence[Typed]
    table: TimeSheet | None = None

    @property
    def timed(self) -> bool:
        return any(each.days is not None for each in self.scans)

    @property
    def remembered(self) -> dict[str, Any]:
        """What the output keeps, so that the group level needs no dataset."""
        people = sorted({each.participant for each in self.scans})
        return {"Given": self.table.path.name, "Participants": people} if self.table else {"Given": "SCANS"}

    def with_sessions(self, changed: Iterable[Typed]) -> "ScanList":
        scans = list(({each.row: each for each in self.scans} | {each.row: each for each in changed}).values())
        if not (table := self.table):
            return ScanList(scans)
        labels = {"participant_id": [e.participant for e in scans], "session_id": [e.session for e in scans]}
        gone = {table.participant_key, table.session_key, *labels}
        names = {key: key for key in labels} | {key: name for key, name in table.names.items() if key not in gone}
        # The runs of a visit share its first row.
        rows = [each.row for each in scans if each.run < 2]
        cells = {key: [(table.cells | labels)[key][row] for row in rows] for key in names}
        return ScanList(scans, replace(table, names=names, cells=cells, lines=[table.lines[row] for row in rows]))


def label_of(prefix: str, text: str) -> str:
    """With only the characters that BIDS allows."""
    return f"{prefix}-{re.sub(rf'(?i)^{prefix}-|[.]0$|[^a-z0-9+]', '', text.strip())}"


def typed_list(
    paths: Sequence[Path], labels: Sequence[str], days: Sequence[float], age: float | None, series: Sequence[int]
) -> ScanList:
    """From the command line."""
    count, name = len(paths), label_of("sub", labels[0] if labels else "01")
    if len(labels) > 1 or name == "sub-":
        raise UsageError("These scans are one person's. Give --participant-label one label, of letters and digits.")
    if days and (len(days) != count or not all(map(math.isfinite, days))):
        raise UsageError(f"There are {count} scans and {len(days)} --days. Give each scan its day, as in --days 0 365.")
    if any(a > b for a, b in pairwise(days)):
        raise UsageError("--days runs backwards. Give the scans, and their days, in their order in time.")
    if len(series) not in (0, 1, count):
        raise UsageError(f"There are {count} scans and {len(series)} --series. Give one for all, or one for each.")
    numbers = list(series) if len(series) == count else [next(iter(series), 0)] * count
    scans = [
        Typed(n, name, f"ses-{n + 1}", path.absolute(), numbers[n], n, days[n] if days else None, None if n else age)
        for n, path in enumerate(paths)
    ]
    for _, second in _repeats(scans):
        raise UsageError(f"{private(second.path)} is given twice. Give each visit its own scan.")
    return ScanList(scans)


def read_list(path: Path, missing: Collection[str] = ()) -> ScanList:
    """Its paths are from the table's own folder."""
    sheet = TimeSheet.read(path, root=path.parent, missing=missing, trusted=True)
    keys = ["file"] if "file" in sheet.names else [key for key in sheet.names if re.fullmatch(_FILE, plain(key))]
    if len(keys) != 1 or not sheet.lines:
        raise InputError(f"{path} needs a row for each scan, and one column named file with their paths. Add that.")
    files, series = (sheet.column(key) for key in (keys[0], "series"))
    rows = range(len(files))
    refuse(
        f"{sheet.place(n)} lacks the participant or the file. Fill it in."
        for n in rows
        if not (sheet.who[n] and files[n])
    )
    refuse(
        f"{Cell(sheet, 'series', n)} is no series number. Mend it."
        for n in rows
        if not re.fullmatch(r"\d*(\.0)?", series[n])
    )
    for key in {*keys, "series"} & {*sheet.names}:
        del sheet.names[key], sheet.cells[key]
    if "time" in sheet.names and not any(each.kind != "age" for each in _time_columns(sheet)):
        dated = any(re.search(r"\d[-/.]\w+[-/.]\d|^\d{8}", cell) for cell in sheet.column("time"))
        sheet.timed_by = TimeColumn(sheet.names["time"], "date" if dated else "offset")
    _check_labels(sheet, "sub", sheet.who, rows)
    scans = []
    for name, own in sheet.by_participant(lambda text: label_of("sub", text), ()).items():
        days = _days(sheet, own)
        sessions = _sessions(sheet, own, days)
        for row in own:
            alike = [each for each in own if sessions[each] == sessions[row]]
            file = path.absolute().parent / Path(files[row].replace("\\", "/")).expanduser()
            when: dict[str, Any] = dict.fromkeys(("place", "days"), days.get(row))
            when |= {"labelled": bool(sheet.when[row]), "run": alike.index(row) + 1 if alike[1:] else 0}
            scans.append(Typed(row, name, sessions[row], file, int(float(series[row] or 0)), **when))
    refuse(
        f"{sheet.place(b.row)} has the same file as line {sheet.lines[a.row]}. Give each scan one row."
        for a, b in _repeats(scans)
    )
    return ScanList(sorted(scans, key=lambda each: each.row), sheet)


def _repeats(scans: Sequence[Typed]) -> list[tuple[Typed, Typed]]:
    seen = dict[object, Typed]()
    return [
        (first, each) for each in scans if (first := seen.setdefault((each.path.resolve(), each.series), each)) != each
    ]


def _check_labels(sheet: TimeSheet, prefix: str, typed: Sequence[str], rows: Rows) -> None:
    seen = dict[str, int]()
    for row in rows:
        first = seen.setdefault(label := label_of(prefix, typed[row]), row)
        if label == f"{prefix}-":
            raise InputError(f"{sheet.place(row)} has no label for {prefix}- in Latin letters or digits. Give it one.")
        if typed[first].removeprefix(f"{prefix}-") != typed[row].removeprefix(f"{prefix}-"):
            raise InputError(
                f"{sheet.place(row)}: {typed[row]} and {typed[first]}, in line {sheet.lines[first]}, are both {label}. "
                "Spell one label alike, and make two differ in their letters or digits."
            )


def _time_columns(sheet: TimeSheet) -> list[TimeColumn]:
    """The most precise first."""
    usable = (each for each in sheet.time_columns() if each.event < OTHER and each.kind in ("date", "offset", "age"))
    return [sheet.timed_by] if sheet.timed_by else sorted(usable, key=lambda each: each.rank)


def _days(sheet: TimeSheet, rows: Rows) -> dict[int, float]:
    """By row, from the best column that times all of a participant's `rows`."""
    for column in _time_columns(sheet):
        reading = sheet.reading([(str(row), column, row) for row in rows])
        refuse(reading.faults)
        if len(reading.days) == len(rows) and (column.kind != "age" or len({*reading.days.values()}) == len(rows)):
            return {int(row): day for row, day in reading.days.items()}
    return {}


def _sessions(sheet: TimeSheet, rows: Rows, days: dict[int, float]) -> dict[int, str]:
    """As the table labels them, or else numbered in the order of time."""
    if any(sheet.when[row] for row in rows):
        _check_labels(sheet, "ses", sheet.when, rows)
        labels, first = {row: label_of("ses", sheet.when[row]) for row in rows}, dict[str, int]()
        for row in (row for row in days if abs(days[row] - days[first.setdefault(labels[row], row)]) > 1):
            raise InputError(f"{sheet.place(row)} gives {labels[row]} a second time. Give each visit its own label.")
        return labels
    for row in (row for row in days if Counter(days.values())[days[row]] > 1):
        raise InputError(
            f"{sheet.place(row)} has the same time as another scan of {sheet.who[row]}. Mend it, or add a column "
            "session: scans with one label are averaged, and those with two are compared."
        )
    return {row: f"ses-{n}" for n, row in enumerate(sorted(rows, key=lambda row: days.get(row, 0)), 1)}
