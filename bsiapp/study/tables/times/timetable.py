"""Every source of a participant's times, and the choice among them."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

from ..session_labels import DAYS_PER_YEAR, comes_first, label_date, may_count, planned_days
from ..sheet import Rows
from ..slips import declare
from ..study_tables import StudyTables
from ..visit import Remark, Time, against_labels
from .cells import LONGEST_DAYS, is_new_year, is_placeholder
from .columns import MRI, OTHER, TimeColumn
from .dates import days_of
from .sheet import Reading, Scans, TimeSheet, listed_times, sidecar_times

LABEL = "the session's label"
PLANNED = " (planned)"
GIVEN = " (--visits)"
_SAME_DAYS = 2  # within which two sources are one calendar
_SLACK_DAYS = 92  # an age or a month may be that of a clinic's visit, and not of its scan


def is_planned(source: str) -> bool:
    """Of a `Time.source`."""
    return source.startswith(LABEL) or PLANNED in source


@dataclass(frozen=True, eq=False)
class Timing:
    """A participant's `times` by session, the least age in years, and what the reader must be told.

    Where no source serves, `refusal` has the mistake that may be why. `doubted` says that one was set aside.
    """

    times: dict[str, Time] = field(default_factory=dict)
    age_years: float | None = None
    remarks: tuple[Remark, ...] = ()
    refusal: str = ""
    doubted: bool = False


class _Sources(NamedTuple):
    """A participant's tables and rows; the readings of `--visits`; and the dataset's, with and without their checks.

    `unread` says what is wrong with the tables that can't be read, and `mistakes` with the participant's own.
    """

    sheets: list[tuple[TimeSheet, Rows]]
    given: list[Reading]
    ranked: list[Reading]
    unranked: list[Reading]
    unread: list[str]
    mistakes: list[str]


class Timetable:
    """The times of the study whose `tables` these are."""

    def __init__(self, tables: StudyTables) -> None:
        self._tables, self._root = tables, tables.root

    def _sources(self, participant: str, scans: Scans, measured: bool = False) -> _Sources:
        """The `measured` visits are those of `--measures`, whose own times stand in the place of the dataset's."""
        sessions, tables = list(scans), self._tables
        sheets, unread = tables.sheets(participant)
        theirs = [each for each in sheets if each[0] is tables.measured and each[0].timed_by and measured]
        sheets = [each for each in sheets if each[0] is not tables.measured]
        listed, unlisted = tables.scan_sheets(participant, [] if theirs else sessions)
        own = _merged([reading for sheet in listed for reading in listed_times(sheet, scans)])
        given, elsewhere = list[Reading](), list[Reading]()
        for sheet, rows in (each for each in sheets if each[0] is tables.given or not theirs):
            found = sheet.readings(rows, self._evident_order(sessions), self._only_two(sheet, sessions))
            found = (each for each in found if each.column.event <= MRI or not tables.is_phenotype(sheet))
            (given if sheet is tables.given else own if sheet.owner else elsewhere).extend(found)
        given = [each for reading in given if not ((each := _as_given(reading, *sheets[0])).column.planned and theirs)]
        readings = [_checked(each) for each in _ranked([*own, *elsewhere])]
        if theirs:
            readings = [_checked(each, rescans=True) for each in theirs[0][0].readings(theirs[0][1], sessions)]
        elif all(len(each.days) < len(sessions) or _one_day(each) for each in readings):
            readings += [_checked(sidecar_times(self._root, scans)), *self._labels(sessions)]
        # What was added to the dry run's table outranks the days that were in it.
        dry_run = bool(tables.given and "time_source" in tables.given.names)
        given = sorted(map(_checked, _ranked(given)), key=lambda each: dry_run and each.column.family == ("days",))
        mistakes = [*(text for path, text in unread.items() if path.parent.name == participant), *unlisted]
        mistakes += [fault for each in own for fault in _checked(each).faults]
        ages = [fault for sheet, rows in sheets for fault in sheet.impossible_ages(rows)]
        return _Sources(sheets, given, readings, [*own, *elsewhere], [*unread.values(), *unlisted, *ages], mistakes)

    def faults(self, sheet: TimeSheet) -> Iterator[str]:
        """What is wrong with the times of `--visits` or `--measures`."""
        for participant, rows in self._tables.rows_in(sheet).items():
            for each in sheet.readings(rows, sorted({*self._tables.sessions(participant)})):
                yield from _checked(each).faults if each.column.event < OTHER else ()
            yield from sheet.impossible_ages(rows) if sheet is self._tables.given else ()

    def as_given(self, participant: str, scans: Scans) -> tuple[Reading | None, float | None]:
        """The times and the least age in `--visits` alone. Dates on the dataset's calendar come with their `gaps`."""
        sources = self._sources(participant, scans)
        given, own = (
            _best(each) or next((r for r in each if r.days), None) for each in (sources.given, sources.ranked)
        )
        if given and own and given.column.kind == own.column.kind == "date" and _shift(given, own) == 0:
            given = replace(
                given, gaps={name: given.days[name] - own.days[name] for name in {*given.days} & {*own.days}}
            )
        dated = [each for each in sources.unranked if each.column.kind == "date"]
        return given, self._age(sources.sheets[:1], list(scans), dated)

    def of(self, participant: str, scans: Scans, measured: bool = False) -> Timing:
        """`scans` has the files of each of the participant's sessions."""
        sheets, given, readings, unranked, unread, mistakes = self._sources(participant, scans, measured)
        sessions = list(scans)
        best = _best(readings) or next((each for each in readings if measured and each.cells and each.days), None)
        if outranking := self._outranking(given, best, sheets, sessions):
            best, remarks = outranking, []
        else:
            faults = [*unread, *(fault for each in readings for fault in each.faults)]
            lacking = not best or best.column.planned or len(best.days) < len(sessions)
            doubts = [doubt for each in [*given, *readings] for doubt in each.doubts if lacking]
            remarks = [Remark("unused-times", text) for text in dict.fromkeys([*faults, *doubts])]
            remarks += _conflicts(best, readings) if best else []
        vouched = any(sheet is self._tables.given for sheet, _ in sheets)
        return Timing(
            {name: _time(best, name) for name in best.days} if best else {},
            self._age(sheets, sessions, unranked),
            tuple(remarks),
            mistakes[0] if mistakes and not best and not vouched else "",
            any(each.doubts for each in readings),
        )

    def _evident_order(self, sessions: Sequence[str]) -> list[str]:
        return sorted(sessions, key=lambda name: sum(comes_first(other[4:], name[4:]) for other in sessions))

    def _only_two(self, sheet: TimeSheet, sessions: Sequence[str]) -> bool:
        """Whether an interval that names no sessions can only be that between these."""
        if len(sessions) != 2 or not any(each.kind == "interval" for each in sheet.time_columns(sessions)):
            return False
        first, second = self._evident_order(sessions)
        return comes_first(first[4:], second[4:]) and self._study_labels <= {first[4:], second[4:]}

    @cached_property
    def _study_labels(self) -> set[str]:
        return {path.name[4:] for path in self._root.glob("sub-*/ses-*")} | self._tables.other_labels

    def _labels(self, sessions: Sequence[str]) -> Iterator[Reading]:
        dates = {name: date for name in sessions if (date := label_date(name[4:]))}
        yield _checked(
            Reading(
                TimeColumn("label", "date"),
                days={name: days_of(date) for name, date in dates.items()},
                dates={name: date.date() for name, date in dates.items()},
                sources=dict.fromkeys(dates, f"the date in {LABEL}"),
            )
        )
        plan = Reading(TimeColumn("label", "offset", planned=True), sources=dict.fromkeys(sessions, LABEL + PLANNED))
        plan.days = {name: days for name in sessions if (days := planned_days(name[4:])) is not None}
        lettered = [name for name in plan.days if re.fullmatch(r"(?i)[wmd]\d+|\d+[wmd]", name[4:])]
        letter = lettered and may_count(self._study_labels | {name[4:] for name in sessions})
        if counted := [name for name in lettered if letter and letter in name[4:].lower()]:
            plan.days = {}
            plan.doubts.append(f"Labels such as {counted[-1]} may count visits, and were not taken for times.")
        yield _checked(plan)

    def _outranking(
        self,
        given: Sequence[Reading],
        best: Reading | None,
        sheets: Sequence[tuple[TimeSheet, Rows]],
        sessions: Sequence[str],
    ) -> Reading | None:
        """The user's times. The dataset's `best` dates the sessions without a row, where the two are one calendar."""
        candidates = []
        for reading in (each for each in given if each.days):
            sheet, rows = sheets[0]
            absent = set(sessions) - {name for name, _ in sheet.by_session(rows, sessions)} - reading.days.keys()
            if best and not best.column.planned and (shift := _shift(reading, best)) is not None:
                added = {name: best.days[name] + shift for name in absent if name in best.days}
                reading = reading.filled_from(replace(best, days=added, dates={}))
            candidates.append(reading)
        return _best(candidates)

    def _age(
        self, sheets: Sequence[tuple[TimeSheet, Rows]], sessions: Sequence[str], readings: Sequence[Reading]
    ) -> float | None:
        dated = (each for each in readings if each.column.kind == "date" and not is_placeholder(each.dates.values()))
        dates = next((list(each.days.values()) for each in dated if each.days), [])
        for sheet, rows in sheets:
            own = [row for _, row in sheet.by_session(rows, sessions)]
            if ages := sheet.ages(own, sessions, dates) or sheet.ages(rows, sessions, dates):
                return round(min(ages), 2)
        listed = [day for each in readings if each.column.kind == "age" for day in (each.days | each.rough).values()]
        return round(min(listed) / DAYS_PER_YEAR, 2) if listed else None


