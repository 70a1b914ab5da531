"""One pass from a participant's prepared scans to the results of every method."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from bsiapp.common.methods import METHODS
from bsiapp.common.settings import Settings
from bsiapp.record.progress import Progress

from ..anatomy.atlas import Atlas
from ..anatomy.region import Region
from ..imaging.parallel import together
from ..imaging.scratch import release_memory
from ..measures.analysis import Analysis
from ..measures.growth import with_scales
from ..measures.results import Options, Result, measure_of
from ..reading.segmentations import UserMask
from ..robust.distortion import skull_geometry
from ..robust.fit import fit_of
from ..series.alignment import align_visits
from ..series.mending import resample_mended
from ..series.regions import Anatomy, automatic_regions
from ..series.resampling import Poses
from ..series.scan import Scan
from ..series.series import Series, correct_series
from .regions import user_regions


def analyse(
    scans: Sequence[Sequence[Scan]],
    settings: Settings,
    progress: Progress,
    given: Sequence[Mapping[str, UserMask]] = (),
    library: Sequence[Atlas] = (),
) -> Analysis:
    """`scans` holds the runs of each visit, and `given` the user's masks for each, or is empty."""
    with progress.stage("registration"):
        alignment = align_visits(scans, settings.registration, settings.dof)
    with progress.stage("resampling"):
        resampled, mended = resample_mended(scans, alignment.poses)
    with progress.stage("differential bias correction"):
        series = correct_series(resampled, pairwise=settings.registration == "pairwise")
    anatomy, results = measure_series(series, alignment.poses, settings, progress, given, library)
    return Analysis(alignment, series, anatomy, results, mended)


def measure_series(
    series: Series,
    poses: Poses,
    settings: Settings,
    progress: Progress,
    given: Sequence[Mapping[str, UserMask]],
    library: Sequence[Atlas],
) -> tuple[Anatomy, dict[str, Result]]:
    """The regions, and each method's result."""
    names = settings.region_names
    tasks: dict[str, Callable[[], Any]] = {
        "regions": lambda: user_regions(series, names, given) if given else automatic_regions(series, names, library)
    }
    if any(METHODS[method].harmonised for method in settings.methods):
        tasks["harmonisation"] = lambda: fit_of(series)
    aside = [partial(skull_geometry, series)] * any(METHODS[method].intervals for method in settings.methods)
    with progress.stage(" and ".join(tasks)):
        anatomy, *_ = together(*tasks.values(), *aside)
    results, options = {}, Options(settings.pairwise, tuple(library))
    scales = kept_scales(poses, settings)
    for method in settings.methods:
        with progress.stage(method):
            if METHODS[method].gigabytes_a_scan:
                release_memory()
            results[method] = measure(method, series, anatomy.regions, options, scales)
    return anatomy, results


def kept_scales(poses: Poses, settings: Settings) -> np.ndarray | None:
    """Each visit's volume over that in the common space, if that is growth and not the scanner's alone."""
    scales = np.array([runs[0].volume_ratio for runs in poses])
    return scales if settings.growing and not np.allclose(scales, 1, rtol=0, atol=1e-9) else None


def measure(
    method: str, series: Series, regions: Sequence[Region], options: Options, scales: np.ndarray | None
) -> Result:
    result = measure_of(method)(series, regions, options)
    return result if scales is None else with_scales(result, scales ** (METHODS[method].dimensions / 3))
