"""The aligned visits without what would pass for atrophy: lesions are filled, and focal change is left out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import ndimage

from bsiapp.common.volume import Volume

from ..anatomy.tissue import tissue_levels
from ..imaging.affine import Affine
from ..imaging.filters import HALF, doubled, mean_image
from ..imaging.morphology import dilate, erode
from ..imaging.regression import polynomial_through
from ..imaging.resample import resample
from ..imaging.smoothing import smooth
from .resampling import Poses, Resampled, Scans, each_scan, on_scan, resample_visits
from .scan import Scan

_CORE_RATIO, _CORE_STEP = 0.65, 0.2  # of the darkest visit to the brightest; their difference, of white matter
_FRINGE_RATIO = 0.85
_CORE_MM = 3.5  # a radius: atrophy moves a border, and leaves a sheet too thin to hold such a ball
_FRINGE_MM, _MARGIN_MM = 10, 3
_DEEP_MM = 8
_LAYER_MM = 8  # a radius: no ventricle's wall moves by twice this
_WIDENED = 0.2  # of a core's surroundings are the fluid that has widened into it

_RIM_MM = 2
_NEAR_MM, _FAR_MM = 3.0, 12.0


@dataclass(frozen=True, eq=False)
class FocalChange:
    """The `changed` voxels, and those `omitted` around them; the two `visits` that differ most, and their `images`."""

    changed: np.ndarray
    omitted: np.ndarray
    visits: tuple[int, int]
    images: tuple[np.ndarray, np.ndarray]


def focal_change(resampled: Resampled) -> FocalChange | None:
    """A cavity, an infarct or a metal's void, which is no atrophy, and which no deformation explains."""
    inside, images = resampled.intracranial & resampled.coverage, resampled.images
    levels = tissue_levels(mean_image(images), inside)
    for versions in (images, _evenly_lit(inside, images)):  # the first pass is quick, and mostly settles it
        darkest, brightest = _extremes(versions)
        differs = (darkest < _CORE_RATIO * brightest) & (brightest - darkest > _CORE_STEP * levels.wm) & inside
        if not erode(differs, int(_CORE_MM)).any():
            return None
    core = _cores(differs, (brightest < (levels.csf + levels.gm) / 2) & erode(resampled.intracranial, _DEEP_MM))
    if not core.any():
        return None
    fringe = (darkest < _FRINGE_RATIO * brightest) & resampled.coverage
    changed = ndimage.binary_dilation(core, iterations=_FRINGE_MM, mask=dilate(erode(fringe)))
    means = [image[core].mean() for image in images]
    first, second = sorted([int(np.argmin(means)), int(np.argmax(means))])
    return FocalChange(changed & inside, dilate(changed, _MARGIN_MM), (first, second), (images[first], images[second]))


def _cores(differs: np.ndarray, fluid: np.ndarray) -> np.ndarray:
    """The thick parts of what `differs`, unless they are a layer on deep `fluid`: a ventricle that widens."""
    seeds = ndimage.distance_transform_edt(differs) > _CORE_MM
    parts, _ = ndimage.label(dilate(seeds, 2 * int(_CORE_MM)) & differs)
    numbers = np.unique(parts[seeds])
    around = np.where(dilate(differs) & ~differs, ndimage.maximum_filter(parts, 3), 0)
    # A sulcus is dark at every visit, and would cut a cavity into layers.
    depth = ndimage.distance_transform_edt(erode(dilate(differs, 2), 2))
    is_layer = np.array(ndimage.maximum(depth, parts, numbers)) < _LAYER_MM
    return np.isin(parts, numbers[~(is_layer & (np.array(ndimage.mean(fluid, around, numbers)) > _WIDENED))])


