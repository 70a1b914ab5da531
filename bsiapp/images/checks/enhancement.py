"""Contrast agent, from one scan: it makes vessels, plexus and dura brighter than white matter."""

import numpy as np

from bsiapp.common.volume import Volume, bounding_box

from ..anatomy.tissue import tissue_levels
from ..imaging.filters import shrink
from ..imaging.morphology import erode
from ..imaging.resample import resample
from ..imaging.smoothing import smooth

_BRIGHT = 1.3  # of the white matter nearby
_COARSE_MM, _NEARBY_MM = 2.0, 12.0


def bright_ml(image: Volume, mask: Volume) -> float:
    """The volume inside `mask` that is far brighter than white matter. Without an agent, only arteries are."""
    box = bounding_box(mask.data, 2)
    image, mask = (Volume(each.crop(box).data, each.crop(box).affine) for each in (image, mask))
    coarse = shrink(image, _COARSE_MM)
    inside = resample(mask, coarse.grid).data > 0.5
    levels = tissue_levels(coarse.data, inside)
    white = erode((coarse.data > levels.wall) & inside)
    total, weight = smooth(np.stack([coarse.data * white, white]), _NEARBY_MM / _COARSE_MM)
    nearby = resample(coarse.with_data((total + 1e-3 * levels.wm) / (weight + 1e-3)), image.grid, outside=None).data
    bright = smooth(image.data, 0.5 / image.grid.spacing) > _BRIGHT * nearby
    return np.count_nonzero(bright & mask.data) * image.grid.voxel_ml
