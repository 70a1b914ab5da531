"""A scanner's smooth distortion, tabulated so that it is quick to compose with any resampling."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bsiapp.common.volume import Grid, Volume

from .fields import invert, jacobian_determinant
from .resample import resample, sample, to_indices

_SPACING_MM = 4.0  # between its nodes, a gradient's error is linear to a hundredth of a millimetre
_MARGIN_MM = 16.0
_MOST_MM = 40.0  # far from the isocentre, in the corners of a scan, a series of harmonics diverges


@dataclass(frozen=True, eq=False)
class TabulatedDistortion:
    """`field` (3, *lattice) is the displacement from true to apparent positions, in steps of the RAS `lattice`."""

    lattice: Grid
    field: np.ndarray

    @classmethod
    def around(cls, grid: Grid, displacement: Callable[[np.ndarray], np.ndarray]) -> "TabulatedDistortion":
        """`displacement` takes true positions (3, n), and gives millimetres."""
        lattice = Grid.around(grid.corners(), _SPACING_MM, _MARGIN_MM)
        mm = np.clip(displacement(lattice.coordinates().reshape(3, -1).astype(float)), -_MOST_MM, _MOST_MM)
        return cls(lattice, (mm / _SPACING_MM).astype(np.float32).reshape(3, *lattice.shape))

    @cached_property
    def _inverse(self) -> np.ndarray:
        return invert(self.field, tolerance=0.001)

    def apparent(self, points: np.ndarray) -> np.ndarray:
        return self._displaced(points, self.field)

    def true(self, points: np.ndarray) -> np.ndarray:
        return self._displaced(points, self._inverse)

    def _displaced(self, points: np.ndarray, field: np.ndarray) -> np.ndarray:
        nodes = to_indices(self.lattice, points).astype(np.float32, copy=False)
        return points + np.float32(_SPACING_MM) * np.stack([sample(component, nodes) for component in field])

    def crowding(self, grid: Grid) -> np.ndarray:
        """For each voxel of a scan's `grid`: the true volume whose signal it holds, over its own."""
        ratio = np.clip(jacobian_determinant(self._inverse), 0.1, 10)
        return resample(Volume(ratio, self.lattice.affine), grid, outside=None).data
