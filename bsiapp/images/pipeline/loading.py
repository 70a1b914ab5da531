"""Each scan alone: reading, the intracranial mask and N4. `--work-dir` keeps the result for the next run."""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from bsiapp.bids.nifti import read_volume
from bsiapp.bids.paths import write_atomically
from bsiapp.bids.session import Session
from bsiapp.common.errors import InputError, OrientationError
from bsiapp.common.libraries import library_versions
from bsiapp.common.volume import Volume
from bsiapp.record.progress import Progress
from bsiapp.version import __version__

from ..imaging.distortion import TabulatedDistortion
from ..imaging.parallel import thread_map
from ..reading.gradients import Gradients
from ..reading.scans import naming_scan
from ..series.scan import Scan, correct_scan, extract_head

_PROBES = np.random.default_rng(0).uniform(-100, 100, (3, 32))  # mm: where one distortion is told from another


@dataclass(frozen=True, eq=False)
class ScanCache:
    """A scan is known by its checksum, its gradients and the software, and not by its name."""

    folder: Path
    checksums: Mapping[Path, str | None]

    def _file(self, path: Path, gradients: Gradients | None) -> Path:
        distortion = gradients.displacement(_PROBES).tolist() if gradients else None
        key = json.dumps([self.checksums[path], distortion, __version__, library_versions()])
        return self.folder / "scans" / f"{hashlib.sha256(key.encode()).hexdigest()}.npz"

    def read(self, path: Path, gradients: Gradients | None) -> Scan | None:
        """None if it is missing or damaged."""
        try:
            with self._file(path, gradients).open("rb") as file:
                kept = dict(np.load(file))
            grid = Volume(kept["mask"], kept["affine"]).grid
            distortion = TabulatedDistortion.around(grid, gradients.displacement) if gradients else None
            image, mask = (Volume(kept[name], kept["affine"], distortion) for name in ("image", "mask"))
            stored = {name: kept[name].item() for name in ("wrapped", "clipped", "digest")}
            return Scan(image, mask, to_reference=kept["to_reference"], **stored)
        except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
            return None

    def keep(self, path: Path, gradients: Gradients | None, scan: Scan) -> None:
        buffer, image = io.BytesIO(), scan.image
        np.savez(
            buffer,
            image=image.data,
            mask=scan.mask.data,
            affine=image.affine,
            wrapped=scan.wrapped,
            clipped=scan.clipped,
            digest=scan.digest,
            to_reference=scan.to_reference,
        )
        with suppress(OSError):  # a full scratch disk costs only time
            write_atomically(self._file(path, gradients), buffer.getvalue())


def load_visits(
    visits: Sequence[Session], gradients: Mapping[Path, Gradients], progress: Progress, cache: ScanCache | None = None
) -> tuple[dict[Path, Scan], dict[Path, InputError]]:
    """`load_scan` for each run, on all processors, and why the others can't be used.

    Two visits must be left. One whose header is wrong counts, so that it gets its report, unless no scan is right.
    """
    paths = [path for visit in visits for path in visit.scans]
    scans = {path: scan.kept() for path in paths if cache and (scan := cache.read(path, gradients.get(path)))}
    new, errors = [path for path in paths if path not in scans], dict[Path, InputError]()
    if scans:
        progress.say(f"{len(scans)} of {len(paths)} scans have their masks and N4 from the work folder", detail=True)

    def attempt(step: Callable[[Path], Scan], path: Path) -> None:
        try:
            with naming_scan(path):
                scans[path] = step(path).kept()
        except InputError as error:
            errors[path] = error
            lost = [visit for visit in visits if errors.keys() >= set(visit.scans)]
            unread = [each for each in lost if not any(isinstance(errors[p], OrientationError) for p in each.scans)]
            if (unread and len(visits) - len(unread) < 2) or len(lost) == len(visits):
                raise errors[(unread or lost)[0].scans[0]] from error

    def correct(path: Path) -> Scan:
        scan, own = scans[path], gradients.get(path)
        scan = correct_scan(scan, TabulatedDistortion.around(scan.image.grid, own.displacement) if own else None)
        if cache:
            cache.keep(path, own, scan)
        return scan

    for stage, step in (("intracranial masks", lambda path: extract_head(read_volume(path))), ("N4", correct)):
        with progress.stage(stage):
            thread_map(partial(attempt, step), [path for path in new if path not in errors])
    return {path: scans[path] for path in paths if path not in errors}, errors
