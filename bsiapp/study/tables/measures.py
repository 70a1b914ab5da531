"""The table of `--measures`: long or wide, or from FreeSurfer's asegstats2table or aparcstats2table."""

import shlex
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bsiapp.bids.session import Session
from bsiapp.bids.tables import column_key, label_matcher, loose_label
from bsiapp.common.errors import InputError, some

from .given import Given
from .measure_columns import TIMES, column_of_times, columns_of_measures, parse_choices
from .measure_values import FLAG, KEYS, freesurfer_header, read_values
from .schedule import Schedule
from .session_labels import DAYS_PER_YEAR, prefixed
from .sheet import plain
from .slips import one_spelling, refuse
from .study_tables import StudyTables
from .times.sheet import TimeSheet
from .times.timetable import Timetable
from .visit import Visit

MOST_VISITS, MOST_PAIRS = 200, 20_000_000  # of one participant; and of visits, in all regions and participants
_VISIT = KEYS[:2]
_LONGEST_YEARS = 10  # few studies follow most of their participants for longer


@dataclass(frozen=True, eq=False)
class Measures:
    """`volumes` has ``participant_id session_id method region line volume_ml years place``, with NaN in its gaps.

    Its other columns are among the study's `tables`. `visits` has each participant's, in order; `units` has that of
    each region that is no volume; and `notes` says what was assumed.
    """

    volumes: pd.DataFrame
    tables: StudyTables
    visits: dict[str, list[Visit]]
    units: dict[str, str]
    notes: list[str]


