"""From the atlases' priors to each visit's mask of a structure, by the participant's own intensities.

Where a structure may lie, and what it looks like, is decided once for all visits.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

from bsiapp.common.labels import GROUPS, LABELS, NUCLEI

from ..imaging.filters import mean_image
from ..imaging.morphology import depth, dilate
from ..imaging.regression import robust_sd
from ..imaging.scratch import kept
from ..imaging.smoothing import smooth
from ..intensity.classes import CSF, GM, STANDARD
from .fusion import Priors
from .region import Region
from .tissue import Levels, snap_probability, soft_step

_VENTRICLE_REACH_MM = 10
_DARK_ENOUGH = 0.4  # of grey matter: with CSF at this level, the border of fluid lies well under grey
_BINS = 64
_DENOISE_MM, _WIDE_MM = 0.5, 0.8


def refine_structure(
    name: str, priors: Priors, images: Sequence[np.ndarray], inside: np.ndarray, levels: Levels
) -> Region:
    """`images` are the visits, on one intensity scale; `inside` is the intracranial space that all of them show."""
    box, prior = priors.structures[name]
    crops = [image[box] for image in images]
    if name == "ventricles":
        masks = _ventricles(prior, priors.image[box], _nuclei(priors)[box], crops, inside[box], levels)
    elif name in GROUPS["cortex"]:
        territory = priors.nearest[box] == LABELS[name]
        masks = (territory * grey_fraction(crop, levels) for crop in crops)
    else:
        masks = _nucleus(prior, crops, levels)
    return Region(name, box, [kept(snap_probability(smooth(mask * inside[box], _DENOISE_MM))) for mask in masks])


def grey_fraction(image: np.ndarray, levels: Levels) -> np.ndarray:
    return soft_step(image, levels.csf, levels.gm) - soft_step(image, levels.gm, levels.wm)


def ventricle_territory(
    prior: np.ndarray, atlas_image: np.ndarray, darkest: np.ndarray, inside: np.ndarray, levels: Levels
) -> np.ndarray:
    """The fluid that drains to the atlases' ventricles and not to their other CSF, and its walls.

    Ventricles that are larger than registration could make them are still filled.
    """
    fluid = inside & (darkest < (levels.csf + levels.wall) / 2)
    elsewhere = (atlas_image < (STANDARD[CSF] + STANDARD[GM]) / 2) & (prior < 0.02)
    elsewhere |= depth(prior < 0.3) > _VENTRICLE_REACH_MM
    clear = darkest < (levels.csf + levels.gm) / 2
    markers = np.where((prior > 0.3) & clear, 2, elsewhere) * fluid
    basins = watershed(smooth(darkest, 0.7), markers, mask=fluid)
    return dilate(basins == 2, 2) & (basins != 1) & ~(dilate(basins == 1) & (basins == 0) & ~dilate(basins == 2))


def _nuclei(priors: Priors) -> np.ndarray:
    total = np.zeros(priors.image.shape, np.float32)
    for name in priors.structures.keys() & {*NUCLEI}:
        box, prior = priors.structures[name]
        total[box] = np.maximum(total[box], prior)
    return total


def _ventricles(
    prior: np.ndarray,
    atlas_image: np.ndarray,
    nuclei: np.ndarray,
    images: Sequence[np.ndarray],
    inside: np.ndarray,
    levels: Levels,
) -> Iterator[np.ndarray]:
    darkest = reduce(np.minimum, (smooth(image, _DENOISE_MM) for image in images))
    # A young brain's sulci hold little pure CSF, and by their level dark grey matter would pass for fluid.
    if (core := (prior > 0.5) & inside).any():
        own = max(float(np.percentile(darkest[core], 20)), _DARK_ENOUGH * levels.gm)
        levels = replace(levels, csf=min(levels.csf, own))
    allowed = inside & ((nuclei < 0.5) | (darkest < (levels.csf + levels.gm) / 2))
    territory = ventricle_territory(prior, atlas_image, darkest, allowed, levels)
    return (territory * (1 - soft_step(image, levels.csf, levels.wall)) for image in images)


def _nucleus(prior: np.ndarray, images: Sequence[np.ndarray], levels: Levels) -> Iterator[np.ndarray]:
    """Bayes' rule, with a normal model of the structure's intensity and a histogram of what lies around it."""
    template = smooth(mean_image(images), _DENOISE_MM)
    core = template[prior >= 0.8 * prior.max()]
    if (tissue := core > (levels.csf + levels.gm) / 2).any():
        core = core[tissue]
    mean = float(np.median(core))
    sd = max(robust_sd(core - mean), 0.3 * (levels.wm - levels.gm))
    around = (prior > 0.01) & (prior < 0.5 * prior.max())
    density, edges = np.histogram(template[around], _BINS, (0, 1.5 * levels.wm), density=True)
    centres = (edges[1:] + edges[:-1]) / 2
    own = np.exp(-0.5 * ((centres - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
    ratio = own / (ndimage.gaussian_filter1d(density, 1.5) + 0.01 / levels.wm)
    odds = (prior * np.interp(smooth(image, _DENOISE_MM), centres, ratio).astype(np.float32) for image in images)
    # Even the surest prior can't make a wide temporal horn part of the hippocampus.
    solid = (soft_step(smooth(image, _WIDE_MM), levels.csf, max(mean, levels.csf + 1e-6)) for image in images)
    return (
        np.minimum(soft_step(each / (each + 1.001 - prior), 0, 1), most) for each, most in zip(odds, solid, strict=True)
    )
