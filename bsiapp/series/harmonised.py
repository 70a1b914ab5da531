"""The visits with one bias field, contrast and sharpness."""

import numpy as np

from ..anatomy.tissue import Levels, tissue_levels
from ..imaging.fields import warp_exactly
from ..imaging.filters import mean_image
from ..imaging.morphology import dilate
from ..imaging.smoothing import smooth
from ..intensity.harmonise import Harmonised, Harmoniser
from .series import Series, once_a_series


@once_a_series
def edge_weights(series: Series) -> np.ndarray:
    """How much each voxel counts in a registration: the intracranial space that every visit shows."""
    return smooth(dilate(series.inside), 0.7) * series.coverage


@once_a_series
def harmoniser(series: Series) -> Harmoniser:
    """It starts with a quick fit, which quality control reads, and which is the same whichever methods run."""
    levels = series.levels
    images = [image / np.float32(levels.wm) for image in series.aligned]
    tissue = mean_image(series.tissue)
    return Harmoniser(
        images, series.inside, edge_weights(series), tissue, levels.csf / levels.wm, levels.gm / levels.wm
    )


@once_a_series
def harmonised(series: Series) -> Harmonised:
    return harmoniser(series).harmonise()


@once_a_series
def harmonised_levels(series: Series) -> Levels:
    return tissue_levels(mean_image(harmonised(series).images), series.inside)


@once_a_series
def sharp_template(series: Series) -> np.ndarray:
    """The mean of the harmonised visits after warping them onto it, so that atrophy doesn't blur it."""
    visits = zip(harmonised(series).images, harmonised(series).fields, strict=True)
    return mean_image([warp_exactly(image, field) for image, field in visits])
