"""Each scan alone: reading, the intracranial mask and N4."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from bsiapp.bids.nifti import read_volume
from bsiapp.bids.session import Session
from bsiapp.common.errors import InputError, OrientationError
from bsiapp.record.progress import Progress

from ..imaging.distortion import TabulatedDistortion
from ..imaging.parallel import thread_map
from ..reading.gradients import Gradients
from ..reading.scans import naming_scan
from ..series.scan import Scan, correct_scan, extract_head
from .scan_cache import ScanCache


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