def _time(reading: Reading, session: str) -> Time:
    cell = reading.cells.get(session)
    unit = reading.unit if cell and reading.unit and not math.isnan(cell.number) else 0.0
    return Time(
        reading.days[session], reading.sources[session], reading.column.planned, cell.place if cell else "", unit
    )


def _merged(readings: Sequence[Reading]) -> list[Reading]:
    """One reading of each column that several files have. The last file is the most specific."""
    merged: dict[tuple[str, ...], Reading] = {}
    for reading in readings:
        key = reading.column.family
        merged[key] = reading.filled_from(merged[key]) if key in merged else reading
    return list(merged.values())


def _ranked(readings: Sequence[Reading]) -> list[Reading]:
    """The most precise first, and among equals in the order given. Dates, and ages, fill each other's gaps."""
    for each in (each for each in readings if each.column.event == OTHER and (each.days or each.rough)):
        each.doubts.append(f"{next(iter(each.sources.values()))} is not named as a time of the MRI, and was not used.")
    ranked = sorted(readings, key=lambda each: each.column.rank)
    ranked = [replace(each, days={}, rough={}, faults=[]) if each.column.event == OTHER else each for each in ranked]
    for n, reading in enumerate(ranked):
        for other in ranked[n + 1 :] if reading.column.kind in ("date", "age") and reading.days else ():
            if other.column.kind == reading.column.kind and not other.faults and _one_calendar(reading, other):
                ranked[n] = reading = reading.filled_from(replace(other, doubts=[]))
    return ranked


