"""The one reader of a study's tables: each column's role, whose visit a row is, and which cells are missing."""

import math
import re
import shlex
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

from bsiapp.bids.sidecars import read_sidecars
from bsiapp.bids.tables import Table, column_key, label_matcher, loose_label, numbers, read_table
from bsiapp.common.errors import InputError, UsageError

from .session_labels import visit_number

FREESURFER = r"measure:[a-z]+(_mm2)?|[lr]h\.[\w.]+\.(volume|area|thickness(std|\.t1)?|\w+curv|\w+ind)"
# For each role, the names that it goes by. The first is its own, and leaves no doubt.
ROLES = {
    "participant_id": [
        "participant_id",
        "(participant|subject|subj|sub|patient)(_?id|_label)?",
        "fsid_base|ptid|r?id",
        FREESURFER,
    ],
    "session_id": [
        "session_id",
        "session(_label)?|ses_id",
        "viscode2?|visit(_?(id|code|number))?|time_?point|wave",
        "ses|fsid|mri?_id",
    ],
    "method": ["method", "tool|pipeline"],
    "region": ["region", "roi|structure"],
    "value": ["volume_ml", "(volume|vol|thickness|area|value)(_(ml|cm3|cc|mm3|mm2|mm))?"],
}
_OF_A_VISIT = (r"(?P<when>.+)\.long\.(?P<who>.+)", r"(?P<who>sub-[^_]+)_(?P<when>ses-[^_.]+).*")  # the last counts
_MEANS_MISSING = r"(?i)\W*(missing|unknown|n/?a\b|not (available|applicable|done|collected|reported|known|recorded))"

Rows = Sequence[int]


@lru_cache(65536)
def plain(name: str) -> str:
    """A column's key without brackets and powers, as in ``Volume (mm^3)``."""
    return column_key(re.sub(r"[()\[\]]", " ", name.replace("^", ""))).strip("_")


def named_for(role: str, keys: Collection[str]) -> list[str]:
    """Those of the `keys` that may have this role, the likeliest first."""
    return [key for pattern in ROLES[role] for key in keys if re.fullmatch(pattern, plain(key))]


@lru_cache(256)
def session_matcher(sessions: tuple[str, ...]) -> Callable[[str], str]:
    """As `label_matcher`; and 2 or W2 is also ``ses-wave2``."""
    exact, counts = label_matcher("ses", sessions), [visit_number(name) for name in sessions]
    counted: dict[int | None, str]
    counted = {n: name for name, n in zip(sessions, counts, strict=True) if n is not None and counts.count(n) == 1}
    return cache(lambda cell: exact(cell) or ("" if cell.startswith("ses-") else counted.get(visit_number(cell), "")))


