"""One pass from a participant's prepared scans to the results of every method."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..anatomy.atlas import Atlas
from ..bids.segmentations import UserMask
from ..imaging.parallel import together
from ..measures import METHODS
from ..measures.analysis import Analysis
from ..measures.protocol import Options
from ..progress import Progress
from ..series.alignment import align_visits
from ..series.harmonised import harmonised
from ..series.mending import resample_mended
from ..series.regions import automatic_regions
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
        resampled, mended = resample_mended(scans, alignment.poses)
    with progress.stage("differential bias correction"):
        series = correct_series(resampled, pairwise=settings.registration == "pairwise")
    names = settings.region_names
    tasks: dict[str, Callable[[], Any]] = {
        "regions": lambda: (
            user_regions(series, names, given) if any(given) else automatic_regions(series, names, library)
        )
    }
    if any(METHODS[method].harmonised for method in settings.methods):
        tasks["harmonisation"] = lambda: harmonised(series)
    with progress.stage(" and ".join(tasks)):
        anatomy, *_ = together(*tasks.values())
    results, options = {}, Options(settings.pairwise, tuple(library))
    for method in settings.methods:
        with progress.stage(method):
            results[method] = METHODS[method].measure(series, anatomy.regions, options)
    return Analysis(alignment, series, anatomy, results, mended)
