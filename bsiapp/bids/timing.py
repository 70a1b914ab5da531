"""When each visit took place."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from ..errors import InputError
from .dates import parse_days
from .session_labels import DAYS_PER_YEAR, UNIT_DAYS, planned_days
from .sidecars import read_sidecars
from .tables import Row, column_key, label_matcher, parse_numbers, read_table

_OFFSET_COLUMN = r"(study_|visit_|offset_)?days?(_offset)?|days?_(from|since|after)_(baseline|bl|entry|start|first.*)"
_AGE_RANGE = r".*\+|[>≥].*|\d+ ?- ?\d+"
_CAPPED_YEARS = 89
_UNITS = UNIT_DAYS | {"a": DAYS_PER_YEAR, "h(ours?)?": 1 / 24, "min(utes?)?": 1 / 1440, "s(econds?)?": 1 / 86400}


@dataclass(frozen=True)
class Time:
    """Days since an origin that the participant's visits share, and where that was read."""

    days: float
    source: str
    nominal: bool = False


Times = dict[str, Time]
Parser = Callable[[Path, str, Collection[str]], dict[str, float]]


def visit_times(folder: Path, scans: Mapping[str, Sequence[Path]]) -> Times:
    """The sessions' times from the first source that has them all, or else the most. Only `acq_time` mixes files.

    `scans` maps the sessions in a participant's `folder` to their files.
    """
    best: Times = {}
    for times in _sources(folder, scans):
        if len(times) > max(len(best), 1) and not _is_placeholder(times):
            best = times
        if len(best) == len(scans):
            break
    return best


def _is_placeholder(times: Times) -> bool:
    """Anonymisers give every visit one 1 January, or one age, which would pass for rescans."""
    first = next(iter(times.values()))
    if len({time.days for time in times.values()}) > 1:
        return False
    is_date = first.source.startswith(("acq_time", "examination_date"))
    return not is_date or (datetime(2000, 1, 1) + timedelta(first.days)).timetuple().tm_yday == 1


def _sources(folder: Path, scans: Mapping[str, Sequence[Path]]) -> Iterator[Times]:
    scanned = _scan_times(folder, scans)
    yield scanned
    path = folder / f"{folder.name}_sessions.tsv"
    rows = _rows(path, "session_id")
    session_of = label_matcher("ses", scans)

    def column(name: str, parse: Parser, usable: Sequence[Row] = rows) -> Times:
        known = [row for row in usable if name in row]
        values, times = parse(path, name, [row[name] for row in known]), Times()
        for row in (row for row in known if session_of(row.get("session_id", ""))):
            time = Time(values[row[name]], f"{name} in {path.name}")
            if times.setdefault(session_of(row["session_id"]), time) != time:
                raise InputError(f"{path} gives {row['session_id']} two values of {name}. Keep one row a session.")
        return times

    listed = column("acq_time", parse_days)
    # The two may be mixed only where they are shown to be one calendar, or nothing says otherwise.
    if all(abs(listed[session].days - scanned[session].days) < 2 for session in listed.keys() & scanned.keys()):
        yield listed | scanned
    yield listed
    for name in dict.fromkeys(name for row in rows for name in row if re.fullmatch(_OFFSET_COLUMN, name)):
        yield _in_days(column(name, parse_numbers), path, name, "day")
    yield column("examination_date", parse_days)
    ages = column("age", parse_numbers, [row for row in rows if not re.fullmatch(_AGE_RANGE, row.get("age", ""))])
    ages = {s: age for s, age in _in_days(ages, path, "age", "year").items() if _years(age) != _CAPPED_YEARS}
    if any(_years(age) % 1 for age in ages.values()):
        yield ages
    planned = {session: planned_days(session.removeprefix("ses-")) for session in scans}
    yield {session: Time(days, "the session's label", True) for session, days in planned.items() if days is not None}


def _years(age: Time) -> float:
    return round(age.days / DAYS_PER_YEAR, 9)


def _in_days(values: Times, table: Path, column: str, usual: str) -> Times:
    """The `values` of a `column`, from the Units that the table's sidecar gives it, or else the `usual` ones."""
    described = read_sidecars(table.parents[1], table) if values else {}
    about = next((each for name, each in described.items() if column_key(name) == column), None)
    unit = str(about.get("Units") or usual) if isinstance(about, dict) else usual
    word = re.sub(r"\(s\)$| old$", "", unit.strip().lower())
    days = next((days for words, days in _UNITS.items() if re.fullmatch(words, word)), None)
    if days is None:
        raise InputError(f"The sidecar of {table} gives {column} in {unit!r}. Write year, month, week or day.")
    return {session: Time(time.days * days, time.source) for session, time in values.items()}


def _scan_times(folder: Path, scans: Mapping[str, Sequence[Path]]) -> Times:
    times = {}
    for session, paths in scans.items():
        stems = {_stem(path.name) for path in paths}
        for file in (folder / f"{folder.name}_scans.tsv", folder / session / f"{folder.name}_{session}_scans.tsv"):
            rows = [row for row in _rows(file, "filename") if _stem(row.get("filename", "")) in stems]
            if days := parse_days(file, "acq_time", [row["acq_time"] for row in rows if "acq_time" in row]):
                times[session] = Time(min(days.values()), f"acq_time in {file.name}")
    return times


def _stem(filename: str) -> str:
    return re.split(r"[/\\]", filename)[-1].partition(".")[0]


def _rows(path: Path, key: str) -> list[Row]:
    return read_table(path, [key]) if path.exists() or path.is_symlink() else []
