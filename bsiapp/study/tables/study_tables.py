"""The tables that speak of a study's participants and sessions: the dataset's own, and the user's `--visits`."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path

from bsiapp.bids.tables import Row, label_matcher
from bsiapp.common.errors import InputError
from bsiapp.common.words import some

from .session_labels import prefixed
from .times.columns import OTHER
from .times.sheet import PARTICIPANT_KEYS, SESSION_KEYS, Sheet, session_matcher

_MOST_FAULTS = 10


def _present(path: Path) -> bool:
    """A link whose content was never fetched must be named, and not passed over."""
    return path.exists() or path.is_symlink()


class StudyTables:
    """Of the dataset at `root`, each read once. `others` has the sessions of participants that have no folder there."""

    def __init__(
        self, root: Path, given: Sheet | None = None, others: Mapping[str, Collection[str]] | None = None
    ) -> None:
        self.root, self._others = root, others or {}
        self.given = given
        self.other_labels = {name.removeprefix("ses-") for own in self._others.values() for name in own}
        self._own: dict[Path, Sheet | InputError] = {}

    @cached_property
    def _participants(self) -> set[str]:
        return {path.name for path in self.root.glob("sub-*")} | self._others.keys()

    @cached_property
    def participant_of(self) -> Callable[[str], str]:
        """The participant that a cell names, known or not."""
        match = label_matcher("sub", self._participants)
        return lambda cell: match(cell) or prefixed("sub", cell)

    @cached_property
    def _shared(self) -> tuple[list[tuple[Sheet, dict[str, list[Row]]]], dict[Path, str]]:
        names = [self.root / "sessions.tsv", self.root / "participants.tsv"]
        paths = [*filter(_present, names)] or sorted(self.root.glob("[!.]*participants.tsv"))[:1]
        sheets, unread = [self.given] if self.given else [], {}
        for path in paths:
            try:
                sheets.append(Sheet.read(path, PARTICIPANT_KEYS, self.root))
            except InputError as error:
                unread[path] = str(error)
        return [(sheet, sheet.by_participant(self.participant_of)) for sheet in sheets], unread

    @property
    def shared(self) -> list[tuple[Sheet, dict[str, list[Row]]]]:
        """The tables of all participants that can be read, the user's first, with each participant's rows."""
        return self._shared[0]

    @property
    def unread(self) -> dict[Path, str]:
        """What is wrong with the other such tables."""
        return self._shared[1]

    def sheets(self, participant: str) -> tuple[list[tuple[Sheet, list[Row]]], dict[Path, str]]:
        """Each table with the participant's rows: the user's, their own sessions.tsv, and the shared ones.

        Also what is wrong with those that can't be read.
        """
        found = [(sheet, rows[participant]) for sheet, rows in self.shared if participant in rows]
        unread, folder = dict(self.unread), self.root / participant
        for path in (folder / f"{participant}_sessions.tsv", folder / "sessions.tsv"):
            if path not in self._own and _present(path):
                try:
                    self._own[path] = Sheet.read(path, SESSION_KEYS, self.root)
                except InputError as error:
                    self._own[path] = error
            if isinstance(own := self._own.get(path), Sheet):
                found.insert(bool(found) and found[0][0] is self.given, (own, own.rows))
            elif own:
                unread[path] = str(own)
        return found, unread

    def scan_sheets(self, participant: str, sessions: Sequence[str]) -> tuple[list[Sheet], list[str]]:
        """The participant's scans.tsv files, the most general first; and what is wrong with the unreadable ones."""
        folder, sheets, unread = self.root / participant, [], []
        paths = [folder / name / f"{participant}_{name}_scans.tsv" for name in sessions]
        for path in filter(_present, [folder / f"{participant}_scans.tsv", *paths]):
            try:
                sheets.append(Sheet.read(path, ["filename"], self.root))
            except InputError as error:
                unread.append(str(error))
        return sheets, unread

    def check_given(self) -> list[str]:
        """Refuse a `--visits` file with any mistake in its times, and return notes on what it holds in vain."""
        if not self.given or not self.given.rows:
            return []
        sheet, rows = self.shared[0]
        if not rows.keys() & self._participants:
            example = min(self._participants, default="sub-01")
            raise InputError(f"{sheet.path} names none of the participants, such as {example}. Check its labels.")
        if not all(sheet.participant_key in row for row in sheet.rows if len(row) > 1):
            raise InputError(f"{sheet.path} has a row without {sheet.participant_key}. Fill it in.")
        faults, unknown = list[str](), list[str]()
        for participant, own in rows.items():
            sessions = sorted({*self.sessions(participant)})
            faults += [fault for each in sheet.readings(own, sessions) for fault in each.faults]
            session_of, labels = session_matcher(sessions), [row.get(sheet.session_key) for row in own]
            if participant not in self._participants:
                unknown += [participant] * any(len(row) > 1 for row in own)
            else:
                unknown += [f"{participant} {label}" for label in labels if label and not session_of(label)]
                unknown += [f"{participant} without a session"] * (labels.count(None) > 1)
        if faults := list(dict.fromkeys(faults)):
            raise InputError("\n  ".join(faults[:_MOST_FAULTS]))
        return list(self._given_notes(sheet, unknown))

    def _given_notes(self, sheet: Sheet, unknown: Sequence[str]) -> Iterator[str]:
        if unknown:
            yield f"{sheet.path} lists what the study lacks, so check its spelling: {some(unknown)}."
        columns = sheet.columns(() if sheet.session_key else ("ses-1",))
        if not any(each.event < OTHER and (sheet.session_key or each.sessions) for each in columns):
            yield (
                f"{sheet.path} gives no times. Those need a column session_id, and one such as days, months, years or "
                "scan_date."
            )

    def sessions(self, participant: str) -> list[str]:
        return [*(path.name for path in (self.root / participant).glob("ses-*")), *self._others.get(participant, ())]

    def scans(self, participant: str, sessions: Collection[str]) -> dict[str, list[Path]]:
        """For their sidecars, where no scan has been chosen."""
        return {name: sorted((self.root / participant / name / "anat").glob("*_T1w.*")) for name in sessions}
