"""The nested spheres of Holland 2011, figure 2, in voxels of 1 mm and on the paper's intensity scale."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from nibabel.affines import from_matvec

from bsiapp.common.volume import Grid, Volume

from .acquisition import rician

NOISE_SD = 5.0
_SUBVOXELS = 3


@dataclass(frozen=True)
class Spheres:
    """An inner sphere that changes by `percent`, inside a fixed shell.

    Between them lies a `gap`, half of it fluid and half like the shell.
    """

    radius: float
    percent: float
    inner: float
    shell: float
    outer_radius: float
    gap: float = 0.0

    @property
    def grid(self) -> Grid:
        side = 2 * int(self.outer_radius) + 16
        return Grid((side,) * 3, from_matvec(np.eye(3), np.full(3, (1 - side) / 2)))

    @property
    def radii(self) -> tuple[float, float]:
        return self.radius, self.radius * (1 + self.percent / 100) ** (1 / 3)

    def inner_mask(self, visit: int) -> np.ndarray:
        return np.linalg.norm(self.grid.coordinates(), axis=0) < self.radii[visit]

    def image(self, visit: int, rng: np.random.Generator, noise_sd: float = NOISE_SD) -> Volume:
        """Visit 0 or 1, with partial volumes and Rician noise."""
        points, total = self.grid.coordinates(), np.zeros(self.grid.shape, np.float32)
        for offset in product((np.arange(_SUBVOXELS, dtype=np.float32) + 0.5) / _SUBVOXELS - 0.5, repeat=3):
            x, y, z = (axis + step for axis, step in zip(points, offset, strict=True))
            distance = np.sqrt(x * x + y * y + z * z)
            around = self.shell * _within(distance, self.outer_radius)
            if self.gap:
                around += (25 - self.shell) * _within(distance, self.radius + self.gap) * (x > 0)
            total += around + (self.inner - around) * _within(distance, self.radii[visit])
        return Volume(rician(total / _SUBVOXELS**3, noise_sd, rng), self.grid.affine)


def _within(distance: np.ndarray, radius: float) -> np.ndarray:
    return np.clip(0.5 + (radius - distance) * _SUBVOXELS, 0, 1)


def model_a() -> Spheres:
    """A ventricle that grows by 30%."""
    return Spheres(radius=25, percent=30, inner=25, shell=120, outer_radius=50)


def model_b(gap: float) -> Spheres:
    """A hippocampus that shrinks by 5%, lying on white matter, `gap` voxels from the far wall of its horn."""
    return Spheres(radius=10, percent=-5, inner=100, shell=150, outer_radius=20, gap=gap)