@dataclass(eq=False)
class Sheet(Table):
    """A table of participants or visits, whose sidecars are under `root`. Its rows are numbered from 0.

    `missing` has the words of `--missing-values`, and `chosen` the columns that the user gave a role, where `flag` lets
    them. All rows of one with an `owner` are that participant's.
    """

    root: Path | None = None
    missing: Collection[str] = ()
    owner: str = ""
    flag: str = ""
    chosen: Mapping[str, str] = field(default_factory=dict)
    _columns: dict[str, list[str]] = field(default_factory=dict, init=False)
    _values: dict[str, dict[str, float]] = field(default_factory=dict, init=False)

    @classmethod
    def read(cls, path: Path, leading: str = "participant_id", fewest: int = 1, **options: Any) -> Self:
        """Its header has a column with the `leading` role, or of that name. A row fills the `fewest` cells."""
        name, flag = options.get("chosen", {}).get(leading, leading), options.get("flag")
        table = read_table(
            path,
            lambda keys: plain(name) in map(plain, keys) or (name in ROLES and bool(named_for(name, keys))),
            name + f", or the column of {flag} {leading}=COLUMN" * bool(flag),
            fewest,
        )
        return cls(table.path, table.names, table.cells, table.lines, **options)

    def named(self, name: str) -> str:
        """The key of the column that the user has named."""
        for key in (key for key in self.names if plain(key) == plain(name)):
            return key
        raise UsageError(f"{self.path} has no column {name}, but {', '.join(self.names.values())}. Mend {self.flag}.")

    def role(self, role: str, serves: Callable[[str], bool] = bool) -> str:
        """The key of the column that has it, if any. Several that `serve` must sort the rows alike."""
        if role in self.chosen:
            return self.named(self.chosen[role])
        found = named_for(role, [key for key in self.names if plain(key) not in map(plain, self.chosen.values())])
        if found and plain(found[0]) == ROLES[role][0]:
            return found[0]
        first, *others = list(filter(serves, found)) or [""]
        for other in others:
            within = [self.who] if role == "session_id" else []
            own, theirs, both = (
                len({*zip(*within, *map(self.cells.__getitem__, keys), strict=True)})
                for keys in ([first], [other], [first, other])
            )
            # A column that numbers the rows is no rival.
            if role == "value" or not (own == theirs == both or theirs == len(self.lines)):
                names = [self.names[key] for key in (first, other)]
                flags = " or ".join(f"{self.flag} {shlex.quote(f'{role}={name}')}" for name in names)
                remedy = f"Give {flags}" if self.flag else f"Name the right one {role}"
                raise InputError(f"In {self.path}, both {' and '.join(names)} could be the {role}. {remedy}.")
        return first

    @cached_property
    def participant_key(self) -> str:
        return "" if self.owner else self.role("participant_id")

    @cached_property
    def session_key(self) -> str:
        """A column such as ``visit`` or ``SES`` counts only if it tells someone's rows apart."""

        def serves(key: str) -> bool:
            filled = {(name, cell) for name, cell in zip(self.who, self.cells[key], strict=True) if cell}
            evident = key.startswith("session") or any(cell.startswith("ses-") for _, cell in filled)
            return evident or len(filled) > len({name for name, _ in filled})

        return self.role("session_id", serves)

    @cached_property
    def _parts(self) -> dict[str, re.Match[str]]:
        """Of the labels, if all name a visit, as ``sub-01_ses-1`` and FreeSurfer's ``VISIT.long.BASE`` do."""
        labels = {*self.cells.get(self.participant_key, ())} - {""}
        found = {each: m for each in labels for form in _OF_A_VISIT if (m := re.fullmatch(form, Path(each).name))}
        return found if len(found) == len(labels) else {}

    def _labels(self, part: str) -> list[str]:
        return [label and self._parts[label][part] for label in self.cells[self.participant_key]] if self._parts else []

    @cached_property
    def who(self) -> list[str]:
        """Each row's participant, as typed."""
        return self._labels("who") or self.cells.get(self.participant_key) or [self.owner] * len(self.lines)

    @cached_property
    def when(self) -> list[str]:
        """Each row's session, as typed. It is empty in a row for the whole participant."""
        return self.cells.get(self.session_key) or self._labels("when") or [""] * len(self.lines)

    @cached_property
    def has_sessions(self) -> bool:
        return any(self.when)

    def by_participant(self, participant_of: Callable[[str], str], known: Collection[str]) -> dict[str, list[int]]:
        """Only the `known` may have labels that differ in nothing but case or padding."""
        names, rows = {each: participant_of(each) for each in {*self.who} - {""}}, defaultdict(list)
        seen: dict[str, str] = {}
        for row in (row for row, label in enumerate(self.who) if label):
            rows[names[self.who[row]]].append(row)
        for name, own in rows.items():
            if (other := seen.setdefault(loose_label("sub", name), name)) != name and not {name, other} <= {*known}:
                raise InputError(
                    f"{self.place(own[0])}: {name} differs only in case or padding from {other}, in line "
                    f"{self.lines[rows[other][0]]}. Give one person one label, and two people labels that differ more."
                )
        return dict(rows)

    def by_session(self, rows: Rows, sessions: Iterable[str]) -> list[tuple[str, int]]:
        session_of = session_matcher(tuple(sessions))
        return [(name, row) for row in rows if self.when[row] and (name := session_of(self.when[row]))]

    def described(self, key: str) -> Mapping[str, Any]:
        """What the sidecars say of a column."""
        return self._sidecars.get(key, {})

    @cached_property
    def _sidecars(self) -> dict[str, Mapping[str, Any]]:
        with suppress(InputError):
            found = read_sidecars(self.root, self.path) if self.root else {}
            return {column_key(name): each for name, each in found.items() if isinstance(each, dict)}
        return {}

    def column(self, key: str) -> list[str]:
        """Its cells, in which a code that was declared missing is empty."""
        if key not in self._columns:
            cells = self.cells.get(key) or [""] * len(self.lines)
            parts = (word.rpartition("=") for word in self.missing)
            codes = {code.casefold() for name, _, code in parts if plain(name) in ("", plain(key))}
            if codes := codes | {str(code).casefold() for code in _declared_missing(self.described(key))}:
                same = {*filter(math.isfinite, numbers(codes).values())}
                gone = {text for text, n in self.numbers({*cells}).items() if text.casefold() in codes or n in same}
                cells = ["" if text in gone else text for text in cells]
            self._columns[key] = cells
        return self._columns[key]

    def values(self, key: str) -> dict[str, float]:
        """The number that each text in a column is, or NaN."""
        if key not in self._values:
            self._values[key] = self.numbers({*self.column(key)} - {""})
        return self._values[key]

    def place(self, row: int) -> str:
        return f"{self.path}{f', line {self.lines[row]}' * bool(self.lines[row])}"


def _declared_missing(described: Mapping[str, Any]) -> list[Any]:
    """In BIDS's ``Levels``, or in Neurobagel's ``MissingValues``."""
    parts = (described.get(name) for name in ("Levels", "Annotations"))
    levels, notes = (each if isinstance(each, dict) else {} for each in parts)
    meanings = {code: each.get("Description") if isinstance(each, dict) else each for code, each in levels.items()}
    listed = [code for each in (described, notes) if isinstance(own := each.get("MissingValues"), list) for code in own]
    return listed + [code for code, meaning in meanings.items() if re.match(_MEANS_MISSING, str(meaning))]


class Cell(NamedTuple):
    """A value, which knows where it stands."""

    sheet: Sheet
    key: str
    row: int

    @property
    def text(self) -> str:
        return self.sheet.column(self.key)[self.row]

    @property
    def number(self) -> float:
        return self.sheet.values(self.key)[self.text]

    @property
    def place(self) -> str:
        """As the output may tell it."""
        return self.sheet.place(self.row).replace(str(self.sheet.path), self.sheet.path.name, 1)

    def __str__(self) -> str:
        return f"{self.sheet.place(self.row)}: {self.sheet.names[self.key]} {self.text!r}"
