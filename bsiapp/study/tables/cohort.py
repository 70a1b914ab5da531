"""Each participant's group and covariates, as they were at the earliest visit."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bsiapp.bids.tables import NO_NUMBER, column_key
from bsiapp.common.errors import InputError, UsageError

from .session_labels import comes_first
from .sheet import Cell, Rows, plain
from .slips import categories, far, look_like_codes, refuse
from .study_tables import StudyTables
from .times.columns import OTHER, time_column
from .times.sheet import TimeSheet

GROUP_COLUMNS = ("group", "diagnosis")
INTRACRANIAL = r"(e?tiv|icv|((estimated_?)?total_?)?intra_?cranial(_?vol(ume)?)?)(_(ml|mm3|bl))?"
_FAR = 8  # times the others' spread. A skewed covariate, such as a biomarker, seldom has such a gap


@dataclass(frozen=True, eq=False)
class Cohort:
    """The study's `tables`, for the participants whose `sessions` are given in the order of time."""

    tables: StudyTables
    sessions: Mapping[str, Sequence[str]]

    def _ranked(self, participant: str) -> list[tuple[TimeSheet, Rows]]:
        """participants.tsv outranks sessions.tsv, and that the tables of phenotypes."""
        tables, sheets = self.tables, self.tables.sheets(participant)[0]
        return sorted(sheets, key=lambda each: (tables.is_phenotype(each[0]), bool(each[0].owner)))

    def column(self, *names: str) -> dict[str, Cell]:
        """Each participant's cell under the first of these `names` that their best table fills."""
        keys, found, phenotypes = [self._key(name) for name in names], dict[str, Cell](), dict[str, list[Cell]]()
        for name in self.sessions:
            for sheet, rows in self._ranked(name):
                if name not in found and (cell := self._earliest(sheet, name, rows, keys)):
                    if self.tables.is_phenotype(sheet):
                        phenotypes.setdefault(name, []).append(cell)
                    else:
                        found[name] = cell
        if found:
            return found
        for first, other in ((own[0], cell) for own in phenotypes.values() for cell in own if cell.text != own[0].text):
            raise InputError(f"{first}, but {other}. Rename one of the two columns, or give the values in --visits.")
        return {name: own[0] for name, own in phenotypes.items()}

    def by_visit(self, name: str) -> dict[tuple[str, str], Cell]:
        """The cell of each participant and session. A row for the whole participant holds for all their visits."""
        key, cells = self._key(name), dict[tuple[str, str], Cell]()
        for participant, sessions in self.sessions.items():
            for sheet, rows in (each for each in self.tables.sheets(participant)[0] if key in each[0].names):
                filled = [row for row in rows if sheet.column(key)[row]]
                whole = [(session, row) for row in filled if not sheet.when[row] for session in sessions]
                for session, row in [*sheet.by_session(filled, sessions), *whole]:
                    cells.setdefault((participant, session), Cell(sheet, key, row))
        return cells

    def named(self, name: str, flag: str) -> dict[str, Cell]:
        """The `column` that a `flag` asks for."""
        if cells := self.column(name):
            return cells
        self._check_labels([column_key(name)])
        raise UsageError(" ".join([f"No table of the study has values under {name}. Check {flag}.", *self._unread()]))

    def groups(self, column: str | None) -> dict[str, str]:
        """Of those who have one."""
        cells = self.named(column, "--group-column") if column else self.column(*GROUP_COLUMNS)
        if not cells:
            self._check_labels(GROUP_COLUMNS)
        if not any(cell.sheet in (self.tables.given, self.tables.measured) for cell in cells.values()):
            for fault in self._unread("participants.tsv"):  # it would outrank the dataset's other tables
                raise InputError(f"{fault} Or give the groups with --visits.")
        return categories(cells)

    def covariate(self, name: str) -> dict[str, Cell]:
        """The intracranial volume goes by many names."""
        alike = (key for sheet in self.tables.shared for key in sheet.names if re.fullmatch(INTRACRANIAL, plain(key)))
        if re.fullmatch(INTRACRANIAL, column_key(name)) and not self.column(name):
            name = next(alike, name)
        return self.named(name, "--covariates")

    def _unread(self, name: str = "") -> list[str]:
        unread = (each for participant in self.sessions for each in self.tables.sheets(participant)[1].items())
        return next(([fault] for path, fault in unread if name in ("", path.name)), [])

    def _check_labels(self, keys: Sequence[str]) -> None:
        for sheet in (each for each in self.tables.shared if any(any(each.column(key)) for key in keys)):
            if (listed := self.tables.rows_in(sheet)) and self.sessions and listed.keys().isdisjoint(self.sessions):
                raise InputError(
                    f"{sheet.path} has labels like {min(listed)}, and the results like {min(self.sessions)}. "
                    "Make them agree."
                )

    def _key(self, name: str) -> str:
        if (given := self.tables.given) and column_key(name) in given.withheld:
            raise UsageError(
                f"The output remembers {given.path} without its column {name}, which might have identified people "
                "or broken a blind. Give that table as --visits again."
            )
        return column_key(name)

    def _earliest(self, sheet: TimeSheet, participant: str, rows: Rows, keys: Sequence[str]) -> Cell | None:
        """A visit that was not measured counts if its label shows that it came first."""
        key = next((key for key in keys if key in sheet.names and any(sheet.column(key))), "")
        if not key or not (rows := [row for row in rows if sheet.column(key)[row]]):
            return None
        sessions, seen = list(self.sessions[participant]), dict[object, Cell]()
        for cell in (Cell(sheet, key, row) for row in rows):
            other = seen.setdefault((sheet.when[cell.row], sheet.column("method")[cell.row]), cell)
            if other.text.casefold() != cell.text.casefold() and other.number != cell.number:
                raise InputError(f"{cell} gives {participant} two values of {key}, with {other.place}. Keep one.")
        places = {row: sessions.index(name) for name, row in sheet.by_session(rows, sessions)}
        first = min(rows, key=lambda row: places.get(row, len(sessions)))
        for row in (row for row in rows if row not in places):
            first = row if comes_first(*(sheet.when[each].removeprefix("ses-") for each in (row, first))) else first
        return Cell(sheet, key, first)