def _extremes(images: Iterable[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    smoothed = (smooth(image, 1.0) for image in images)
    darkest = brightest = next(smoothed)
    for image in smoothed:
        darkest, brightest = np.minimum(darkest, image), np.maximum(brightest, image)
    return darkest, brightest


def _evenly_lit(inside: np.ndarray, images: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    """Without the difference in bias that N4 leaves beside a coil."""
    where = inside[HALF][HALF]
    sparse = [smooth(image, 2.0)[HALF][HALF].copy() for image in images]
    logs = [np.log(np.maximum(each, 0.05 * each[where].mean())) for each in sparse]
    for image, log in zip(images, logs, strict=True):
        bias = polynomial_through(log - mean_image(logs), where, 4, least_sd=0.01)
        bias = np.clip(bias, bias[where].min(), bias[where].max())
        yield image * np.exp(-doubled(doubled(bias, inside[HALF].shape), inside.shape))


def with_omission(visits: Scans, poses: Poses, omitted: Volume) -> list[list[Scan]]:
    """The scans, all without the `omitted` part of the common space."""
    return each_scan(visits, poses, lambda scan, pose: replace(scan, omitted=on_scan(omitted, scan, pose) > 0.5))


def lesion_union(visits: Scans, poses: Poses, resampled: Resampled) -> np.ndarray:
    """The voxels of the common grid that are lesion in some scan."""
    union = np.zeros(resampled.grid.shape, bool)
    for runs, run_poses in zip(visits, poses, strict=True):
        for scan, pose in zip(runs, run_poses, strict=True):
            if scan.lesions is not None:
                union |= resample(scan.image.with_data(scan.lesions), resampled.grid, pose).data >= 0.5
    return union


def with_lesions_filled(visits: Scans, poses: Poses, resampled: Resampled, union: np.ndarray) -> list[list[Scan]]:
    """The scans with the `union` at the level of their own white matter around it."""
    inside, mean = resampled.intracranial & resampled.coverage, mean_image(resampled.images)
    levels = tissue_levels(mean, inside & ~union)
    darkest, brightest = (reduce(each, resampled.images) for each in (np.minimum, np.maximum))
    # A mask misses a lesion's faint rim. Fluid stays fluid, and beyond a millimetre only white matter is filled.
    tissue = (levels.csf + levels.gm) / 2
    rim = dilate(union) & (brightest > tissue) | dilate(union, _RIM_MM) & (brightest > levels.wall) & (darkest > tissue)
    filled = Volume(union | rim, resampled.grid.affine)
    white = filled.with_data(erode(smooth(mean, 0.7) > levels.wall) & inside & ~dilate(filled.data))

    def fill(scan: Scan, pose: Affine) -> Scan:
        image, spacing, known = scan.image.data, scan.image.grid.spacing, on_scan(white, scan, pose)
        parts = np.stack([image * known, known])
        total, weight = smooth(parts, _NEAR_MM / spacing) + np.float32(0.01) * smooth(parts, _FAR_MM / spacing)
        level = (total + 1e-7 * np.median(image[known > 0.5])) / (weight + np.float32(1e-7))
        return replace(scan, image=scan.image.with_data(image + on_scan(filled, scan, pose) * (level - image)))

    return each_scan(visits, poses, fill)


@dataclass(frozen=True, eq=False)
class Mended:
    """The `scans` as they were measured; on the common grid, any `lesions` that were filled, and any `focal` change."""

    scans: Scans
    lesions: np.ndarray | None = None
    focal: FocalChange | None = None


def resample_mended(scans: Scans, poses: Poses) -> tuple[Resampled, Mended]:
    """Scans are mended on their own voxels and resampled anew, so that each is still interpolated once."""
    resampled = resample_visits(scans, poses)
    lesions = lesion_union(scans, poses, resampled)
    if lesions.any():
        scans = with_lesions_filled(scans, poses, resampled, lesions)
        resampled = resample_visits(scans, poses)
    if focal := focal_change(resampled):
        scans = with_omission(scans, poses, Volume(focal.omitted, resampled.grid.affine))
        resampled = resample_visits(scans, poses)
    return resampled, Mended(scans, lesions if lesions.any() else None, focal)
