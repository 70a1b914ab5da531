"""What a study's tables say of its participants: their groups and covariates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from bsiapp.bids.tables import Row, column_key, readable
from bsiapp.common.errors import InputError, UsageError

from .study_tables import StudyTables
from .times.sheet import Sheet

GROUP_COLUMNS = ("group", "diagnosis")


@dataclass(frozen=True, eq=False)
class Cohort:
    """The study's `tables`, for the participants whose `sessions` are given in the order of time."""

    tables: StudyTables
    sessions: Mapping[str, Sequence[str]]

    def given(self, name: str) -> dict[str, str]:
        """Each participant's value in `--visits`."""
        return self._shared(column_key(name), [each for each in self.tables.shared if each[0] is self.tables.given])

    def column(self, name: str) -> dict[str, str]:
        """Each participant's value at the earliest visit: from `--visits`, participants.tsv, or else sessions.tsv."""
        key = self._key(name)
        values = self._shared(key, self.tables.shared)
        for participant in self.sessions.keys() - values.keys():
            for sheet, rows in self.tables.sheets(participant)[0]:
                if found := self._earliest(sheet, participant, rows, key):
                    values.setdefault(participant, found)
        return values

    def by_visit(self, name: str) -> dict[tuple[str, str], str]:
        """The value of each participant and session. A row for the whole participant holds for all their visits."""
        key, values = self._key(name), dict[tuple[str, str], str]()
        for participant, sessions in self.sessions.items():
            for sheet, rows in self.tables.sheets(participant)[0]:
                filled = [row for row in rows if key in row]
                whole = [(session, row) for row in filled if sheet.session_key not in row for session in sessions]
                for session, row in [*sheet.by_session(filled, sessions), *whole] if filled else ():
                    values.setdefault((participant, session), readable(sheet.path, row[key]))
        return values

    def faults(self) -> list[str]:
        """What is wrong with the tables that can't be read."""
        return list(dict.fromkeys(text for name in self.sessions for text in self.tables.sheets(name)[1].values()))

    def _key(self, name: str) -> str:
        if (given := self.tables.given) and column_key(name) in given.withheld:
            raise UsageError(
                f"The output remembers {given.path} without its column {name}, which might have identified people. "
                "Give that table as --visits again."
            )
        return column_key(name)

    def _shared(self, key: str, sheets: Sequence[tuple[Sheet, Mapping[str, list[Row]]]]) -> dict[str, str]:
        ranked = sorted(sheets, key=lambda each: (each[0] is self.tables.given, each[0].path.name != "sessions.tsv"))
        return {
            participant: value
            for sheet, rows in ranked
            if key in sheet.names
            for participant, own in rows.items()
            if participant != "sub-" and (value := self._earliest(sheet, participant, own, key))
        }

    def _earliest(self, sheet: Sheet, participant: str, rows: Sequence[Row], key: str) -> str:
        """Visits that were measured take their true order, among the places that they have in the file."""
        if not any(key in row for row in rows):
            return ""
        if not sheet.session_key and len({row[key].casefold() for row in rows if key in row}) > 1:
            raise InputError(f"{sheet.path} gives {participant} two values of {key}. Keep one row for each.")
        sessions = list(self.sessions.get(participant, ()))
        measured = sheet.by_session(rows, sessions) if len(rows) > 1 else []
        places, in_time = {id(row) for _, row in measured}, sorted(measured, key=lambda each: sessions.index(each[0]))
        ordered = (in_time.pop(0)[1] if id(row) in places else row for row in rows)
        return readable(sheet.path, next(row[key] for row in ordered if key in row))