def _one_calendar(first: Reading, second: Reading) -> bool:
    """Dates may have been shifted in one place alone, so columns of two names must be shown to agree."""
    gaps = [abs(first.days[name] - second.days[name]) for name in first.days.keys() & second.days.keys()]
    if first.column.kind == "age":
        return max(gaps, default=0) < _SLACK_DAYS
    return max(gaps) < _SAME_DAYS if gaps else first.column.family == second.column.family


def _checked(reading: Reading, rescans: bool = False) -> Reading:
    """Without times, where they are faulty or are none. Only `rescans` may all have one time."""
    days, source = reading.days, next(iter(reading.sources.values()), "")
    span, doubt, faults = max(days.values(), default=0) - min(days.values(), default=0), "", list(reading.faults)
    if span > LONGEST_DAYS and reading.dates:  # a placeholder among true dates
        days = {name: day for name, day in days.items() if not is_new_year(reading.dates[name])}
        span = max(days.values(), default=0) - min(days.values(), default=0)
    if is_placeholder([reading.dates[name] for name in days if name in reading.dates]):
        doubt = f"{source} gives every visit one 1 January, which is a placeholder."
    elif span > LONGEST_DAYS:
        ends = sorted((min(days, key=days.__getitem__), max(days, key=days.__getitem__)), key=lambda n: -abs(days[n]))
        far, near = (reading.cells.get(name) for name in ends)
        remedy = declare([far.text]) if far and not reading.dates else "Mend one of the two."
        other = f"{near.text!r} ({near.place})" if near else ends[1]
        faults.append(f"{far or source} lies {span / DAYS_PER_YEAR:.0f} years from {other}. {remedy}")
    elif len(days) > 1 and not span and reading.column.kind != "date" and not rescans:
        doubt = f"{source} is the same at every visit."
    elif len(reading.rough) > 1 and len(days) < 2:
        return replace(reading, doubts=[*reading.doubts, f"{source} has whole years, which give no interval."])
    for early, late in against_labels(days) if reading.unit and min(days.values(), default=0) < 0 else ():
        if days[early] < 0 <= days[late] and (cell := reading.cells.get(early)):
            faults.append(f"{cell} is before the start, though {early} follows {late}. {declare([cell.text])}")
    doubts = [*reading.doubts, *filter(None, [doubt])]
    return replace(reading, days={} if doubt or faults else days, faults=faults, doubts=doubts)


