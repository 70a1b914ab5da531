"""When each row's visit of another tool's table was: by `--visits`, the table's own column, or the dataset."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bsiapp.bids.tables import column_key

from .measure_columns import Columns
from .order import in_order
from .session_labels import DAYS_PER_YEAR
from .study_tables import StudyTables
from .times.cells import is_new_year, read_cells
from .times.columns import TimeColumn
from .times.sheet import Sheet
from .times.timetable import GIVEN, PLANNED, Timetable
from .visit import Time, Visit


def table_days(
    path: Path, table: pd.DataFrame, columns: Columns, people: pd.Series
) -> tuple[pd.Series, TimeColumn | None, pd.Series, list[str]]:
    """The days in the first column of times that serves, that column, what is wrong with its cells, and notes."""
    notes, faulty = list[str](), None
    for column in columns.times:
        cells = table[column.name]
        read = read_cells(column, cells.dropna().unique())
        days, faults = cells.map(read.days).astype(float), cells.map(read.faults).dropna()
        if read.dates:
            dates = cells.map(read.dates).groupby(people)
            days = days.mask(
                (dates.transform("nunique") == 1)
                & cells.map({c: is_new_year(d) for c, d in read.dates.items()}).eq(True)
            )
            if days.isna().all():
                notes.append(
                    f"{column.name} in {path.name} gives each participant one 1 January, which is a placeholder."
                )
        found = days, column, f"{column.name} " + cells[faults.index].map(repr).astype(str) + faults.astype(str), notes
        varies = days.groupby(people).nunique().max() > 1
        if (varies and len(faults) < days.count()) or columns.time_chosen or column_key(column.name) == "years":
            return found
        faulty = faulty or (found if len(faults) and column.kind != "age" else None)
        notes += [f"{path}: {column.name} {read.unusable}"] * bool(read.unusable)
        notes += [f"{path}: {text}" for text in found[2][:1]]
    return faulty or (pd.Series(np.nan, table.index), None, pd.Series(dtype=str), notes)


def timed_visits(
    rows: pd.DataFrame,
    column: TimeColumn | None,
    path: Path,
    root: Path,
    given: Sheet | None,
    order: Sequence[str],
) -> tuple[dict[str, list[Visit]], set[str]]:
    """Each participant's visits in order, and those participants whose times are not the table's own.

    `rows` has ``participant_id session_id days``, with the days of that `column` of the table at `path`.
    """
    own: dict[str, dict[str, float]] = {}
    firsts = rows.groupby(["participant_id", "session_id"], sort=False)["days"].first()
    for (participant, session), days in zip(firsts.index, firsts, strict=True):
        own.setdefault(participant, {})[session] = days
    tables = StudyTables(root, given, own)
    timetable, listed = Timetable(tables), tables.shared[0][1] if tables.given else {}
    source = f"{column.name} in {path.name}{PLANNED * column.planned}" if column else ""
    visits, outside = {}, set()
    for participant, days_of in own.items():
        times: Mapping[str, Time] = {
            name: Time(days, source, source.endswith(PLANNED)) for name, days in days_of.items() if not np.isnan(days)
        }
        timing = None
        if len(days_of) > 1 and (column is None or participant in listed):
            scans = tables.scans(participant, days_of)
            timing = timetable.of(participant, scans)
            if column is None or any(GIVEN in time.source and not time.nominal for time in timing.times.values()):
                times = timing.times
                outside.add(participant)
        remarks = timing.remarks if timing and participant in outside else ()
        visits[participant] = [
            Visit(name, (), times.get(name), guessed, remarks=remarks)
            for name, guessed in in_order(days_of, times, order).items()
        ]
    return visits, outside


def years_and_places(rows: pd.DataFrame, visits: Mapping[str, Sequence[Visit]], outside: set[str]) -> pd.DataFrame:
    """For each of the `rows`: its `years`, and the `place` of its visit in the order of time."""
    known = pd.DataFrame(
        [
            (name, visit.session, place, visit.time.days if visit.time else np.nan)
            for name, own in visits.items()
            for place, visit in enumerate(own)
        ],
        columns=["participant_id", "session_id", "place", "days"],
    )
    found = rows[["participant_id", "session_id"]].merge(known, "left").set_axis(rows.index)
    days = found["days"].where(rows["participant_id"].isin(outside), rows["days"])
    return pd.DataFrame({"years": days.astype(float) / DAYS_PER_YEAR, "place": found["place"].astype(np.float32)})
