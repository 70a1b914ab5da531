"""The tables that speak of a study's participants and sessions: the dataset's, `--visits` and `--measures`."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path

from bsiapp.bids.protocol import meaning
from bsiapp.bids.tables import label_matcher
from bsiapp.common.errors import InputError

from .session_labels import label_words, prefixed
from .sheet import Rows, Sheet
from .times.columns import SessionKey, without_sessions
from .times.sheet import TimeSheet, sessions_named

# The name of a column of scanners has one of the first words, and none but those and the second.
_SCANNER = "scanner|(mag(netic)?)?fi?e?ld(streng(th)?)?|tesla|magnet|manufacturers?|vendor|model|station|machine|serial"
_SCANNER += "|site|cent(er|re)"
_BESIDE = "mri?|scan|imaging|magnetic|strength|device|name|id|no|number|type|label|code|make|new|upgraded?"
_BESIDE += "|t|in|b|version|[0-9]+"
_NAMES_A_SCANNER = (
    r"(?i)\d(\.\d+)? ?t(esla)?|(siemens|philips|ge\b|(magnetom.)?(prisma|skyra|trio|avanto)|signa\b|achieva|ingenia).*"
)


def scanner_columns(sheet: Sheet, sessions: tuple[str, ...]) -> dict[str, tuple[str, tuple[SessionKey, ...]]]:
    """By their names or their values: each one's name, and any of the `sessions` in it."""
    found = {}
    for key in sheet.names.keys() - {sheet.participant_key, sheet.session_key}:
        words, own = without_sessions(label_words(sheet.names[key]), sessions)
        telling = [word for word in words if not re.fullmatch(_BESIDE, word)]
        named = bool(telling) and all(re.fullmatch(f"{_SCANNER}|({_SCANNER})({_BESIDE})", word) for word in telling)
        texts = {*sheet.cells[key]} - {""}
        tesla = texts & {"1.5", "1,5"} and texts <= {"1.5", "1,5", "3", "3.0", "3,0"}
        if named or tesla or (texts and all(re.fullmatch(_NAMES_A_SCANNER, text) for text in texts)):
            found[key] = "_".join(words), own
    return dict(sorted(found.items()))


def _present(path: Path) -> bool:
    """A link whose content was never fetched must be named, and not passed over."""
    return path.exists() or path.is_symlink()


class StudyTables:
    """Of the dataset at `root`, each read once. `others` has the sessions of participants that have no folder there.

    The user's `given` table outranks the `measured` one, and both the dataset's. `missing` is `--missing-values`.
    The `stated` ones are the dataset's too, and have no file.
    """

    def __init__(
        self,
        root: Path,
        given: TimeSheet | None = None,
        others: Mapping[str, Collection[str]] | None = None,
        missing: Collection[str] = (),
        measured: TimeSheet | None = None,
        stated: Sequence[TimeSheet] = (),
    ) -> None:
        self._stated = stated
        self.root, self.given, self.measured, self._others, self._missing = root, given, measured, others or {}, missing
        self.other_labels = {name.removeprefix("ses-") for own in self._others.values() for name in own}
        self.rows_in = cache(lambda sheet: sheet.by_participant(self.participant_of, self.participants))
        self._read, self._scanner_columns = cache(self._sheet), cache(scanner_columns)

    @cached_property
    def participants(self) -> set[str]:
        return {path.name for path in self.root.glob("sub-*")} | self._others.keys()

    @cached_property
    def participant_of(self) -> Callable[[str], str]:
        """The participant that a cell names, known or not."""
        match = label_matcher("sub", self.participants)
        return lambda cell: match(cell) or prefixed("sub", cell)

    def _sheet(self, path: Path, leading: str = "participant_id", owner: str = "") -> TimeSheet | str:
        """Or what is wrong with it."""
        try:
            sheet = TimeSheet.read(path, leading, root=self.root, missing=self._missing, owner=owner)
            _ = self.rows_in(sheet), sheet.when  # its labels may be refused too
        except InputError as error:
            return str(error)
        return sheet

    @cached_property
    def _paths(self) -> list[Path]:
        """Of the dataset's tables of all participants."""
        names = [self.root / "participants.tsv", self.root / "sessions.tsv"]
        paths = [*filter(_present, names)] or sorted(self.root.glob("[!.]*participants.tsv"))[:1]
        return paths + sorted(self.root.glob("phenotype/[!.]*.tsv"))

    def is_phenotype(self, sheet: TimeSheet) -> bool:
        return sheet.path.parent == self.root / "phenotype" and sheet not in (self.given, self.measured)

    def sheets(self, participant: str) -> tuple[list[tuple[TimeSheet, Rows]], dict[Path, str]]:
        """Each table with the participant's rows: the user's, their own sessions.tsv, and the shared ones.

        Also what is wrong with those that can't be read.
        """
        own = [self.root / participant / name for name in (f"{participant}_sessions.tsv", "sessions.tsv")]
        read = {path: self._read(path, "session_id", participant) for path in own if _present(path)}
        read |= {path: self._read(path) for path in self._paths}
        sheets = (
            each for each in (self.given, self.measured, *self._stated, *read.values()) if isinstance(each, TimeSheet)
        )
        found = [(sheet, rows) for sheet in sheets if (rows := self.rows_in(sheet).get(participant))]
        return found, {path: each for path, each in read.items() if isinstance(each, str)}

    @property
    def shared(self) -> list[TimeSheet]:
        """The tables of all participants that can be read."""
        sheets = self.given, self.measured, *self._stated, *map(self._read, self._paths)
        return [each for each in sheets if isinstance(each, TimeSheet)]

    def scan_sheets(self, participant: str, sessions: Sequence[str]) -> tuple[list[TimeSheet], list[str]]:
        """The participant's scans.tsv files, the most general first; and what is wrong with the unreadable ones."""
        folder = self.root / participant
        paths = [folder / f"{participant}_scans.tsv", *(folder / s / f"{participant}_{s}_scans.tsv" for s in sessions)]
        read = [self._sheet(path, "filename", participant) for path in paths if sessions and _present(path)]
        return [each for each in read if isinstance(each, TimeSheet)], [each for each in read if isinstance(each, str)]

    def scanners(
        self, participant: str, sessions: Sequence[str], only: TimeSheet | None = None
    ) -> dict[str, dict[str, str]]:
        """By session, what each column that tells of the scanner means. Its table has a row or a column for each."""
        found: dict[str, dict[str, str]] = {session: {} for session in sessions}
        for sheet, rows in (each for each in self.sheets(participant)[0] if only in (None, each[0])):
            keys = self._scanner_columns(sheet, () if sheet.has_sessions else tuple(sessions))
            named = sessions_named(sessions, [each for _, own in keys.values() for each in own]) if keys else {}
            for key, (name, own) in keys.items():
                in_name = [(named[each], rows[0]) for each in own if each in named]
                for session, row in sheet.by_session(rows, sessions) or in_name:
                    if text := sheet.column(key)[row]:
                        found[session].setdefault(name, meaning(name, text))
        return found

    def sessions(self, participant: str) -> list[str]:
        return [*(path.name for path in (self.root / participant).glob("ses-*")), *self._others.get(participant, ())]

    def scans(self, participant: str, sessions: Collection[str]) -> dict[str, list[Path]]:
        """For their sidecars, where no scan has been chosen."""
        return {name: sorted((self.root / participant / name / "anat").glob("*_T1w.*")) for name in sessions}
