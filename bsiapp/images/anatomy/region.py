"""A named part of the brain at every visit, and whether a user's mask of one lies where it should."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bsiapp.common.labels import LABELS, NAMED, NUCLEI, is_cortex, region_named
from bsiapp.common.volume import Box, Volume, bounding_box

from ..imaging.filters import mean_image
from ..imaging.morphology import any_of, dilate, erode
from ..imaging.scratch import kept

_MARGIN = 8
_LEAST_INTERIOR = 0.15

_LEAST_INSIDE = 0.9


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


def misplacement(original: Volume, placed: Volume, intracranial: np.ndarray) -> str | None:
    """Why the non-zero voxels of `original`, resampled as `placed`, can't be part of this brain; None if they can."""
    # Sums, because interpolation keeps those, and takes much of a thin sheet below any threshold.
    whole = np.minimum(original.data, 1).sum(dtype=float) * original.grid.voxel_ml
    within = np.minimum(placed.data, 1).sum(dtype=float, where=dilate(intracranial, 3)) * placed.grid.voxel_ml
    return f"only {within / whole:.0%} of it lies in the brain" if within < _LEAST_INSIDE * whole else None


def wrong_tissue(name: str, mask: np.ndarray, tissue: np.ndarray) -> str | None:
    """Why `mask` can't be the region `name`, given the probability of `tissue` on its voxels; None if it can."""
    share = float(np.sum(mask * tissue) / max(np.sum(mask), 1e-6))
    # Much of a thin parcel is partial volume, and only its side of the brain's surface can be checked.
    wrong = share > 0.5 if name == "ventricles" else share < (0.2 if is_cortex(name) else 0.7)
    return f"{share:.0%} of its {name} is brain tissue" if wrong else None
