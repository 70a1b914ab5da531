"""Finding each participant's visits and T1-weighted scans."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import DatasetError, InputError, SelectionError, UsageError
from .kinds import comparable
from .order import contradiction, in_order
from .paths import read_json
from .session_labels import natural_key
from .sidecars import entities
from .timing import Time, visit_times

MOST_SCANS = 200
_SUFFIXES = ["T1w", "UNIT1"]
_EXTENSIONS = [".nii", ".nii.gz"]


@dataclass(frozen=True)
class Visit:
    """One session (``ses-Y``) and its runs. Nothing but the alphabet puts it after the sessions `guessed_after`."""

    session: str
    scans: tuple[Path, ...]
    time: Time | None
    guessed_after: tuple[str, ...] = ()


def prefixed(prefix: str, label: str) -> str:
    return f"{prefix}-{re.sub(f'^(?i:{prefix})-', '', label)}"


@dataclass(frozen=True)
class Dataset:
    """A raw dataset and the user's selection in it."""

    root: Path
    sessions: tuple[str, ...] = ()
    filters: dict[str, Any] = field(default_factory=dict)
    validate: bool = True
    order: tuple[str, ...] = ()

    @classmethod
    def open(
        cls,
        root: Path,
        session_labels: Sequence[str] | None = None,
        filter_file: Path | None = None,
        validate: bool = True,
        session_order: Sequence[str] | None = None,
    ) -> "Dataset":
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
        return cls(root.absolute(), sessions, _read_filters(filter_file) if filter_file else {}, validate, order)

    @property
    def is_bids(self) -> bool:
        """The group level can do without one, given a table of measures."""
        return (self.root / "dataset_description.json").exists() or any(self.root.glob("sub-*/"))

    def participants(self, labels: Sequence[str] | None = None) -> list[str]:
        """The ``sub-X`` names that `labels` select; all where there are none."""
        present = {path.name for path in self.root.glob("sub-*") if path.is_dir()}
        chosen = {prefixed("sub", label) for label in labels} if labels else present
        if not chosen:
            raise SelectionError(f"{self.root} has no sub-* folders. Give the top folder of a BIDS dataset.")
        if missing := sorted(chosen - present):
            raise SelectionError(f"{self.root} has no {', '.join(missing)}. Check --participant-label.")
        return sorted(chosen, key=natural_key)

    def visits(self, participant: str, say: Callable[[str], None] = lambda _: None) -> list[Visit]:
        """The participant's sessions that have a scan, from the first to the last."""
        found: dict[str, list[Path]] = defaultdict(list)
        for path in self._scans(participant):
            found[path.parent.parent.name].append(path)
        if participant in found and len(found) > 1:
            say(f"{found.pop(participant)[0].name} is in no session, and is left out")
        scans = comparable(found)
        for folder in sorted((self.root / participant).glob("ses-*/")):
            if folder.name not in scans and (not self.sessions or folder.name in self.sessions):
                say(f"{folder.name} has no usable T1w scan, and is left out")
        _check_files(self.root / participant, [path for paths in found.values() for path in paths])
        times = visit_times(self.root / participant, scans) if len(scans) > 1 else {}
        if pair := contradiction(times, self.order):
            if not times[pair[0]].nominal:
                raise InputError(
                    f"--session-order puts {pair[0]} before {pair[1]}, but {times[pair[0]].source} puts it after. "
                    "Mend one of the two."
                )
            times = {}
        order = in_order(scans, times, self.order)
        return [Visit(name, tuple(scans[name]), times.get(name), guessed) for name, guessed in order.items()]

    def _scans(self, participant: str) -> list[Path]:
        from bids.layout import BIDSLayout, BIDSLayoutIndexer, Query

        # Only this participant's T1-weighted files are indexed, so no other file can get in the way.
        wanted = rf"/{re.escape(participant)}(/ses-[^/]+)?(/anat(/sub-[^/]*_({'|'.join(_SUFFIXES)})\.nii(\.gz)?)?)?$"
        indexer = BIDSLayoutIndexer(ignore=[re.compile(rf"^(?!/$|{wanted})")], index_metadata=False)
        layout = BIDSLayout(self.root, validate=False, indexer=indexer)
        special = {"None": Query.NONE, "*": Query.ANY}
        query = {name: special.get(str(value), value) for name, value in self.filters.items()}
        query.update(suffix=query["suffix"] if query.get("suffix") in _SUFFIXES else _SUFFIXES, extension=_EXTENSIONS)
        paths = sorted(Path(path) for path in layout.get(return_type="filename", invalid_filters="allow", **query))
        paths = [path for path in paths if not self.sessions or path.parent.parent.name in self.sessions]
        paths = [path for path in paths if entities(path).get("part", "mag") == "mag"]
        if self.validate:
            self._check_names(paths)
        return paths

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


def _read_filters(path: Path) -> dict[str, Any]:
    from bids.layout.models import Config

    filters = {key.lower(): value for key, value in read_json(path, UsageError).items()}.get("t1w")
    if not isinstance(filters, dict):
        raise UsageError(f'{path} has no filter for T1w scans. Write one such as {{"t1w": {{"run": 1}}}}.')
    if unknown := sorted(filters.keys() - Config.load("bids").entities.keys()):
        raise UsageError(f"{path}: {', '.join(unknown)} is no BIDS entity. Use full names, such as acquisition.")
    return filters
