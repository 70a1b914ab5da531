"""The times that one table holds for a participant, by session or by scan; and those in the scans' sidecars."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from bsiapp.bids.sidecars import readable_sidecars
from bsiapp.bids.tables import column_key

from ..session_labels import DAYS_PER_YEAR, planned_days, visit_number
from ..sheet import Cell, Rows, Sheet
from ..slips import declare, far, look_like_codes
from .cells import LONGEST_DAYS, Cells, read_cells
from .columns import OTHER, SessionKey, TimeColumn, time_column

_FEW_AGES = 4  # may all be whole by chance, beside a column with decimals
_MOST_YEARS_OF_AGE = 40  # between one person's visits; more are months
_DATE_PARTS = ("years?|yrs?|yyyy|yy|y", "months?|mon|mth|mo|mm|m", "days?|dy|dd|d")

Scans = Mapping[str, Sequence[Path]]
_FIELDS = ("AcquisitionDateTime", "AcquisitionDate")


@dataclass(eq=False)
class Reading:
    """What one column, or one family of columns, says of a participant's sessions, in days, and in which `cells`.

    `rough` has ages that give no interval. `faults` name the file, the value and the remedy; `doubts` do too, of what
    is no mistake but gives no time. Dates that the output remembers are only days from the first, and their `gaps` are
    how far they lay from the dataset's.
    """

    column: TimeColumn
    step: float = 1.0
    unit: float = 0.0
    days: dict[str, float] = field(default_factory=dict)
    dates: dict[str, date] = field(default_factory=dict)
    rough: dict[str, float] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    cells: dict[str, Cell] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    gaps: dict[str, float] | None = None

    def filled_from(self, other: "Reading") -> "Reading":
        names = ("days", "dates", "rough", "sources", "cells")
        both = {name: getattr(other, name) | getattr(self, name) for name in names}
        return replace(self, **both, faults=self.faults + other.faults, doubts=self.doubts + other.doubts)


@dataclass(eq=False)
class TimeSheet(Sheet):
    """The user vouches for a `trusted` one's columns. One that is `timed_by` a column has no other times."""

    trusted: bool = False
    timed_by: TimeColumn | None = None
    withheld: Collection[str] = ()  # the columns that it had, and that the output doesn't remember
    _times: dict[str, Cells] = field(default_factory=dict, init=False)
    _time_columns: dict[tuple[str, ...], list[TimeColumn]] = field(default_factory=dict, init=False)
    date_parts: set[str] = field(default_factory=set, init=False)

    def __post_init__(self) -> None:
        """A year, a month and a day, whose names are otherwise alike, are one date. Two of them are nothing."""
        stems: dict[str, dict[int, str]] = defaultdict(dict)
        for key in self.names:
            for n, part in enumerate(_DATE_PARTS):
                for found in re.finditer(rf"({part})(?![a-z])", key):
                    stems[f"{key[: found.start()]} {key[found.end() :]}".strip(" _")][n] = key
        for stem, keys in ((stem, keys) for stem, keys in stems.items() if len(keys) > 1):
            counted = any((column := time_column(self.names[key])) and not column.calendar for key in keys.values())
            if counted and not (0 in keys and 1800 < np.median([*self.values(keys[0]).values()] or 0) < 2200):
                continue  # from a start, each in its unit
            self.date_parts |= {*keys.values()}
            if len(keys) == 3 and column_key(name := f"{stem} date (year/month/day)".strip()) not in self.names:
                parts = zip(*(self.column(keys[n]) for n in range(3)), strict=True)
                self.names[column_key(name)] = name
                self.cells[column_key(name)] = [
                    "-".join(part.removesuffix(".0") for part in each) if all(each) else "" for each in parts
                ]

    def time_columns(self, labels: Sequence[str] = ()) -> list[TimeColumn]:
        if (labels := tuple(labels)) not in self._time_columns:
            found = (time_column(name, labels) for key, name in self.names.items() if key not in self.date_parts)
            self._time_columns[labels] = [column for column in found if column]
        return self._time_columns[labels]

    def readings(self, rows: Rows, sessions: Sequence[str], only_two: bool = False) -> Iterator[Reading]:
        """Of one participant's `rows`. With `only_two` sessions in the study, an interval need not name them."""
        own = self.by_session(rows, sessions)
        for column in ([self.timed_by] if self.timed_by else self.time_columns()) if own else ():
            between_two = len(own) == 2 and not {"since", "from", "after", "post"} & {*column.family}
            if column.event < OTHER and column.kind != "birth" and (not column.doubtful or self.trusted or between_two):
                yield self.reading([(session, column, row) for session, row in own])
        if self.participant_key and len(rows) == 1 and not self.timed_by:
            yield from self._column_readings(rows[0], sessions, only_two)

    def _column_readings(self, row: int, sessions: Sequence[str], only_two: bool) -> Iterator[Reading]:
        numbers = {visit_number(name): name for name in sessions}
        first = next((name for name in sessions if planned_days(name[4:]) == 0), numbers.get(1))
        families = defaultdict(list)
        for column in self.time_columns(sessions):
            families[column.kind, column.family].append(column)
        for (kind, _), columns in families.items():
            named = sessions_named(sessions, keys := {key for column in columns for key in column.sessions})
            if kind == "interval" and columns[0].event < OTHER:
                yield self._chained(columns, row, named, sessions if only_two else ())
            elif keys and kind != "birth":
                own = {named[each.sessions[0]]: each for each in columns if each.sessions and each.sessions[0] in named}
                if first and (bare := [each for each in columns if not each.sessions]):
                    own.setdefault(first, bare[0])
                if own:
                    yield self.reading([(session, column, row) for session, column in own.items()])

    def _chained(
        self, columns: Sequence[TimeColumn], row: int, named: Mapping[SessionKey, str], pair: Sequence[str]
    ) -> Reading:
        """Times from the intervals between sessions, also by way of one that has no scan."""
        ends = {each.name: each.sessions or tuple(pair) for each in columns if each.sessions or pair}
        found = self.reading([(each.name, each, row) for each in columns if each.name in ends], columns[0])
        links = {tuple(named.get(key, key) for key in ends[name]): name for name in found.days if found.days[name] > 0}
        days, by = {start: 0.0 for start, _ in list(links)[:1]}, dict[SessionKey, str]()
        for _ in links:
            for (start, end), name in links.items():
                if (start in days) != (end in days):
                    days.setdefault(end, days.get(start, 0) + found.days[name])
                    days.setdefault(start, days[end] - found.days[name])
                    by = dict.fromkeys((start, end), name) | by
        own = [name for name in named.values() if name in days]
        told = {key: {name: getattr(found, key)[by[name]] for name in own} for key in ("sources", "cells")}
        return replace(found, days={name: days[name] for name in own}, sources=told["sources"], cells=told["cells"])

    def reading(self, cells: Sequence[tuple[str, TimeColumn, int]], first: TimeColumn | None = None) -> Reading:
        """Each of the `cells` is a session, and the column and row that hold its time."""
        found, steps, whole = Reading(first or cells[0][1]), [], {}
        for session, column, row in cells:
            if not (text := (cell := Cell(self, column_key(column.name), row)).text):
                continue
            read = self.times(column)
            if read.unusable:
                said = found.faults if "sidecar" in read.unusable else found.doubts
                said.append(f"{self.path}: {column.name} {read.unusable}")
            elif fault := read.faults.get(text) or read.doubts.get(text):
                (found.faults if text in read.faults else found.doubts).append(f"{cell}{fault}")
            elif text in read.days:
                if abs(found.days.setdefault(session, read.days[text]) - read.days[text]) > (column.kind == "date"):
                    found.faults.append(f"{cell} gives {session} two values of {cell.key}. Keep one.")
                found.dates |= {session: read.dates[text]} if read.dates else {}
            elif text in read.rough:
                found.rough[session] = read.rough[text]
                if text in read.whole and len(read.whole) < _FEW_AGES:
                    whole[session] = read.rough[text]
            found.sources[session] = (
                f"{column.name if column.sessions or self.timed_by else cell.key} in {self.path.name}"
            )
            found.cells[session], found.unit = cell, read.unit
            steps.append(read.step)
        found.days |= whole if found.days else {}
        return replace(found, step=min(steps, default=1.0))

    def times(self, column: TimeColumn) -> Cells:
        """The whole column is read at once: one date can settle the order of day and month for all."""
        if (key := column_key(column.name)) not in self._times:
            cells = self.column(key)
            read = read_cells(column, dict.fromkeys(filter(None, cells)), self.described(key), self.numbers)
            if column.kind == "age" and (span := self._longest_span(cells, read)) > _MOST_YEARS_OF_AGE:
                read = Cells(unusable=f"rises by {span:.0f} years in one person. Name its unit, as in age_months.")
            for text in self._codes_among(key, read) if column.kind in ("offset", "interval") else ():
                read.faults[text] = (
                    f" is far from all others. {declare([text])} If it is true, write its unit after it."
                )
                del read.days[text]
            self._times[key] = read
        return self._times[key]

    def _codes_among(self, key: str, read: Cells) -> set[str]:
        """A visit at 9 months or -14 days is no code if half of the participants have it."""
        people, values = len({*self.who}), self.values(key)
        own = {each for each in zip(self.who, self.column(key), strict=True) if each[1] in read.days}
        texts = np.array([text for _, text in own if not np.isnan(values[text])] if people > 4 else [])
        typed = np.array([values[text] for text in texts])
        coded = look_like_codes(typed) & ~np.isin(typed, (0, 9))
        return {str(text) for text in {*texts[far(typed, coded, 0) & coded]} if 2 * sum(texts == text) < people}

    def _longest_span(self, cells: Sequence[str], read: Cells) -> float:
        ages, known = defaultdict[str, list[float]](list), read.days | read.rough
        for name, cell in zip(self.who, cells, strict=True):
            ages[name] += [known[cell] / DAYS_PER_YEAR] if cell in known else []
        return max((max(own) - min(own) for own in ages.values() if own), default=0)

    def ages(self, rows: Rows, sessions: Sequence[str], dates: Sequence[float]) -> list[float]:
        """Any of the participant's ages during the study, in years. `dates` are those of visits, in days."""
        found: dict[tuple[str, bool], list[float]] = defaultdict(list)
        for column in self.time_columns(() if self.has_sessions else sessions):
            if column.kind in ("age", "date", "birth") and (column.event < OTHER or column.sessions):
                read, cells = self.times(column), self.column(column_key(column.name))
                days = [each[cells[row]] for row in rows for each in (read.days, read.rough) if cells[row] in each]
                found[column.kind, column.kind == "age" and column.event == OTHER] += days
        lived = [day - born for born in found["birth", False][:1] for day in found["date", False] or dates]
        ages = found["age", False] or [each for each in lived if 0 < each < 3 * LONGEST_DAYS] or found["age", True]
        return [each / DAYS_PER_YEAR for each in ages]

    def faults(self, column: TimeColumn, rows: Rows | None = None) -> list[str]:
        """What is wrong with the cells of a column."""
        key, faults = column_key(column.name), self.times(column).faults
        cells = (Cell(self, key, row) for row in (range(len(self.lines)) if rows is None else rows) if faults)
        return [f"{cell}{faults[cell.text]}" for cell in cells if cell.text in faults]

    def impossible_ages(self, rows: Rows) -> list[str]:
        ages = (each for each in self.time_columns() if each.kind == "age" and each.event < OTHER)
        return [fault for column in ages for fault in self.faults(column, rows)]