def _one_day(reading: Reading) -> bool:
    return len({reading.dates.get(name, name) for name in reading.days}) == 1


def _best(readings: Sequence[Reading]) -> Reading | None:
    """The first that dates the most sessions. One day for all is believed last, and no plan that dates contradict."""
    usable = [each for each in readings if len(each.days) > 1]
    real = [each for each in usable if not each.column.planned and not _one_day(each)]
    if real and against_labels(max(real, key=lambda each: len(each.days)).days):
        usable = real
    return max(usable, key=lambda each: (not _one_day(each), len(each.days), not each.column.planned), default=None)


def _shift(reading: Reading, other: Reading) -> float | None:
    """What takes the `other` one's days to those of `reading`, if they are shown to be one calendar."""
    shifts = [reading.days[name] - other.days[name] for name in reading.days.keys() & other.days.keys()]
    near = min(map(abs, shifts), default=0) < (_SAME_DAYS if len(shifts) > 1 else LONGEST_DAYS / 10)
    if reading.column.kind == other.column.kind == "date":
        if reading.gaps is None and shifts and near:
            return 0.0
        for name in sorted({*(reading.gaps or ())} & {*other.days})[:1]:
            return reading.days[name] - (reading.gaps or {})[name] - other.days[name]
    return min(shifts) if len(shifts) > 1 and max(shifts) - min(shifts) < _SAME_DAYS else None


def _as_given(reading: Reading, sheet: TimeSheet, rows: Rows) -> Reading:
    """The dry run's planned times stay planned, until someone changes them."""
    said = [sheet.column("time_source")[row] for row in rows]
    marked = [text for text in said if is_planned(text) or text.casefold() in ("planned", "nominal")]
    plan = {name: planned_days(name[4:]) for name in reading.days}
    offsets = [reading.days[name] - days for name, days in plan.items() if days is not None]
    changed = any(LABEL in text for text in marked) and bool(offsets) and max(offsets) - min(offsets) > 0.5
    planned = reading.column.planned or (bool(marked) and reading.column.kind == "offset" and not changed)
    sources = {name: source + GIVEN + PLANNED * planned for name, source in reading.sources.items()}
    return replace(reading, column=replace(reading.column, planned=planned), sources=sources)


def _conflicts(best: Reading, readings: Sequence[Reading]) -> list[Remark]:
    """Where another source makes an interval much longer or shorter."""
    for other in (each for each in readings if not (each.column.planned or best.column.planned or _one_day(each))):
        theirs = other.days or {name: day for name, day in other.rough.items() if day < 89 * DAYS_PER_YEAR}
        for a, b in combinations(sorted(best.days.keys() & theirs.keys(), key=best.days.__getitem__), 2):
            ours, others = best.days[b] - best.days[a], theirs[b] - theirs[a]
            if others and abs(ours - others) > _SLACK_DAYS + best.step + other.step:
                text = (
                    f"From {a} to {b}, {best.sources[b]} gives {ours:.0f} days, but {other.sources[b]} gives "
                    f"{others:.0f}. The first was used."
                )
                return [Remark("time-conflict", text)]
    return []
