"""The visits after a further rigid registration on one small structure."""

import numpy as np

from bsiapp.common.volume import Box, Volume

from ...anatomy.region import Region
from ...imaging.affine import Affine
from ...imaging.filters import mean_image
from ...imaging.resample import resample
from ...imaging.scratch import kept
from ...registration.local import align_locally
from ...series.series import Series, once_a_series

_REACH_MM = 5.0


@once_a_series
def around(series: Series, region: Region) -> tuple[list[np.ndarray], Region]:
    """The corrected images on the region's box, and the region, after a rigid registration on it alone."""
    grid = series.grid.crop(region.box)
    crops = [Volume(image[region.box] / series.levels.wm, grid.affine) for image in series.corrected]
    motions = align_locally(crops, region.template > 0.5, _REACH_MM)
    images = [kept(_fetch(series, visit, region.box, motion)) for visit, motion in enumerate(motions)]
    masks = [
        kept(resample(Volume(m, grid.affine), grid, motion).data)
        for m, motion in zip(region.masks, motions, strict=True)
    ]
    return images, Region(region.name, region.box, masks)


def _fetch(series: Series, visit: int, box: Box, motion: np.ndarray) -> np.ndarray:
    """``corrected[visit][box]`` after a further `motion` (4, 4), interpolated once from the original scans."""
    grid = series.grid.crop(box)
    runs = [
        resample(s.image, grid, s.pose @ Affine(motion, "common", "common"), series.interpolation, None).data * s.gain
        for s in series.sources[visit]
    ]
    aligned = series.aligned[visit][box]
    bias = np.divide(series.corrected[visit][box], aligned, out=np.ones_like(aligned), where=aligned != 0)
    return mean_image(runs) * resample(Volume(bias, grid.affine), grid, motion, outside=None).data