def sessions_named(sessions: Sequence[str], keys: Collection[SessionKey]) -> dict[Any, str]:
    """By the `keys` in the names of columns. Those that count from 1 don't name sessions that count from 0."""
    numbers: dict[Any, str] = {visit_number(name): name for name in sessions}
    return ({} if 0 in numbers and 0 not in keys else numbers) | {name: name for name in sessions}


def listed_times(sheet: TimeSheet, scans: Scans) -> Iterator[Reading]:
    """From a scans.tsv: the time of each session's earliest scan, or else of the middle one of its other files."""
    files = sheet.cells["filename"]
    listed = {
        session: [row for row, file in enumerate(files) if re.search(rf"(^|[_/\\]){re.escape(session)}[_/\\]", file)]
        for session in scans
    }
    for column in (each for each in sheet.time_columns() if each.event < OTHER and each.kind in ("date", "age")):
        cells, days, chosen = sheet.column(column_key(column.name)), sheet.times(column).days, []
        for session, rows in listed.items():
            rows = sorted((row for row in rows if cells[row]), key=lambda row: days.get(cells[row], 0))
            stems, timed = {_stem(scan.name) for scan in scans[session]}, [row for row in rows if cells[row] in days]
            best = [row for row in rows if _stem(files[row]) in stems] or timed[len(timed) // 2 :]
            chosen += [(session, column, row) for row in best[:1]]
        yield sheet.reading(chosen, column)


def sidecar_times(root: Path, scans: Scans) -> Reading:
    """Of each session's first scan that has one."""
    found = Reading(TimeColumn(_FIELDS[0], "date"))
    for session, scan in ((session, scan) for session, own in scans.items() for scan in own):
        sidecar, path = readable_sidecars(root, scan), scan.with_name(f"{_stem(scan.name)}.json")
        if name := next((name for name in _FIELDS if sidecar.get(name)), None):
            sheet = TimeSheet(path, {name.lower(): name}, {name.lower(): [str(sidecar[name])]}, [0])
            reading = sheet.reading([(session, TimeColumn(name, "date"), 0)])
            found = found.filled_from(replace(reading, sources={session: f"{name} in {path.name}"}))
    return found


def _stem(filename: str) -> str:
    return re.split(r"[/\\]", filename)[-1].partition(".")[0]
