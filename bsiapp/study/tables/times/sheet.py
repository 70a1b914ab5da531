"""One table, and the times that it holds for a participant: in a row for each session, or a column for each."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

from bsiapp.bids.sidecars import read_sidecars
from bsiapp.bids.tables import Row, column_key, label_matcher, read_named_rows
from bsiapp.common.errors import InputError

from ..session_labels import DAYS_PER_YEAR, planned_days, visit_number
from .cells import LONGEST_DAYS, Cells, read_cells
from .columns import OTHER, SessionKey, TimeColumn, time_column

PARTICIPANT_KEYS = ("participant_id", "participant", "subject_id", "subject", "sub", "participant_label")
SESSION_KEYS = ("session_id", "session", "ses", "session_label", "ses_id")
VISIT_KEYS = (*SESSION_KEYS, "visit_id", "visit", "timepoint", "time_point", "wave", "viscode")
_FEW_AGES = 4  # may all be whole by chance, beside a column with decimals
_MOST_YEARS_OF_AGE = 40  # between one person's visits; more are months


@dataclass(eq=False)
class Reading:
    """What one column, or one family of columns, says of a participant's sessions. All is in days.

    `rough` has ages that give no interval. `faults` name the file, the value and the remedy; `doubts` do too, of what
    is no mistake but gives no time. Dates that the output remembers are only days from the first, and their `gaps` are
    how far they lay from the dataset's.
    """

    column: TimeColumn
    step: float = 1.0
    days: dict[str, float] = field(default_factory=dict)
    dates: dict[str, date] = field(default_factory=dict)
    rough: dict[str, float] = field(default_factory=dict)
    sources: dict[str, str] = field(default_factory=dict)
    faults: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    gaps: dict[str, float] | None = None

    def filled_from(self, other: "Reading") -> "Reading":
        names = ("days", "dates", "rough", "sources")
        both = {name: getattr(other, name) | getattr(self, name) for name in names}
        return replace(self, **both, faults=self.faults + other.faults, doubts=self.doubts + other.doubts)


def session_matcher(sessions: Sequence[str]) -> Callable[[str], str]:
    """As `label_matcher`; and 2 or W2 is also ``ses-wave2``."""
    exact, numbers = label_matcher("ses", sessions), [visit_number(name) for name in sessions]
    counted: dict[int | None, str]
    counted = {n: name for name, n in zip(sessions, numbers, strict=True) if n is not None and numbers.count(n) == 1}
    return lambda cell: exact(cell) or ("" if cell.startswith("ses-") else counted.get(visit_number(cell), ""))


class Sheet:
    """The `rows` of the table at `path`, by `column_key`; `names` has each key as it was typed.

    Its sidecars are under `root`. The user vouches for a `trusted` one's columns.
    """

    withheld: Collection[str] = ()  # the columns that it had, and that the output doesn't remember

    def __init__(
        self, path: Path, names: Mapping[str, str], rows: list[Row], root: Path | None = None, trusted: bool = False
    ) -> None:
        self.path, self.names, self.rows, self._root, self._trusted = path, dict(names), rows, root, trusted
        self.participant_key = next((key for key in PARTICIPANT_KEYS if key in names), "")
        self._cells: dict[str, Cells] = {}
        self._calendar_as_dates()

    @classmethod
    def read(cls, path: Path, keys: Sequence[str], root: Path | None = None, trusted: bool = False) -> "Sheet":
        """Its header has one of the `keys`."""
        return cls(path, *read_named_rows(path, lambda found: bool({*found} & {*keys}), keys[0]), root, trusted)

    def _calendar_as_dates(self) -> None:
        """A year, a month and a day are one date. Two of them are nothing."""
        parts: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
        for key, name in self.names.items():
            if (column := time_column(name)) and column.calendar not in ("", "week") and column.event < OTHER:
                parts[tuple(word for word in column.family if word != column.calendar)][column.calendar] = key
        self._calendar = {key for keys in parts.values() if len(keys) > 1 for key in keys.values()}
        for words, keys in ((words, keys) for words, keys in parts.items() if len(keys) == 3):
            name = f"{' '.join(words)} date (year/month/day)".strip()
            self.names[column_key(name)] = name
            for row in (row for row in self.rows if row.keys() >= {*keys.values()}):
                row[column_key(name)] = "-".join(
                    row[keys[part]].removesuffix(".0") for part in ("year", "month", "day")
                )

    @cached_property
    def session_key(self) -> str:
        """A column such as ``visit`` or ``wave`` counts only where someone has several rows."""
        repeats = len({row.get(self.participant_key) for row in self.rows}) < len(self.rows)
        return next((key for key in (VISIT_KEYS if repeats else SESSION_KEYS) if key in self.names), "")

    def by_participant(self, participant_of: Callable[[str], str]) -> dict[str, list[Row]]:
        rows = defaultdict(list)
        for row in self.rows:
            rows[participant_of(row.get(self.participant_key, ""))].append(row)
        return dict(rows)

    def by_session(self, rows: Sequence[Row], sessions: Sequence[str]) -> list[tuple[str, Row]]:
        session_of = session_matcher(sessions)
        return [(name, row) for row in rows if (name := session_of(row.get(self.session_key, "")))]

    def columns(self, labels: Sequence[str] = ()) -> list[TimeColumn]:
        found = (time_column(name, tuple(labels)) for key, name in self.names.items() if key not in self._calendar)
        return [column for column in found if column]

    def readings(self, rows: Sequence[Row], sessions: Sequence[str], only_two: bool = False) -> Iterator[Reading]:
        """Of one participant's `rows`. With `only_two` sessions in the study, an interval need not name them."""
        if self.session_key and (own := self.by_session(rows, sessions)):
            yield from self.row_readings(own)
        if self.participant_key and len(rows) == 1:
            yield from self._column_readings(rows[0], sessions, only_two)

    def row_readings(self, rows: Sequence[tuple[str, Row]]) -> Iterator[Reading]:
        """`rows` has each one's session."""
        for column in self.columns():
            between_two = len(rows) == 2 and not {"since", "from", "after", "post"} & {*column.family}
            if (
                column.event < OTHER
                and column.kind != "birth"
                and (not column.doubtful or self._trusted or between_two)
            ):
                yield self.reading([(session, column, row) for session, row in rows])

    def _column_readings(self, row: Row, sessions: Sequence[str], only_two: bool) -> Iterator[Reading]:
        numbers = {visit_number(name): name for name in sessions}
        first = next((name for name in sessions if planned_days(name[4:]) == 0), numbers.get(1))
        families = defaultdict(list)
        for column in self.columns(sessions):
            families[column.kind, column.family].append(column)
        for (kind, _), columns in families.items():
            keys = {key for column in columns for key in column.sessions}
            # Columns that count from 1 don't name sessions that count from 0.
            named: Mapping[Any, str] = {} if 0 in numbers and 0 not in keys else numbers
            named = {**named, **{name: name for name in sessions}}
            if kind == "interval" and columns[0].event < OTHER:
                yield self._chained(columns, row, named, sessions if only_two else ())
            elif keys and kind != "birth":
                own = {named[each.sessions[0]]: each for each in columns if each.sessions and each.sessions[0] in named}
                if first and (bare := [each for each in columns if not each.sessions]):
                    own.setdefault(first, bare[0])
                if own:
                    yield self.reading([(session, column, row) for session, column in own.items()])

    def _chained(
        self, columns: Sequence[TimeColumn], row: Row, named: Mapping[SessionKey, str], pair: Sequence[str]
    ) -> Reading:
        """Times from the intervals between sessions, also by way of one that has no scan."""
        ends = {each.name: each.sessions or tuple(pair) for each in columns if each.sessions or pair}
        found = self.reading([(each.name, each, row) for each in columns if each.name in ends], columns[0])
        links = {tuple(named.get(key, key) for key in ends[name]): name for name in found.days if found.days[name] > 0}
        days, sources = {start: 0.0 for start, _ in list(links)[:1]}, dict[SessionKey, str]()
        for _ in links:
            for (start, end), name in links.items():
                if (start in days) != (end in days):
                    days.setdefault(end, days.get(start, 0) + found.days[name])
                    days.setdefault(start, days[end] - found.days[name])
                    sources = dict.fromkeys((start, end), found.sources[name]) | sources
        own = [name for name in named.values() if name in days]
        return replace(found, days={name: days[name] for name in own}, sources={name: sources[name] for name in own})

    def reading(self, cells: Sequence[tuple[str, TimeColumn, Row]], first: TimeColumn | None = None) -> Reading:
        """Each of the `cells` is a session, and the column and row that hold its time."""
        found, steps, whole = Reading(first or cells[0][1]), [], {}
        for session, column, row in cells:
            if (cell := row.get(column_key(column.name))) is None:
                continue
            read, name = self.cells(column), column.name if column.sessions else column_key(column.name)
            if read.unusable:
                said = found.faults if "sidecar" in read.unusable else found.doubts
                said.append(f"{self.path}: {column.name} {read.unusable}")
            elif cell in read.faults:
                said = found.doubts if column.kind == "age" else found.faults
                said.append(f"{self.path}: in {column.name}, {cell!r}{read.faults[cell]}")
            elif cell in read.days:
                if abs(found.days.setdefault(session, read.days[cell]) - read.days[cell]) > (column.kind == "date"):
                    found.faults.append(f"{self.path} gives {session} two values of {name}. Keep one row a session.")
                found.dates |= {session: read.dates[cell]} if read.dates else {}
            elif cell in read.rough:
                found.rough[session] = read.rough[cell]
                if cell in read.whole and len(read.whole) < _FEW_AGES:
                    whole[session] = read.rough[cell]
            found.sources[session] = f"{name} in {self.path.name}"
            steps.append(read.step)
        found.days |= whole if found.days else {}
        return replace(found, step=min(steps, default=1.0))

    def cells(self, column: TimeColumn) -> Cells:
        """The whole column is read at once: one date can settle the order of day and month for all."""
        if (key := column_key(column.name)) not in self._cells:
            cells = dict.fromkeys(row[key] for row in self.rows if key in row)
            read = read_cells(column, cells) if column.kind == "date" else None
            if cells and (read is None or read.faults):
                read = read_cells(column, cells, self._described.get(key))
            if read and column.kind == "age" and (span := self._longest_span(key, read)) > _MOST_YEARS_OF_AGE:
                read = Cells(unusable=f"rises by {span:.0f} years in one person. Name its unit, as in age_months.")
            self._cells[key] = read or Cells()
        return self._cells[key]

    def _longest_span(self, key: str, read: Cells) -> float:
        ages, known = defaultdict(list), read.days | read.rough
        for row in (row for row in self.rows if row.get(key) in known):
            ages[row.get(self.participant_key)].append(known[row[key]] / DAYS_PER_YEAR)
        return max((max(own) - min(own) for own in ages.values()), default=0)

    @cached_property
    def _described(self) -> dict[str, Mapping[str, Any]]:
        with suppress(InputError):
            if self._root:
                found = read_sidecars(self._root, self.path)
                return {column_key(name): each for name, each in found.items() if isinstance(each, dict)}
        return {}

    def ages(self, rows: Sequence[Row], sessions: Sequence[str], dates: Sequence[float]) -> list[float]:
        """Any of the participant's ages during the study, in years. `dates` are those of visits, in days."""
        found: dict[tuple[str, bool], list[float]] = defaultdict(list)
        for column in self.columns(() if self.session_key else sessions):
            if column.kind in ("age", "date", "birth") and (column.event < OTHER or column.sessions):
                read, cells = self.cells(column), [row.get(column_key(column.name), "") for row in rows]
                days = [each[cell] for cell in cells for each in (read.days, read.rough) if cell in each]
                found[column.kind, column.kind == "age" and column.event == OTHER] += days
        lived = [day - born for born in found["birth", False][:1] for day in found["date", False] or dates]
        ages = found["age", False] or [each for each in lived if 0 < each < 3 * LONGEST_DAYS] or found["age", True]
        return [each / DAYS_PER_YEAR for each in ages]
