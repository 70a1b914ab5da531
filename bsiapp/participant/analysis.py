"""One pass from a participant's prepared scans to the results of every method."""

from collections.abc import Mapping, Sequence

from ..anatomy.atlas import Atlas
from ..bids.segmentations import UserMask
from ..measures import METHODS
from ..measures.analysis import Analysis
from ..measures.protocol import Options
from ..progress import Progress
from ..series.alignment import align_visits
from ..series.regions import automatic_regions
from ..series.resampling import resample_visits
from ..series.scan import Scan
from ..series.series import correct_series
from ..settings import Settings
from .regions import user_regions


def analyse(
    scans: Sequence[Sequence[Scan]],
    settings: Settings,
    progress: Progress,
    given: Sequence[Mapping[str, UserMask]] = (),
    library: Sequence[Atlas] = (),
) -> Analysis:
    """`scans` holds the runs of each visit, and `given` any masks of the user's for each visit."""
    with progress.stage("registration"):
        alignment = align_visits(scans, settings.registration, settings.dof)
    with progress.stage("resampling"):
        resampled = resample_visits(scans, alignment.poses)
    with progress.stage("differential bias correction"):
        series = correct_series(resampled, pairwise=settings.registration == "pairwise")
    with progress.stage("regions"):
        names = settings.region_names
        anatomy = user_regions(series, names, given) if any(given) else automatic_regions(series, names, library)
    results, options = {}, Options(settings.pairwise, tuple(library))
    for method in settings.methods:
        with progress.stage(method):
            results[method] = METHODS[method].measure(series, anatomy.regions, options)
    return Analysis(alignment, series, anatomy, results)
