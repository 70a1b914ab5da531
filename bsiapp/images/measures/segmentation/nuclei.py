"""How `seg-long` reads a nucleus. Much of its border can't be seen, so counting its voxels misses a third of a loss."""

from collections.abc import Sequence

import numpy as np

from ...anatomy.region import Region
from ...anatomy.segmentation import nucleus_level, reach_of
from ...anatomy.tissue import soft_step
from ...imaging.filters import mean_image
from ...robust.distortion import skull_geometry
from ...robust.fit import fit_of
from ...robust.harmonised import carried, harmonised_levels
from ...robust.volumes import on_template, outline_of, region_volumes
from ...series.series import Series


def relative_volumes(series: Series, nuclei: Sequence[Region]) -> dict[str, np.ndarray]:
    """Each nucleus's volume at each visit (visits,), over its mean.

    Its outline on the template moves with the visit's anatomy. Where it meets CSF, the visit's own intensities decide.
    """
    if not nuclei:
        return {}
    fit = fit_of(series)
    outlines = [outline_of(series, each, fit) for each in nuclei]
    moved = region_volumes(series, outlines, fit, skull_geometry(series).distortion).ml
    # An outlier, such as a vessel's ghost, counts less.
    trust = series.grid.placed(np.sqrt(fit.objective.lattice.spread(fit.weights)), fit.box)
    volumes = moved + [_beside_fluid(series, each, trust[each.box]) for each in nuclei]
    return {each.name: own / own.mean() for each, own in zip(nuclei, volumes, strict=True)}


def _beside_fluid(series: Series, nucleus: Region, trust: np.ndarray) -> np.ndarray:
    """The tissue at each visit (visits,), ml, less their mean, that the displacements don't account for."""
    probability, levels = on_template(nucleus.masks, fit_of(series), nucleus.box), harmonised_levels(series)
    images, counted = [image[nucleus.box] for image in carried(series)], reach_of(probability) * trust
    grey = nucleus_level(mean_image(images), probability, levels)
    tissue = np.array([np.sum(counted * soft_step(image, levels.csf, grey), dtype=float) for image in images])
    return (tissue - tissue.mean()) * series.grid.voxel_ml
