"""How `seg-long` reads a nucleus. Much of its border can't be seen, so counting its voxels misses a third of a loss."""

from collections.abc import Sequence

import numpy as np

from ...anatomy.region import Region
from ...anatomy.segmentation import nucleus_level
from ...anatomy.tissue import soft_step
from ...imaging.filters import mean_image
from ...robust.borders import beside_fluid
from ...robust.distortion import skull_geometry
from ...robust.harmonised import carried, harmonised, harmonised_levels
from ...robust.tuning import TUNING
from ...robust.volumes import on_template, region_volumes
from ...series.series import Series


def relative_volumes(series: Series, nuclei: Sequence[Region]) -> dict[str, np.ndarray]:
    """Each nucleus's volume at each visit (visits,), over its mean.

    Its outline on the template moves with the visit's anatomy. Where it meets CSF, the visit's own intensities decide.
    """
    if not nuclei:
        return {}
    found = region_volumes(series, nuclei, harmonised(series), skull_geometry(series).distortion, TUNING)
    volumes = found.ml - found.filled_ml + [_beside_fluid(series, each) for each in nuclei]
    return {each.name: own / own.mean() for each, own in zip(nuclei, volumes, strict=True)}


def _beside_fluid(series: Series, nucleus: Region) -> np.ndarray:
    probability, levels = on_template(nucleus.masks, harmonised(series), nucleus.box), harmonised_levels(series)
    grey = nucleus_level(mean_image([image[nucleus.box] for image in carried(series)]), probability, levels)
    return beside_fluid(series, probability, nucleus.box, lambda image: soft_step(image, levels.csf, grey))
