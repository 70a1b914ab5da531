"""Each scan alone: reading, the intracranial mask and N4."""

from collections.abc import Sequence
from pathlib import Path

from ..bids.dataset import Visit
from ..bids.nifti import read_volume
from ..bids.scans import naming_scan
from ..imaging.parallel import thread_map
from ..progress import Progress
from ..series.scan import Scan, correct_scan, extract_head


def load_visits(visits: Sequence[Visit], progress: Progress) -> list[list[Scan]]:
    """`load_scan` for each run of each visit, on all processors."""
    paths = [path for visit in visits for path in visit.scans]
    scans = {}
    with progress.stage("intracranial masks"):
        for path in paths:  # in turn: the network spreads over the processors itself
            with naming_scan(path):
                scans[path] = extract_head(read_volume(path))

    def correct(path: Path) -> None:
        with naming_scan(path):
            scans[path] = correct_scan(scans[path])

    with progress.stage("N4"):
        thread_map(correct, paths)
    return [[scans[path] for path in visit.scans] for visit in visits]
