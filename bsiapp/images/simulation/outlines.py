"""Outlines such as another rater might draw. Change placed by bsiapp's own would flatter bsiapp."""

from collections.abc import Sequence

import numpy as np

from bsiapp.common.labels import is_cortex, is_fluid
from bsiapp.common.volume import Volume

from ..anatomy.region import Region, likeliest
from ..anatomy.structures import grey_fraction
from ..imaging.filters import doubled
from ..imaging.morphology import signed_distance
from ..imaging.smoothing import smooth
from ..series.series import Series

_WAVINESS_MM = 6.0  # the SD of the kernel that smooths the raters' difference
_OUTLINE_SD_MM = 1.0
_THRESHOLD_SD = 0.15  # of a probability, where a border with fluid leaves less to disagree on


def smooth_noise(shape: tuple[int, ...], sigma: float, rng: np.random.Generator) -> np.ndarray:
    """Normal noise with an SD of 1, smoothed by `sigma` voxels, and clipped at 2.5 SDs."""
    margin = int(1.5 * sigma)  # near the array's edge, fewer values are averaged
    noise = smooth(rng.standard_normal([(size + 1) // 2 + 2 * margin for size in shape], np.float32), sigma / 2)
    noise = noise[(slice(margin, -margin),) * 3]
    return np.clip(doubled(noise / noise.std(), shape), -2.5, 2.5)


def varied_outlines(series: Series, visit: int, regions: Sequence[Region], rng: np.random.Generator) -> list[Region]:
    """The brain and the other `regions` at this `visit`, each as one boolean mask."""
    noise = smooth_noise(series.grid.shape, _WAVINESS_MM, rng)
    threshold, named = 0.5 + _THRESHOLD_SD * noise, {region.name: region for region in regions}
    brain = named.pop("brain", Region("brain", (slice(None),) * 3, series.tissue))
    tissue = series.grid.placed(brain.masks[visit], brain.box) > threshold
    outlines = [Region("brain", (slice(None),) * 3, [tissue])]
    if ventricles := named.pop("ventricles", None):
        fluid = ventricles.masks[visit] > 1 - threshold[ventricles.box]
        tissue[ventricles.box] &= ~fluid
        outlines.append(Region("ventricles", ventricles.box, [fluid]))
    for name, region in named.items():
        distance = signed_distance(Volume(likeliest(region.masks[visit]), series.grid.affine)).data
        mask = distance < _OUTLINE_SD_MM * noise[region.box]
        mask &= (series.tissue[visit][region.box] > 0.5) != is_fluid(name)
        if is_cortex(name):
            mask &= grey_fraction(series.corrected[visit][region.box], series.levels) > 0.5
        outlines.append(Region(name, region.box, [mask]))
    return [outline for outline in outlines if outline.masks[0].any()]
