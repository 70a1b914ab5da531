"""A scan as registration sees it: at several resolutions, with the distance from its intracranial mask."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bsiapp.common.volume import Grid, Volume

from ..imaging.filters import shrink
from ..imaging.morphology import signed_distance
from ..imaging.resample import resample
from ..imaging.scratch import kept
from ..imaging.smoothing import smooth

SHARPEST = 0.65  # keeps the layers of the skull apart
COARSE = (8.0, 4.0, 2.0)
FINE = (1.0, SHARPEST)
SKULL_MM = (2.0, 12.0)


@dataclass(frozen=True, eq=False)
class Pyramid:
    """`levels` maps a resolution in mm to the scan at it, scaled to a median of 1 inside the mask."""

    levels: dict[float, Volume]
    field_of_view: Grid
    distance: Volume
    has_skull: bool

    @classmethod
    def build(cls, image: Volume, mask: Volume, resolutions: Sequence[float] = (*COARSE, *FINE)) -> "Pyramid":
        """`mask` is the boolean intracranial mask, on the grid of `image`."""
        image = _scaled(image, mask)
        coarse = shrink(image, 2.0)
        inside = resample(mask, coarse.grid, outside=None).data > 0.5
        distance = signed_distance(coarse.with_data(inside))
        shell = coarse.data[(distance.data > 2 * SKULL_MM[0]) & (distance.data < SKULL_MM[1])]
        has_skull = shell.size > 0 and bool(np.mean(shell > 0.15) > 0.15)
        levels = {mm: _level(image if mm < 2 else coarse, mm) for mm in resolutions}
        return cls(levels, image.grid, distance.with_data(kept(distance.data)), has_skull)

    def with_finest(self, image: Volume, mask: Volume) -> "Pyramid":
        """With the fine levels too, of the scan that this was built from."""
        scaled = _scaled(image, mask)
        return replace(self, levels=self.levels | {mm: _level(scaled, mm) for mm in FINE})

    def mask_points(self) -> np.ndarray:
        """Positions (n, 3) that fill the intracranial mask, 4 mm apart."""
        return self._mask_points

    @cached_property
    def _mask_points(self) -> np.ndarray:
        sparse = self.distance.crop(np.s_[::2, ::2, ::2])
        return sparse.with_data(sparse.data < 0).points()


def _scaled(image: Volume, mask: Volume) -> Volume:
    return image.with_data((image.data / np.median(image.data[mask.data])).astype(np.float32, copy=False))


def _level(image: Volume, resolution: float) -> Volume:
    """Blur so that, with the spline that samples it, every scan has one sharpness whatever its voxels."""
    if resolution > 2:
        image = shrink(image, resolution / 2)
    target_mm = resolution if resolution <= 1 else 0.75 * resolution
    variance = (target_mm / image.grid.spacing) ** 2 - 1 / 3 - 1 / 12
    return image.with_data(kept(smooth(image.data, np.sqrt(np.maximum(variance, 0)))))
