"""Finding each participant's visits and T1-weighted scans."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ..bids.paths import read_json
from ..bids.session import Session
from ..bids.sidecars import entities
from ..bids.tables import label_matcher
from ..common.errors import DatasetError, InputError, SelectionError, UsageError
from ..record.model import Inputs, Stored
from ..study.tables.exclusions import Listed
from ..study.tables.given import Given
from ..study.tables.schedule import Schedule
from ..study.tables.session_labels import natural_key, prefixed
from ..study.tables.study_tables import StudyTables
from ..study.tables.visit import Visit
from .choice import SUFFIXES, choose_scans, passes, read_filters

MOST_SCANS = 200
_SCAN = rf"sub-.*_({'|'.join(SUFFIXES)})\.nii(\.gz)?"

Say = Callable[[str], None]


@dataclass(frozen=True)
class Dataset:
    """A raw dataset, the user's selection in it, and the user's own tables.

    One that was made from `--scans` has the `originals` of its files, by their names; and the `faults` for
    which some participants have none.
    """

    root: Path
    sessions: tuple[str, ...] = ()
    filters: dict[str, Any] = field(default_factory=dict)
    validate: bool = True
    given: Given = field(default_factory=Given)
    originals: Mapping[str, Path] | None = None
    faults: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def open(
        cls,
        root: Path,
        session_labels: Sequence[str] | None = None,
        filter_file: Path | None = None,
        validate: bool = True,
        session_order: Sequence[str] | None = None,
        visits_file: Path | None = None,
        exclude_file: Path | None = None,
        output: Path | None = None,
        missing_values: Sequence[str] = (),
    ) -> "Dataset":
        """`output` may remember the order, the visits, the exclusions and the codes."""
        if not root.is_dir():
            raise DatasetError(f"{root} is not a folder. Give the top folder of a BIDS dataset.")
        description = root / "dataset_description.json"
        if validate and not description.exists():
            raise DatasetError(
                f"{root} has no dataset_description.json. "
                "Give the top folder of a BIDS dataset, or pass --skip-bids-validator."
            )
        if validate and not {"Name", "BIDSVersion"} <= read_json(description, DatasetError).keys():
            raise DatasetError(f"{description} lacks Name or BIDSVersion. Add them, or pass --skip-bids-validator.")
        sessions, order = (
            tuple(prefixed("ses", n) for n in labels or ()) for labels in (session_labels, session_order)
        )
        present = {path.name for path in root.glob("sub-*/ses-*")} if sessions or order else set()
        if missing := sorted(set(sessions) - present):
            raise SelectionError(f"{root} has no {', '.join(missing)}. Check --session-label.")
        if missing := sorted(set(order) - present):
            raise UsageError(f"{root} has no {', '.join(missing)}. Check --session-order.")
        if len(set(order)) < len(order):
            raise UsageError("--session-order names a session twice. Name each once, from the first to the last.")
        filters = read_filters(filter_file) if filter_file else {}
        return cls(
            root.absolute(),
            sessions,
            filters,
            validate,
            Given.of(output, visits_file, exclude_file, order, missing_values),
        )

    @property
    def home(self) -> Path | None:
        """Its folder, if that outlasts the run."""
        return self.root if self.originals is None else None

    @cached_property
    def tables(self) -> StudyTables:
        return StudyTables(self.root, self.given.visits, missing=self.given.missing, stated=self.given.stated)

    @cached_property
    def schedule(self) -> Schedule:
        return Schedule(self.tables, self.given.order)

    @cached_property
    def _exclusions(self) -> dict[str, list[Listed]]:
        found = defaultdict(list)
        for each in (each for each in self.given.listed if each.excludes):
            found[self.tables.participant_of(each.participant)].append(each)
        return dict(found)

    def check_lists(self) -> list[str]:
        """Refuse faulty `--visits` and `--exclude` files at once, and return notes on what they list in vain."""
        unknown = [
            str(each)
            for participant, own in self._exclusions.items()
            for each in own
            if not self._named(participant, each, self.files(participant))
        ]
        note = f"{self.given.exclude} lists what has no T1w scan, so check its spelling: {', '.join(unknown)}."
        return self.given.checked(self.tables) + [note] * bool(unknown)

    def participants(self, labels: Sequence[str] | None = None) -> list[str]:
        """The ``sub-X`` names that `labels` select; all where there are none."""
        present = {path.name for path in self.root.glob("sub-*") if path.is_dir()}
        chosen = {prefixed("sub", label) for label in labels} if labels else present
        if not chosen:
            raise SelectionError(f"{self.root} has no sub-* folders. Give the top folder of a BIDS dataset.")
        if missing := sorted(chosen - present):
            raise SelectionError(f"{self.root} has no {', '.join(missing)}. Check --participant-label.")
        return sorted(chosen, key=natural_key)

    def visits(self, participant: str, say: Say = lambda _: None, stored: Stored | None = None) -> list[Visit]:
        """The participant's sessions that have a scan, from the first to the last."""
        found = self.scans(participant, say)
        if self.validate:
            self._check_names([path for paths in found.values() for path in paths])
        return self.schedule.visits(participant, self.chosen(participant, found, say), stored)

    def chosen(self, participant: str, found: Mapping[str, list[Path]], say: Say = lambda _: None) -> list[Session]:
        """Of the scans that were `found`, those to be measured."""
        _check_files(self.root / participant, [path for paths in found.values() for path in paths])
        scans, choices = choose_scans(self.root, found)
        for session in sorted(found.keys() - scans.keys()):
            say(f"{session} has no scan of the others' kind, and is left out")
        return [Session(name, tuple(paths), choice=choices.get(name, "")) for name, paths in scans.items()]

    def scans(self, participant: str, say: Say = lambda _: None, like: Inputs | None = None) -> dict[str, list[Path]]:
        """All the selected T1-weighted scans of each session that has any; or those selected `like` some inputs."""
        if participant in self.faults and not self.is_excluded(participant):
            raise InputError(self.faults[participant])
        paths, filters = self.files(participant), (like.filters or {}) if like else self.filters
        for sessions in filter(None, [self.sessions, like.sessions if like else ()]):
            paths = [path for path in paths if _session(path) in sessions]
        paths = [path for path in paths if passes(filters, path.relative_to(self.root))]
        paths = [path for path in paths if entities(path).get("part", "mag") == "mag"]
        listed = {_session(path) for path in paths}
        for each in self._exclusions.get(participant, ()):
            if named := self._named(participant, each, paths):
                say(f"{each} is left out: {each.why}")
                paths = [path for path in paths if path not in named]
        found: dict[str, list[Path]] = defaultdict(list)
        for path in paths:
            found[_session(path)].append(path)
        if participant in found and len(found) > 1:
            say(f"{found.pop(participant)[0].name} is in no session, and is left out")
        for folder in sorted((self.root / participant).glob("ses-*/")):
            if folder.name not in listed and (not self.sessions or folder.name in self.sessions):
                say(f"{folder.name} has no usable T1w scan, and is left out")
        return dict(found)

    def excludes(self, participant: str, session: str, scan: Path) -> bool:
        """Whether `--exclude` names that scan, which need not be there."""
        person, visit = label_matcher("sub", [participant]), label_matcher("ses", [session])
        listed = (each for each in self.given.listed if each.excludes and person(each.participant))
        return any(not each.session or (visit(each.session) and each.names(scan)) for each in listed)

    def is_excluded(self, participant: str) -> bool:
        return any(not each.session for each in self._exclusions.get(participant, ()))

    def files(self, participant: str) -> list[Path]:
        """Only this participant's are listed, so no other file can get in the way. A link may lack its content."""
        folder = self.root / participant
        places = [each for each in [folder / "anat", *folder.glob("ses-*/anat")] if each.is_dir()]
        return sorted(path for place in places for path in place.iterdir() if re.fullmatch(_SCAN, path.name))

    def _named(self, participant: str, exclusion: Listed, paths: Sequence[Path]) -> list[Path]:
        sessions = [folder.name for folder in (self.root / participant).glob("ses-*")]
        session = label_matcher("ses", sessions)(exclusion.session)
        return [
            path for path in paths if not exclusion.session or (_session(path) == session and exclusion.names(path))
        ]

    def _check_names(self, paths: Sequence[Path]) -> None:
        from bids_validator import BIDSValidator

        for path in paths:
            if not BIDSValidator().is_bids("/" + path.relative_to(self.root).as_posix()):
                raise InputError(f"{path} is not a valid BIDS name. Rename it, or pass --skip-bids-validator.")


def _check_files(folder: Path, scans: Sequence[Path]) -> None:
    if len(scans) > MOST_SCANS:
        raise InputError(
            f"{folder} has {len(scans)} T1w scans, and the limit is {MOST_SCANS}. Choose with --session-label."
        )
    for scan in (scan for scan in scans if scan.with_name(f"{scan.name}.gz") in scans):
        raise InputError(f"{scan} is there both compressed and not. Remove one of the two.")


def _session(scan: Path) -> str:
    """Or the participant, of a scan that is in none."""
    return scan.parent.parent.name
