"""The cubic cells on which the model's smooth fields have their values."""

import numpy as np

from bsiapp.common.volume import Box, bounding_box

from ..imaging.filters import extended
from ..imaging.kernels import resample_upright
from ..imaging.morphology import any_of
from ..imaging.parallel import run_in_slabs

CELL_MM = 3
_LEAST_WEIGHT = 0.05


class Lattice:
    """The cells of a `mask` of 1 mm voxels, which says how much each voxel counts. Only the `used` cells hold any."""

    def __init__(self, mask: np.ndarray) -> None:
        self.mask = mask
        cells = _in_cells(np.pad(mask, _padding(mask)))
        counts = np.pad(mask > _LEAST_WEIGHT, _padding(mask))
        self.used = any_of(counts[i::CELL_MM, j::CELL_MM, k::CELL_MM] for i, j, k in np.ndindex((CELL_MM,) * 3))
        self.roots = np.sqrt(cells[self.used].reshape(-1, CELL_MM**3))
        numbers = np.arange(mask.size, dtype=np.int32).reshape(mask.shape)
        self._voxels = _in_cells(np.pad(numbers, _padding(mask), "edge"))[self.used].reshape(self.roots.shape)

    def __len__(self) -> int:
        return len(self.roots)

    def gathered(self, image: np.ndarray) -> np.ndarray:
        """An image's voxels (cells, 27), each times the root of its weight."""
        return image.ravel().take(self._voxels) * self.roots

    def sums(self, image: np.ndarray) -> np.ndarray:
        """Of an image in each cell, without weights."""
        return _in_cells(np.pad(image, _padding(image)))[self.used].sum(axis=(1, 2, 3))

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A field with these `values` (cells,) on every voxel: linear between the cells' centres."""
        coarse, out = np.zeros(self.used.shape, np.float32), np.empty(self.mask.shape, np.float32)
        coarse[self.used] = values
        to_cells = np.eye(4) / CELL_MM
        to_cells[:3, 3] = (1 - CELL_MM) / 2 / CELL_MM
        run_in_slabs(resample_upright, len(out), extended(coarse, self.used), to_cells, out)
        return out

    def around(self, part: np.ndarray, margin_mm: int) -> tuple[Box, np.ndarray]:
        """The box of whole cells around a `part` of the mask's voxels, and the numbers of the used cells in it."""
        cells = [slice(each.start // CELL_MM, -(-each.stop // CELL_MM)) for each in bounding_box(part, margin_mm)]
        box = tuple(slice(each.start * CELL_MM, each.stop * CELL_MM) for each in cells)
        return box, cell_numbers(self.used)[*cells][self.used[*cells]]


def cell_numbers(used: np.ndarray) -> np.ndarray:
    """Where each of the `used` cells stands among them, and -1 for the others."""
    return np.where(used, np.cumsum(used).reshape(used.shape) - 1, -1)


def _padding(image: np.ndarray) -> list[tuple[int, int]]:
    return [(0, -size % CELL_MM) for size in image.shape]


def _in_cells(image: np.ndarray) -> np.ndarray:
    """A view (x, y, z, 3, 3, 3)."""
    x, y, z = (size // CELL_MM for size in image.shape)
    return image.reshape(x, CELL_MM, y, CELL_MM, z, CELL_MM).transpose(0, 2, 4, 1, 3, 5)
