"""How `seg-long` reads a nucleus. Much of its border can't be seen, so counting its voxels misses a third of a loss."""

from collections.abc import Sequence

import numpy as np

from ...anatomy.region import Region
from ...anatomy.segmentation import nucleus_level, reach_of
from ...anatomy.tissue import soft_step
from ...imaging.fields import warp_exactly
from ...imaging.filters import mean_image
from ...robust.distortion import skull_geometry
from ...robust.harmonised import harmonised, harmonised_levels, levelled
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
    volumes = found.ml - found.filled_ml + [_beside_fluid(series, each) * series.grid.voxel_ml for each in nuclei]
    return {each.name: own / own.mean() for each, own in zip(nuclei, volumes, strict=True)}


def _beside_fluid(series: Series, nucleus: Region) -> np.ndarray:
    """The voxels of tissue (visits,) that a visit has in the nucleus's reach, beyond what its field accounts for."""
    fit, levels, box = harmonised(series), harmonised_levels(series), nucleus.box
    probability = on_template(nucleus.masks, fit, box)
    visits = zip(levelled(series), fit.fields, strict=True)
    images = [warp_exactly(image[box], field.crop(box).vectors) for image, field in visits]
    grey = nucleus_level(mean_image(images), probability, levels)
    # A vessel's ghost beside the hippocampus counts less, as it did in the registration.
    trusted = np.sqrt(series.grid.placed(fit.remainder.usual_weights, fit.remainder.box)[box].clip(0))
    counted = reach_of(probability) * trusted
    tissue = np.array([np.sum(counted * soft_step(image, levels.csf, grey), dtype=float) for image in images])
    return tissue - tissue.mean()
