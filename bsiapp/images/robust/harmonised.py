"""The model of a series, fitted once. Other methods start from its images, and quality control reads its first fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..anatomy.tissue import Levels, tissue_levels
from ..imaging.fields import warp_exactly
from ..imaging.filters import mean_image
from ..imaging.morphology import dilate
from ..imaging.scratch import kept
from ..imaging.smoothing import smooth
from ..series.series import Series, once_a_series
from .fit import Fit, Model
from .tuning import TUNING, Tuning


@once_a_series
def registration_mask(series: Series) -> np.ndarray:
    """How much each voxel may count: the intracranial space that every visit shows."""
    return smooth(dilate(series.inside), 0.7) * series.coverage


def model_with(series: Series, tuning: Tuning) -> Model:
    return Model(series.aligned, series.levels, series.inside, registration_mask(series), series.tissue, tuning)


@once_a_series
def model_of(series: Series) -> Model:
    """Its first appearance is quick, and is the same whichever methods run."""
    return model_with(series, TUNING)


@once_a_series
def harmonised(series: Series) -> Fit:
    return model_of(series).fit()


@once_a_series
def levelled(series: Series) -> list[np.ndarray]:
    """The visits on one scale of intensity, with the darkening of their borders left in them."""
    return model_of(series).levelled(harmonised(series).fields)


@once_a_series
def harmonised_levels(series: Series) -> Levels:
    return tissue_levels(mean_image(harmonised(series).images), series.inside)


@once_a_series
def carried(series: Series) -> list[np.ndarray]:
    """The levelled visits, warped onto the template."""
    return [kept(image) for image in _warped(series, levelled(series))]


@once_a_series
def sharp_template(series: Series) -> np.ndarray:
    """The mean of the harmonised visits after warping them onto it, so that atrophy doesn't blur it."""
    return mean_image(_warped(series, harmonised(series).images))


def _warped(series: Series, images: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    return (warp_exactly(image, field.vectors) for image, field in zip(images, harmonised(series).fields, strict=True))
