"""Atrophy by darkening the voxels between tissue and CSF (Reuter 2012, appendix C). Nothing moves."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage

from bsiapp.common.errors import UsageError
from bsiapp.common.labels import is_fluid
from bsiapp.common.volume import Volume

from ..imaging.morphology import dilate, erode
from .head import Changed, Head

_WINDOW = 15


class Darkener:
    """Takes the same share of its tissue from each voxel on a region's border with CSF."""

    def __init__(self, head: Head, regions: Sequence[str]) -> None:
        self._head, self._regions = head, regions
        image, tissue = head.image.data, head.regions["brain"]
        fluid = head.intracranial & ~tissue
        self._border = dilate(tissue) & dilate(fluid) & head.intracranial
        dark = _local_mean(image, erode(fluid))
        bright = _local_mean(image, dilate(self._border) & tissue & ~self._border)
        self._step = np.maximum(bright - dark, 0.1 * bright)
        self._content = np.clip((image - dark) / self._step, 0, 1) * self._border

    def change(self, percent: Mapping[str, float]) -> Changed:
        """The head after this change of each region."""
        loss, masks = self.loss(percent), self._head.regions
        lost_ml = {name: float(loss[dilate(mask)].sum(dtype=np.float64)) / 1000 for name, mask in masks.items()}
        return Changed(self.without(loss), {name: sign_of_loss(name) * ml for name, ml in lost_ml.items()})

    def loss(
        self, percent: Mapping[str, float], pattern: np.ndarray | float = 1.0, most: float | None = None
    ) -> np.ndarray:
        """The fraction of each voxel that is lost. Small regions come first; the brain's makes up the rest.

        Within a region, the shares follow the `pattern`. Given the `most` that a share may be, a region that has too
        little border loses less than was asked; without it, that is an error.
        """
        masks, loss, free = self._head.regions, np.zeros_like(self._content), self._border.copy()
        weighted = self._content * np.float32(pattern)
        for name in sorted(self._regions, key=lambda name: (name == "brain", name == "ventricles")):
            wall, asked = dilate(masks[name]) & self._border, sign_of_loss(name) * percent.get(name, 0.0) / 100
            own = wall & free
            share = (asked * masks[name].sum() - loss[wall].sum()) / max(weighted[own].sum(dtype=np.float64), 1e-9)
            if (share > 1 and most is None) or asked < 0:
                raise UsageError(
                    f"Darkening one layer of voxels can't change {name} by {percent[name]:.3g}%. Ask for less loss."
                )
            loss[own] = np.minimum(max(share, 0) * weighted[own], (most or 1) * self._content[own])
            free &= ~own
        return loss

    def without(self, loss: np.ndarray) -> Volume:
        """The head's image after this `loss`."""
        return self._head.image.with_data(self._head.image.data - loss * self._step)


def sign_of_loss(region: str) -> int:
    """Lost tissue makes CSF larger, and any other region smaller."""
    return 1 if is_fluid(region) else -1


def _local_mean(image: np.ndarray, where: np.ndarray) -> np.ndarray:
    """The mean of `image` over `where` in the cube around each voxel; the overall mean where the cube holds none."""
    prior = np.float32(1 / _WINDOW**3)
    total, count = (ndimage.uniform_filter(each.astype(np.float32), _WINDOW) for each in (image * where, where))
    return (total + prior * image[where].mean()) / (count + prior)
