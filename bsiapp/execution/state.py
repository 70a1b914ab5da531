"""Whether a participant's outputs are up to date, and who may write them."""

import fcntl
import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from ..bids.paths import read_json, sha256
from ..bids.sidecars import sidecar_files
from ..common.errors import InputError
from ..common.settings import Settings
from ..images.reading.gradients import coil_files
from ..images.reading.label_images import label_table
from ..images.reading.lesions import lesion_files
from ..images.reading.segmenters import segmentations_for
from ..record.layout import change_table_path, provenance_path, summary_path
from ..study.tables.visit import Visit
from ..version import __version__

_PATHS = ("segmentations", "atlas_library", "lesion_masks", "gradient_coefficients")


def fingerprint(
    bids_dir: Path,
    participant: str,
    visits: Sequence[Visit],
    settings: Settings,
    checksum: Callable[[Path], str | None] = sha256,
) -> str:
    """A digest of all that the image work depends on. Neither moving a dataset nor new times change it."""
    visits = sorted(visits, key=lambda visit: visit.session)
    scans = [scan for visit in visits for scan in visit.scans]
    files = scans + [path for scan in scans for path in sidecar_files(bids_dir, scan)]
    masks = _user_files(participant, visits, settings)
    files += masks + sorted(set(filter(None, map(label_table, masks))))
    if settings.gradient_coefficients:
        files += [Path(settings.gradient_coefficients), *coil_files(settings.gradient_coefficients)]
    if settings.atlas_library:
        files += sorted(Path(settings.atlas_library).rglob("[!.]*"))
    chosen = asdict(settings) | {name: bool(getattr(settings, name)) for name in _PATHS}
    return _digest([__version__, chosen, [(path.name, checksum(path)) for path in files if path.is_file()]])


def _user_files(participant: str, visits: Sequence[Visit], settings: Settings) -> list[Path]:
    """The segmentations, and the masks of lesions."""
    files = []
    if settings.segmentations:
        found = segmentations_for(Path(settings.segmentations), participant, [visit.session for visit in visits])
        sources = [each for own in found.values() for each in own]
        files += [path for each in sources for path in (*each.files, *each.subregions * settings.every_label)]
    if settings.lesion_masks:
        files += [path for visit in visits for path in lesion_files(Path(settings.lesion_masks), participant, visit)]
    return files


def timing(visits: Sequence[Visit]) -> str:
    """A digest of the `visits`' order and times."""
    times = [
        (visit.session, visit.time and asdict(visit.time), visit.guessed_after, visit.age_years, visit.remarks)
        for visit in visits
    ]
    return _digest(times)


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def is_done(output: Path, participant: str, digest: str, times: str | None = None) -> bool:
    """Whether the images have been measured; and with the `times` of `timing`, whether the tables have those."""
    try:
        record = read_json(provenance_path(output, participant), InputError)
    except InputError:
        return False
    files = [change_table_path(output, participant), *(output / name for name in record.get("Files", []))]
    current = record.get("Fingerprint") == digest and times in (None, record.get("Timing", ""))
    return current and all(path.exists() for path in files)


def withdraw(output: Path, participant: str) -> None:
    """Keep the tables of earlier inputs, under names that no longer mark the participant as finished."""
    for table in (change_table_path(output, participant), summary_path(output, participant)):
        with suppress(OSError):
            table.replace(table.with_suffix(".outdated"))


@contextmanager
def claim(output: Path, participant: str, say: Callable[[str], None]) -> Iterator[None]:
    """Hold the participant's outputs against other jobs, and clear what a killed one left. A lock dies with its job."""
    (output / "logs").mkdir(exist_ok=True)
    with (output / "logs" / f"{participant}.log").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say("waiting for another job that has this participant")
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:  # some cluster file systems have no locks
            pass
        for partial in [*output.glob(f"{participant}/**/.*.partial"), *output.glob(f".{participant}.*.partial")]:
            partial.unlink(missing_ok=True)
        yield