def typed_covariate(cells: Mapping[Any, Cell]) -> pd.Series:
    """Numbers, each within its column's range or near the others; or else categories."""
    values = pd.Series({name: cell.number for name, cell in cells.items()}, dtype=float)
    if values.isna().mean() > 0.5:
        return pd.Series(categories(cells))
    wordy = [cell for cell in cells.values() if math.isnan(cell.number)]
    refuse((f"{cell} {NO_NUMBER}" for cell in wordy), [cell.text for cell in wordy])
    coded = look_like_codes(values.to_numpy())
    strays = far(values.to_numpy(), coded, _FAR)
    if (strays & ~coded).sum() > max(2, len(values) / 10):  # a high dose, unless it is another unit
        strays = far(values.to_numpy(), coded, _FAR**2)
    faults = {cell: text for cell, stray in zip(cells.values(), strays, strict=True) if (text := _fault(cell, stray))}
    refuse((f"{cell} {text}" for cell, text in faults.items()), [cell.text for cell in faults])
    return values


def _fault(cell: Cell, stray: bool) -> str:
    """By the range in the column's sidecar, or else that of an age; or else if it is `stray`."""
    sheet, column = cell.sheet, time_column(cell.sheet.names[cell.key])
    limits = (sheet.described(cell.key).get(name) for name in ("Minimum", "Maximum"))
    low, high = (each if isinstance(each, int | float) else np.nan for each in limits)
    if cell.number < low or cell.number > high:
        return "is outside the Minimum and Maximum in its sidecar."
    if low <= cell.number <= high:
        return ""
    if isinstance(sheet, TimeSheet) and column and column.kind == "age" and column.event < OTHER:
        impossible = cell.text in sheet.times(column).faults
        return "is no possible age. If it isn't in years, name its unit, as in age_months." * impossible
    remedy = f"If it is true, give its column a Minimum and Maximum in {sheet.path.stem}.json."
    return f"is far from all others. {remedy}" if stray else ""
