"""What a dataset's tables say of its participants, and the user's list of those to leave out."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from ..errors import InputError
from .dataset import prefixed
from .tables import Row, column_key, label_matcher, read_lines, read_table, readable


@dataclass(frozen=True, eq=False)
class Records:
    """The tables of the dataset at `root`, for the participants whose `sessions` are given in the order of time."""

    root: Path
    sessions: Mapping[str, Sequence[str]]

    def column(self, name: str) -> dict[str, str]:
        """Each participant's value: from participants.tsv, or else from the earliest visit in its sessions.tsv."""
        path, key, values = self.root / "participants.tsv", column_key(name), dict[str, str]()
        participant_of = label_matcher("sub", self.sessions)
        for row in (row for row in self._participants if key in row and "participant_id" in row):
            label = participant_of(row["participant_id"]) or prefixed("sub", row["participant_id"])
            if values.setdefault(label, readable(path, row[key])).casefold() != row[key].casefold():
                raise InputError(f"{path} gives {row['participant_id']} two values of {name}. Keep one row for each.")
        if self.sessions.keys() <= values.keys():
            return values
        visits = self._visits.items()
        return {
            who: readable(file, row[key]) for who, (file, rows) in visits for row in rows[::-1] if key in row
        } | values

    @cached_property
    def _participants(self) -> list[Row]:
        path = self.root / "participants.tsv"
        return read_table(path, ["participant_id"]) if path.exists() or path.is_symlink() else []

    @cached_property
    def _visits(self) -> dict[str, tuple[Path, list[Row]]]:
        """Visits that were measured take their true order, among the places that they have in the file."""
        found = {}
        for participant, sessions in self.sessions.items():
            if (path := self.root / participant / f"{participant}_sessions.tsv").exists():
                session_of = label_matcher("ses", sessions)
                rows = [(session_of(row.get("session_id", "")), row) for row in read_table(path, ["session_id"])]
                measured = iter(sorted((each for each in rows if each[0]), key=lambda each: sessions.index(each[0])))
                found[participant] = path, [next(measured)[1] if session else row for session, row in rows]
        return found


def read_exclusions(path: Path) -> list[Row]:
    """Rows of `participant_id`, and perhaps `session_id` and `reason`; from a table, or from lines of labels."""
    lines = read_lines(path)
    if any("participant_id" in column_key(line) for line in lines):
        rows = read_table(path, ["participant_id"])
        if unknown := {key for row in rows for key in row if re.fullmatch("ses(sion)?|visit(_id)?", key)}:
            raise InputError(f"{path} has a column {min(unknown)}. Name it session_id.")
        if not all("participant_id" in row for row in rows):
            raise InputError(f"{path} has a row without participant_id. Fill it in.")
        return [row | {"participant_id": readable(path, row["participant_id"])} for row in rows]
    found = [
        re.fullmatch(r"(?P<participant_id>[^\s,;/]+?)([\s,;/_]+(?P<session_id>ses-[^\s,;]+))?[,;]*", n) for n in lines
    ]
    if bad := [line for line, each in zip(lines, found, strict=True) if not each]:
        raise InputError(
            f"{path} has the lines {', '.join(map(repr, bad))}. Write sub-01, or sub-01 ses-2; or give it the header "
            "participant_id, session_id and reason."
        )
    return [{key: value for key, value in each.groupdict().items() if value} for each in found if each]
