"""Lesions of any visit, made white matter at all visits."""

from dataclasses import replace
from functools import reduce

import numpy as np

from bsiapp.common.volume import Volume

from ..anatomy.tissue import tissue_levels
from ..imaging.affine import Affine
from ..imaging.filters import mean_image
from ..imaging.morphology import dilate, erode
from ..imaging.resample import resample
from ..imaging.smoothing import smooth
from .resampling import Poses, Resampled, Scans, each_scan, on_scan
from .scan import Scan

_RIM_MM = 2
_NEAR_MM, _FAR_MM = 3.0, 12.0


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
