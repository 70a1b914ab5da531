"""Where an image of a head may be shown without its face."""

from dataclasses import dataclass

import numpy as np

from bsiapp.common.volume import Grid, Volume

from ..imaging.morphology import depth
from ..imaging.resample import resample
from ..series.series import Series

_SHOWN_MM = 10.0  # beyond the intracranial mask: the skull, but no face


@dataclass(frozen=True)
class Faceless:
    """`distance` is in millimetres from the intracranial mask, on the template's grid."""

    distance: Volume

    @classmethod
    def of(cls, series: Series) -> "Faceless":
        return cls(Volume(depth(~series.inside, series.grid.spacing), series.grid.affine))

    def on(self, grid: Grid) -> np.ndarray:
        """The voxels of a `grid` in the common space that may be shown."""
        distance = self.distance
        if grid.shape == distance.data.shape and np.allclose(grid.affine, distance.affine):
            return distance.data <= _SHOWN_MM
        return resample(distance.with_data(distance.data <= _SHOWN_MM - 1), grid).data > 0.99
