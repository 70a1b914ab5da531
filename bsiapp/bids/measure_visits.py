"""Whose visit each row of another tool's table is, and when it was."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError
from .dataset import prefixed
from .dates import parse_days
from .measure_columns import FREESURFER, TIMES, Columns
from .session_labels import DAYS_PER_YEAR
from .tables import column_key, label_matcher, number_column
from .timing import visit_times

_YEARS = {"years": 1, "age": 1, "months": 1 / 12, "weeks": 7 / DAYS_PER_YEAR, "days": 1 / DAYS_PER_YEAR}
_BIDS_VISIT = r"(?P<who>sub-[^_]+)_(?P<when>ses-[^_./]+).*"
_LONGITUDINAL = r"(?P<when>.+)\.long\.(?P<who>[^/]+)/?"  # FreeSurfer's name for a visit on its base


def identities(table: pd.DataFrame, columns: Columns, known: Collection[str]) -> pd.DataFrame:
    """`participant_id`, as among the `known` if it is one of them; and `session_id`, if the table has one."""
    column, session = str(columns["participant_id"]), columns["session_id"]
    labels, match = table[column].dropna().unique(), label_matcher("sub", known)
    parts = [
        re.fullmatch(_BIDS_VISIT, each := Path(label).name) or re.fullmatch(_LONGITUDINAL, each) for label in labels
    ]
    who, when = table[column], table[session] if session else None
    if all(parts):
        who, named = (who.map({a: b[key] for a, b in zip(labels, parts, strict=True) if b}) for key in ("who", "when"))
        when = named if when is None else when
    found = {"participant_id": who.map({each: match(each) or prefixed("sub", each) for each in who.dropna().unique()})}
    if when is not None:
        found["session_id"] = when.map({each: prefixed("ses", each) for each in when.dropna().unique()})
    return pd.DataFrame(found)


def is_freesurfer(header: Collection[str]) -> bool:
    return any(re.fullmatch(FREESURFER, column_key(name)) for name in header)


def time_column(table: pd.DataFrame, columns: Columns, people: pd.Series) -> tuple[str, str] | None:
    """The role and name of the first candidate that changes between someone's rows. Whole years of age don't count."""
    chosen = [role for role in TIMES if role in columns.chose]
    candidates = [(role, name) for role in chosen or TIMES for name in columns.roles[role]]
    for role, name in candidates:
        coarse = role == "age" and not (number_column(table[name]) % 1).any()
        if chosen or column_key(name) == "years" or (not coarse and table[name].groupby(people).nunique().max() > 1):
            return role, name
    return None


def column_years(path: Path, cells: pd.Series, role: str) -> pd.Series:
    """NaN where a cell is empty, or no number."""
    if role == "date":
        return cells.map(parse_days(path, str(cells.name), cells.dropna().unique())).astype(float) / DAYS_PER_YEAR
    return number_column(cells) * _YEARS[role]


def dataset_years(path: Path, visits: pd.DataFrame, root: Path | None, header: Collection[str]) -> pd.Series:
    """For a table without times: those of the dataset's sessions.tsv and scans.tsv, or of the sessions' labels."""
    years: dict[tuple[str, str], float] = {}
    for participant, sessions in visits.groupby("participant_id")["session_id"] if "session_id" in visits else ():
        folder = (root or path) / str(participant)
        scans = {name: sorted(folder.glob("*/anat/*")) for name in sessions.dropna().unique()}
        scans = {name: [scan for scan in own if scan.parents[1].name == name] for name, own in scans.items()}
        years |= {(participant, name): time.days / DAYS_PER_YEAR for name, time in visit_times(folder, scans).items()}
    if not years:
        raise InputError(
            f"{path} has no column that is known to give a visit's time, among {', '.join([*header][:20])}; nor has a "
            "sessions.tsv. Name one, as in --measures-columns months=COLUMN (or years, weeks, days, date or age)."
        )
    keys = zip(visits["participant_id"], visits["session_id"], strict=True)
    return pd.Series([years.get(key, np.nan) for key in keys], visits.index)