def read_measures(
    path: Path,
    words: Sequence[str],
    root: Path,
    known: Mapping[str, list[str]],
    given: Given,
    spared: Sequence[str] = (),
) -> Measures:
    """`words` are those of `--measures-columns`. The `known` participants and sessions keep their labels, and may have
    times in the dataset at `root`. The `spared` columns are no regions."""
    chosen, notes = parse_choices(words), list[str]()
    patterns, unit = chosen.pop("regions", ""), plain(chosen.pop("unit", ""))
    # A word alone is a note, or a visit with nothing to say.
    sheet = TimeSheet.read(path, fewest=2, root=path.parent, missing=given.missing, flag=FLAG, chosen=chosen)
    if not sheet.lines:
        raise InputError(f"{path} has a header, and no row. Add one for each visit.")
    sheet.timed_by, sheet.trusted = column_of_times(sheet, notes), True
    labels = _labels(sheet, known, notes)
    if not patterns and (value := sheet.role("value")):
        keys, region = [value], sheet.role("region")
        labels = labels.assign(region=_alike(sheet.cells[region]).astype("category")) if region else labels
    else:
        keys, region = columns_of_measures(sheet, patterns, spared, notes), ""
    rows, units = read_values(sheet, labels, keys, unit, notes)
    measured = _of_visits(sheet, labels, [*keys, region])
    sessions = pd.Series(measured.when, dtype=object).groupby(measured.who, sort=False).unique().map(list).to_dict()
    counts = rows.groupby([KEYS[0], *KEYS[2:]], observed=True).size()
    if max(map(len, sessions.values())) > MOST_VISITS or (counts * (counts - 1) // 2).sum() > MOST_PAIRS:
        raise InputError(
            f"{path} is past the limit of {MOST_VISITS} visits a person, and {MOST_PAIRS:,} pairs of visits in all "
            f"regions. Check which column names the participants, or choose with {FLAG} regions=COLUMN,COLUMN."
        )
    everyone = {name: [*known.get(name, ()), *sessions.get(name, ())] for name in {**known, **sessions}}
    tables, visits, times = StudyTables(root, given.visits, everyone, given.missing, measured, given.stated), {}, []
    refuse(Timetable(tables).faults(measured))
    schedule = Schedule(tables, given.order)
    for name, own in sessions.items():
        scans = {} if sheet.timed_by else tables.scans(name, own)
        visits[name] = schedule.visits(
            name, [Session(n, (*scans.get(n, ()),)) for n in own], whole=False, measured=True
        )
        times += [(name, v.session, v.time.days if v.time else np.nan, n) for n, v in enumerate(visits[name])]
    timed = pd.DataFrame(times, columns=[*_VISIT, "years", "place"]).astype(
        {**rows.dtypes[_VISIT], "place": np.float32}
    )
    volumes = rows.merge(timed.assign(years=timed["years"] / DAYS_PER_YEAR), "left")
    _check_times(sheet, volumes, notes)
    return Measures(volumes, tables, visits, units, notes)


def _labels(sheet: TimeSheet, known: Collection[str], notes: Sequence[str]) -> pd.DataFrame:
    """Each row's `participant_id`, `session_id` and `method`. Without sessions, visits are numbered by time."""
    match = label_matcher("sub", known)
    people = sheet.by_participant(lambda cell: match(cell) or prefixed("sub", cell), known)
    who = pd.Series(sheet.who).map({sheet.who[row]: name for name, rows in people.items() for row in rows})
    if sheet.has_sessions:
        when = _alike([each and prefixed("ses", each) for each in sheet.when], "ses")
    elif who.is_unique:
        raise InputError(
            f"{sheet.path} has one row for each {sheet.names[sheet.participant_key]}. Give each visit a row, named "
            f"like sub-01_ses-1 or VISIT.long.BASE, or name the column of people with {FLAG} participant_id=COLUMN."
        )
    elif column := sheet.timed_by:
        days = pd.Series(sheet.column(column_key(column.name))).map(sheet.times(column).days).astype(float)
        when = days.groupby(who).rank(method="dense").map("ses-{:.0f}".format, na_action="ignore").fillna("ses-undated")
    else:
        raise InputError(" ".join([*notes, _no_times(sheet), "Or add a column session_id."]))
    if not (key := sheet.role("method")):
        _check_templates(sheet, people)
    method = _alike(sheet.cells[key]) if key else "freesurfer" if freesurfer_header(sheet) else "other"
    return pd.DataFrame({"participant_id": who, "session_id": when, "method": method}).astype("category")


def _alike(cells: Sequence[str], prefix: str = "") -> pd.Series:
    """A name that is typed in two cases is one name; and so is a label with its `prefix` and padding, or without."""
    spelled = one_spelling([*filter(None, cells)], partial(loose_label, prefix) if prefix else str.casefold)
    return pd.Series(cells).map(spelled)


def _check_templates(sheet: TimeSheet, people: Mapping[str, Sequence[int]]) -> None:
    """FreeSurfer's volumes of one person can be compared only if they were made from one template."""
    labels = sheet.cells[sheet.participant_key]
    for name, rows in people.items():
        if len(bases := {labels[row].partition(".long.")[2].strip("/") for row in rows}) > 1:
            raise InputError(
                f"{sheet.path} has rows of {name} from several FreeSurfer templates (bases): "
                f"{', '.join(sorted(each or 'none (the cross-sectional stream)' for each in bases))}. Volumes from two "
                "templates can't be compared. Keep the rows of one, made from all of that person's visits."
            )


def _of_visits(sheet: TimeSheet, labels: pd.DataFrame, measures: Collection[str]) -> TimeSheet:
    """Without the columns of `measures`, under the settled `labels`, and with each distinct row once."""
    cells = {
        key: own for key, own in sheet.cells.items() if key not in (*measures, sheet.participant_key, sheet.session_key)
    }
    cells |= {"group": sheet.cells[sheet.role("group")]} if "group" in sheet.chosen else {}
    rows = pd.DataFrame(cells, labels.index, dtype=object).assign(**labels[_VISIT]).dropna().drop_duplicates()
    names, lines = {key: sheet.names.get(key, key) for key in rows}, [sheet.lines[row] for row in rows.index]
    return replace(sheet, names=names, cells=rows.to_dict("list"), lines=lines, chosen={}, marks=sheet.decimal_marks())


def _check_times(sheet: TimeSheet, volumes: pd.DataFrame, notes: list[str]) -> None:
    if not (column := sheet.timed_by):
        said = f"{sheet.path.name} gives no times. They come from --visits, the dataset or the labels: see visits.tsv."
        notes.append(_no_times(sheet) if volumes["years"].isna().all() else said)
        return
    since = (volumes["years"] - volumes.groupby(KEYS[0], observed=True)["years"].transform("min")).dropna()
    span = since[since > 0].groupby(volumes[KEYS[0]], observed=True).max().median()
    bare = column.kind == "offset" and not np.isnan([*sheet.values(column_key(column.name)).values()]).all()
    if bare and not sheet.chosen.keys() & {*TIMES} and (span > _LONGEST_YEARS or (span >= 6 and not (since % 3).any())):
        raise InputError(
            f"The unit of time looks wrong: by {column.name} in {sheet.path}, participants are followed for {span:g} "
            f"years. Say which it is, with {FLAG} {shlex.quote(f'months={column.name}')}, or days, or years."
        )
    rows = volumes.dropna(subset=["volume_ml", "years"])  # a rescan never repeats every decimal
    again = rows.duplicated([KEYS[0], *KEYS[2:], "years", "volume_ml"]) & (rows["volume_ml"] % 1 > 0)
    twice = rows[again.groupby([rows[key] for key in _VISIT], observed=True).transform("all")].drop_duplicates(_VISIT)
    refuse(
        f"{sheet.path}, line {n}: {a} {b} repeats another visit. Keep one."
        for a, b, n in twice[[*_VISIT, "line"]].values
    )


def _no_times(sheet: TimeSheet) -> str:
    return (
        f"{sheet.path} has no column that is known to give a visit's time, among {some([*sheet.names.values()])}. "
        f"Name one, as in {FLAG} months=COLUMN (or years, weeks, days, date or age)."
    )
