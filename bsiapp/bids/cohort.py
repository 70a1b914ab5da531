"""The participants' groups, and other tools' volumes."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import pandas as pd

from ..errors import InputError, UsageError
from .dataset import prefixed
from .tables import column_key, label_matcher, parse_numbers, read_table, readable

_VOLUME_COLUMNS = ["participant_id", "session_id", "years", "method", "region", "volume_ml"]
_GROUP_COLUMNS = ("group", "diagnosis")


def read_groups(bids_dir: Path, participants: Collection[str], column: str | None) -> dict[str, str]:
    """Each participant's group: from participants.tsv, or else the first that its sessions.tsv names."""
    names = [column_key(column)] if column else _GROUP_COLUMNS
    path, participant_of = bids_dir / "participants.tsv", label_matcher("sub", participants)
    rows = read_table(path, ["participant_id"]) if path.exists() or path.is_symlink() else []
    for name in names:
        if groups := _groups_in(path, rows, name):
            return {participant_of(label) or label: group for label, group in groups.items()}
    files = {participant: bids_dir / participant / f"{participant}_sessions.tsv" for participant in participants}
    sessions = {participant: read_table(file, ["session_id"]) for participant, file in files.items() if file.exists()}
    for name in names:
        if groups := {
            participant: readable(files[participant], row[name])
            for participant, rows in sessions.items()
            for row in rows[::-1]
            if name in row
        }:
            return groups
    if column:
        raise UsageError(f"Neither {path} nor any sessions.tsv has values under {column}. Check --group-column.")
    return {}


def _groups_in(path: Path, rows: Sequence[Mapping[str, str]], column: str) -> dict[str, str]:
    groups: dict[str, str] = {}
    for row in (row for row in rows if column in row and "participant_id" in row):
        if groups.setdefault(prefixed("sub", row["participant_id"]), readable(path, row[column])) != row[column]:
            raise InputError(f"{path} puts {row['participant_id']} in two groups. Keep one row for each participant.")
    return groups


def read_volumes(path: Path) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table of `--measures`, and any groups that it names. Rows without a volume are left out."""
    rows = read_table(path, _VOLUME_COLUMNS)
    table = pd.DataFrame(rows, columns=_VOLUME_COLUMNS).dropna(subset="volume_ml")
    keys = ["participant_id", "session_id", "method", "region"]
    if table.empty:
        raise InputError(f"{path} holds no volume. Add rows under its header.")
    for name in (name for name in keys if table[name].isna().any()):
        raise InputError(
            f"{path}: the row of {table['volume_ml'][table[name].isna()].iloc[0]} ml has no {name}. Fill it in."
        )
    for name in ("years", "volume_ml"):
        table[name] = table[name].map(parse_numbers(path, name, table[name].dropna().unique())).astype(float)
    for name, prefix in (("participant_id", "sub"), ("session_id", "ses")):
        table[name] = table[name].map({label: prefixed(prefix, label) for label in table[name].unique()})
    for name in ("method", "region"):  # a name typed in two cases is one name
        spellings = {readable(path, text).casefold(): text for text in table[name].value_counts().index[::-1]}
        table[name] = table[name].str.casefold().map(spellings)
    table = table.drop_duplicates()
    for faulty, fault in (
        (table.duplicated(keys), "two different rows"),
        (table["volume_ml"] <= 0, "a volume that is not positive"),
    ):
        if faulty.any():
            raise InputError(
                f"{path} has {fault} for {' '.join(table[faulty].iloc[0][keys])}. Mend or remove that row."
            )
    return table, _groups_in(path, rows, "group")
