"""One image's regions, with partial volumes, from priors and its own intensities."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bsiapp.common.labels import GROUPS
from bsiapp.common.volume import Box

from ..imaging.scratch import kept
from ..imaging.smoothing import smooth
from .fusion import Priors
from .region import label_image, likeliest
from .structures import refine_structure
from .tissue import Levels, soft_step, tissue_probability

_POSSIBLE = 0.15


@dataclass(frozen=True, eq=False)
class Segmentation:
    """Each region's volume in voxels; the structures' `labels`; and the mask of the brain's `tissue`."""

    voxels: Mapping[str, float]
    labels: np.ndarray
    tissue: np.ndarray


def segment(
    image: np.ndarray, inside: np.ndarray, levels: Levels, priors: Priors | None, names: Sequence[str]
) -> Segmentation:
    """Segment the regions `names` of a 1 mm `image` within the intracranial mask `inside`."""
    tissue = tissue_probability(image, inside, levels)
    voxels, parts = {"brain": float(tissue.sum(dtype=np.float64))}, []
    for name in (name for name in names if priors and name in priors.structures):
        assert priors is not None
        region = refine_structure(name, priors, [image], inside, levels)
        parts.append((name, region.box, region.masks[0]))
        voxels[name] = float(_content(name, region.box, region.masks[0], image, levels).sum(dtype=np.float64))
    return Segmentation(voxels, kept(label_image(image.shape, parts)), kept(tissue > 0.5))


def nucleus_level(image: np.ndarray, probability: np.ndarray, levels: Levels) -> float:
    return max(float(np.median(image[likeliest(probability)])), (levels.csf + levels.gm) / 2)


def reach_of(probability: np.ndarray) -> np.ndarray:
    """1 as far as a nucleus's partial voxels may lie, and 0 beyond."""
    return np.clip(smooth(probability, 0.7) / (2 * _POSSIBLE), 0, 1)


def _content(name: str, box: Box, probability: np.ndarray, image: np.ndarray, levels: Levels) -> np.ndarray:
    """The share of each voxel that is the structure. A nucleus's probability says only whether a voxel is."""
    if name == "ventricles" or name in GROUPS["cortex"] or not (probability > 0.5).any():
        return probability
    crop = image[box]
    grey = nucleus_level(crop, probability, levels)
    # Voxels that are part CSF lie just outside, and count by their intensity. So do those that are part white matter,
    # where the nucleus is dark enough to show them.
    fluid, contrast = (
        1 - np.clip((crop - levels.csf) / (grey - levels.csf), 0, 1),
        (levels.wm - grey) / (levels.wm - levels.gm),
    )
    if contrast < 0.5:
        return probability * (1 - fluid)
    return reach_of(probability) * np.maximum(1 - fluid - soft_step(crop, grey, levels.wm), 0)
