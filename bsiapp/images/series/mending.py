"""The aligned visits without what would pass for atrophy: lesions are filled, and focal change is left out."""

from dataclasses import dataclass

import numpy as np

from bsiapp.common.volume import Volume

from .focal import FocalChange, focal_change, with_omission
from .lesions import lesion_union, with_lesions_filled
from .resampling import Poses, Resampled, Scans, resample_visits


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
