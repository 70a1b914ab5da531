"""The probability of brain tissue, without CSF, in one visit."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from ..imaging.filters import mean_image
from ..imaging.morphology import dilate, erode, largest_component
from ..imaging.parallel import thread_map
from ..imaging.scratch import kept_map
from ..imaging.smoothing import smooth
from ..intensity.classes import CSF, GM, WM, tissue_classes

_CERTAIN = 0.01
_VENTRICLES_DEPTH_MM = 20
_POOL_MM = 8  # no sulcus holds fluid so far from its banks


@dataclass(frozen=True)
class Levels:
    """The intensities of pure CSF, grey matter and white matter."""

    csf: float
    gm: float
    wm: float

    @property
    def wall(self) -> float:
        """The ventricles' walls are part grey and part white."""
        return (self.gm + self.wm) / 2


def snap_probability(probability: np.ndarray) -> np.ndarray:
    """Stretch so that near-certain voxels are exactly 0 or 1: gBSI averages over all that are not."""
    return np.clip((probability - _CERTAIN) / (1 - 2 * _CERTAIN), 0, 1)


def tissue_levels(image: np.ndarray, intracranial: np.ndarray) -> Levels:
    """Without pools of fluid and their walls, or an infarct would darken CSF's level until sulci passed for brain."""
    image = smooth(image, 0.5)
    first = _levels(image[intracranial])
    pools = dilate(erode(intracranial & (image < (first.csf + first.gm) / 2), _POOL_MM), 2 * _POOL_MM)
    return _levels(image[intracranial & ~pools]) if pools.any() and (intracranial & ~pools).any() else first


def _levels(values: np.ndarray) -> Levels:
    means = tissue_classes(values, float(values.mean(dtype=np.float64))).means
    # Most voxels of the CSF class hold some tissue too, so pure CSF is taken from its darker half.
    return Levels(float(np.median(values[values <= means[CSF]])), float(means[GM]), float(means[WM]))


def usual_levels(images: Sequence[np.ndarray], intracranial: np.ndarray) -> Levels:
    """Those of the visits' mean, moved to the median visit's, so that one with another contrast doesn't set them."""
    levels = tissue_levels(mean_image(images), intracranial)
    if len(images) < 3:
        return levels
    own = thread_map(lambda image: astuple(tissue_levels(image, intracranial)), images)
    return Levels(*(astuple(levels) + np.median(own, axis=0) - np.mean(own, axis=0)).tolist())


def soft_step(image: np.ndarray, dark: float, bright: float) -> np.ndarray:
    """From 0 to 1 over the middle half of the way from `dark` to `bright`."""
    return np.clip(0.5 + 2 * (image - (dark + bright) / 2) / (bright - dark), 0, 1)


def tissue_probability(image: np.ndarray, intracranial: np.ndarray, levels: Levels) -> np.ndarray:
    """Grey or white matter, from 0 to 1, for an image on a 1 mm grid.

    The boundary lies halfway from CSF to grey matter. All visits must be given the same `levels`: their own
    would follow the atrophy and hide it. Thin bright sheets and islands, which are dura and vessels, are left out.
    """
    # Smoothing before this step would close the narrow sulci.
    probability = soft_step(image, levels.csf, levels.gm) * intracranial
    core = largest_component(erode(probability > 0.5))
    return snap_probability(smooth(probability * dilate(core, 3), 0.5))


def pure_levels(image: np.ndarray, intracranial: np.ndarray, classes: Levels) -> Levels:
    """Each tissue's level where it fills the voxels. Those of the `classes` follow how much there is of each.

    White matter is read in its depth, grey matter 2 mm outside it, and CSF in the middle of the ventricles.
    """
    image, grey = smooth(image, 0.5), classes.gm

    def level(mask: np.ndarray, percent: float, otherwise: float) -> float:
        return float(np.percentile(image[mask], percent)) if mask.any() else otherwise

    white = level(erode(intracranial & (image > classes.wall), 2), 50, classes.wm)
    for _ in range(2):
        near = dilate(intracranial & (image > (grey + white) / 2))
        grey = level(intracranial & dilate(near) & ~near, 50, grey)
    # Narrow ventricles have few voxels without any wall or plexus in them, so these are the darkest.
    pools = erode(erode(intracranial, _VENTRICLES_DEPTH_MM) & (image < (classes.csf + grey) / 2))
    return Levels(level(pools, 10, classes.csf), grey, white)


def tissue_content(image: np.ndarray, intracranial: np.ndarray, classes: Levels) -> np.ndarray:
    """The share of each 1 mm voxel that is brain, in proportion to its intensity from pure CSF to pure grey matter."""
    levels = pure_levels(image, intracranial, classes)
    share = np.clip((smooth(image, 0.5) - levels.csf) / (levels.gm - levels.csf), 0, 1)
    return share * (intracranial & dilate(tissue_probability(image, intracranial, levels) > 0.5, 2))


def tissue_probabilities(images: Sequence[np.ndarray], intracranial: np.ndarray) -> list[np.ndarray]:
    """`tissue_probability` of each of a participant's visits, which are on one intensity scale."""
    levels = usual_levels(images, intracranial)
    return kept_map(lambda image: tissue_probability(image, intracranial, levels), images)
