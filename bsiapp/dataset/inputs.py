"""What a participant's results would rest on now, and how that differs from what a record rests on."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..bids.protocol import readable_protocol, with_numbered_scanners
from ..bids.session import Session
from ..bids.sharing import nearby
from ..common.settings import PATHS, Settings
from ..images.reading.gradients import coil_files
from ..record.model import ELSEWHERE, Inputs, Record, Source, with_nulls
from ..version import __version__

Checksum = Callable[[Path], str | None]


def sources_of(root: Path, sessions: Sequence[Session], checksum: Checksum) -> dict[str, list[Source]]:
    """Nothing in them depends on where the dataset lies, or on a time."""
    read = {scan: readable_protocol(root, scan) for each in sessions for scan in each.scans}
    protocols = with_numbered_scanners(
        {scan: {"Unreadable": True} if each is None else each for scan, each in read.items()}
    )
    return {
        each.session: [
            Source(scan.relative_to(root).as_posix(), checksum(scan), with_nulls(protocols[scan]))
            for scan in each.scans
        ]
        for each in sorted(sessions, key=lambda each: each.session)
    }


def extras_of(participant: str, sessions: Sequence[Session], settings: Settings, checksum: Checksum) -> str | None:
    """A digest of the user's segmentations, masks of lesions, atlases and coefficients. None if some can't be read."""
    sessions, files = sorted(sessions, key=lambda each: each.session), list[Path]()
    if settings.segmentations or settings.lesion_masks:
        files += _user_masks(participant, sessions, settings)
    if settings.gradient_coefficients:
        files += [Path(settings.gradient_coefficients), *coil_files(settings.gradient_coefficients)]
    if settings.atlas_library:
        files += [path for path in sorted(Path(settings.atlas_library).rglob("[!.]*")) if not path.is_dir()]
    sums = [(path.name, checksum(path)) for path in files]
    return hashlib.sha256(json.dumps(sums).encode()).hexdigest() if all(each for _, each in sums) else None


def _user_masks(participant: str, sessions: Sequence[Session], settings: Settings) -> list[Path]:
    from ..images.reading.label_images import label_table
    from ..images.reading.lesions import lesion_files
    from ..images.reading.segmenters import segmentations_for

    files = []
    if settings.segmentations:
        found = segmentations_for(Path(settings.segmentations), participant, [each.session for each in sessions])
        files += [path for own in found.values() for each in own for path in (*each.files, *each.subregions)]
    if settings.lesion_masks:
        files += [path for each in sessions for path in lesion_files(Path(settings.lesion_masks), participant, each)]
    return files + sorted(set(filter(None, map(label_table, files))))


def portable(settings: Settings, root: Path) -> Settings:
    """With paths from the dataset at `root`, or else only their last names."""
    paths = {name: Path(getattr(settings, name)) for name in PATHS if getattr(settings, name)}
    ways: dict[str, Any] = {name: nearby(path, root) or ELSEWHERE + path.name for name, path in paths.items()}
    return replace(settings, **ways)


def located(settings: Settings, root: Path) -> Settings | None:
    """The inverse of `portable`, if all is found there."""
    paths: dict[str, Any] = {name: str(root / getattr(settings, name)) for name in PATHS if getattr(settings, name)}
    return replace(settings, **paths) if all(Path(path).exists() for path in paths.values()) else None


def differences(old: Inputs, new: Inputs) -> list[str]:
    """In words. What either doesn't know is no difference."""
    said = [f"{session} is new" for session in new.scans if session not in old.scans]
    said += [f"{session} is gone" for session in old.scans if session not in new.scans]
    for session in (each for each in old.scans if each in new.scans and old.scans[each]):
        said += _scan_differences(old.scans[session], new.scans[session])
    if not said:  # scanners are numbered, and masks are found, among the scans that there are
        protocols = {each.path: each.protocol for own in new.scans.values() for each in own}
        known = (each for own in old.scans.values() for each in own if each.protocol is not None)
        said += [f"the sidecar of {each.name} has changed" for each in known if each.protocol != protocols[each.path]]
        if old.extras and new.extras and old.extras != new.extras:
            said.append("its masks, atlases or coefficients have changed")
    return said


def _scan_differences(old: Sequence[Source], new: Sequence[Source]) -> Iterator[str]:
    before, now = ({each.name: each.sha256 for each in own} for own in (old, new))
    yield from (f"{name} is gone" for name in before if name not in now)
    yield from (f"{name} is new" for name in now if name not in before)
    yield from (
        f"{name} was replaced" for name, checksum in now.items() if checksum and checksum != before.get(name, checksum)
    )


def other_making(record: Record, settings: Settings) -> list[str]:
    """Why numbers made now with these `settings` can't stand beside the `record`'s, whatever the scans."""
    old = record.settings
    said = [f"it was measured by bsiapp {record.version or 'of unknown version'}"] * (record.version != __version__)
    flags = [[*each.recipe, f"--seed {each.seed}"] for each in (old, settings)]
    said += [f"it was measured with {flag}" for flag in flags[0] if flag not in flags[1]]
    said += [f"it was measured without {flag}" for flag in flags[1] if flag not in flags[0] and " " not in flag]
    return said + [f"it was measured as {'a child' if old.growing else 'an adult'}"] * (old.growing != settings.growing)
