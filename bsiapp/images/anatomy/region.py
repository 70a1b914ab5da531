"""A named part of the brain at every visit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bsiapp.common.labels import LABELS, NAMED, NUCLEI, region_named
from bsiapp.common.volume import Box, bounding_box

from ..imaging.filters import mean_image
from ..imaging.morphology import any_of, erode
from ..imaging.scratch import kept

_MARGIN = 8
_LEAST_INTERIOR = 0.15


@dataclass(frozen=True, eq=False)
class Region:
    """`masks` holds a probability for each visit, on the part `box` of the common grid."""

    name: str
    box: Box
    masks: list[np.ndarray]

    @classmethod
    def cropped(cls, name: str, masks: Sequence[np.ndarray]) -> "Region":
        """The region with these `masks` on the whole grid."""
        box = bounding_box(any_of(mask > 0 for mask in masks), _MARGIN)
        return cls(name, box, [kept(mask[box].copy()) for mask in masks])

    @cached_property
    def template(self) -> np.ndarray:
        """The probability on the template: the mean of the visits'."""
        return mean_image(self.masks)

    @property
    def core(self) -> np.ndarray:
        return likeliest(self.template)

    @property
    def is_thin_label(self) -> bool:
        """Whether it is a user's label with little inside: 2 mm from its border, a hippocampus keeps a quarter."""
        known = self.name in NAMED or region_named(self.name) in NUCLEI
        return not known and bool(erode(self.core, 2).sum() < _LEAST_INTERIOR * self.core.sum())

    def volumes_ml(self, voxel_ml: float) -> np.ndarray:
        """The volume of each visit's mask at a probability over a half."""
        return np.array([np.count_nonzero(mask > 0.5) * voxel_ml for mask in self.masks])


def summed(regions: Sequence[Region], shape: tuple[int, ...], visit: int) -> np.ndarray:
    """The probability of any of the `regions` at a `visit`, on the whole grid."""
    total = np.zeros(shape, np.float32)
    for region in regions:
        total[region.box] += region.masks[visit]
    return np.minimum(total, 1)


def likeliest(probability: np.ndarray) -> np.ndarray:
    """The voxels with a probability of a half or more. A faint region keeps its likeliest ones."""
    return probability >= min(0.5, probability.max())


def label_image(shape: tuple[int, ...], parts: Sequence[tuple[str, Box, np.ndarray]]) -> np.ndarray:
    """The number of the likeliest structure at each voxel, from each one's name, box and probability."""
    labels, best, total = np.zeros(shape, np.int16), np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    for name, box, probability in parts:
        labels[box][probability > best[box]] = LABELS[name]
        best[box] = np.maximum(best[box], probability)
        total[box] += probability
    return labels * (total > 0.5)
