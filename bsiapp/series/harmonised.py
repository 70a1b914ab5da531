"""The visits with one bias field, contrast and sharpness."""

import numpy as np
from scipy import ndimage

from ..anatomy.tissue import Levels, tissue_levels
from ..imaging.fields import warp
from ..imaging.filters import mean_image
from ..intensity.harmonise import WHITE, Harmonised, harmonise
from .series import Series, once_a_series


@once_a_series
def harmonised(series: Series) -> Harmonised:
    return harmonise(_scaled(series), series.inside)


@once_a_series
def harmonised_levels(series: Series) -> Levels:
    return tissue_levels(mean_image(harmonised(series).images), series.inside)


@once_a_series
def sharp_template(series: Series) -> np.ndarray:
    """The mean of the harmonised visits after warping them onto it, so that atrophy doesn't blur it."""
    visits = zip(harmonised(series).images, harmonised(series).fields, strict=True)
    return mean_image(
        [warp(ndimage.spline_filter(image, output=np.float32), field, spline=True) for image, field in visits]
    )


def protocol_differences(series: Series) -> Harmonised:
    """A quick fit without the registrations, for quality control. It is the same whichever methods run."""
    return harmonise(_scaled(series), series.inside, registrations=0)


def _scaled(series: Series) -> list[np.ndarray]:
    return [image * np.float32(WHITE / series.levels.wm) for image in series.aligned]
