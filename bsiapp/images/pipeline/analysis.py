"""One pass from a participant's prepared scans to the results of every method, as the record holds them."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from bsiapp.common.methods import METHODS
from bsiapp.common.settings import Settings
from bsiapp.record.layout import THICKNESS, VOLUMES
from bsiapp.record.model import Volumes
from bsiapp.record.progress import Progress

from ..anatomy.atlas import Atlas
from ..anatomy.region import Region
from ..imaging.parallel import together
from ..imaging.scratch import release_memory
from ..measures.results import Analysis, Change, Hemisphere, Options, Result, VisitLabels, measure_of, with_scales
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


def recorded(results: Mapping[str, Result]) -> list[Volumes]:
    return [_recorded(method, *each) for method, result in results.items() for each in result.changes.items()]


def _recorded(method: str, region: str, change: Change) -> Volumes:
    ml, error = np.asarray(change.volumes_ml, float), change.uncertainty
    return Volumes(
        method,
        region,
        ml.tolist(),
        None if np.array_equal(change.change_ml, ml[None] - ml[:, None]) else change.change_ml.tolist(),
        None if change.dice is None else change.dice.tolist(),
        error.variance.tolist() if error else None,
        float(error.relative) if error else 0.0,
        error.noise.tolist() if error and error.noise is not None else None,
    )


def further_tables(sessions: Sequence[str], results: Mapping[str, Result]) -> dict[str, list[list[Any]]]:
    """The volumes of the methods that segment each visit, and each parcel's thickness and area."""
    tables = defaultdict(list)
    for method, result in results.items():
        for labels in result.of(VisitLabels):
            volumes = {name: each.volumes_ml for name, each in result.changes.items()}
            for (n, session), (name, ml) in product(
                enumerate(sessions), [*volumes.items(), ("intracranial", labels.intracranial_ml)]
            ):
                tables[VOLUMES].append([session, method, name, float(ml[n])])
        for name, (area, means) in (each for side in result.of(Hemisphere) for each in side.by_parcel().items()):
            tables[THICKNESS] += [[session, name, float(mm), area] for session, mm in zip(sessions, means, strict=True)]
    return dict(tables)
