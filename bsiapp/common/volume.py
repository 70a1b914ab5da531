"""A voxel grid, and a volume: an array on such a grid."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Protocol

import numpy as np
from nibabel.affines import apply_affine, from_matvec, voxel_sizes

SLICE_SIDES = (("P", "A"), ("L", "R"), ("L", "R"))  # the left and right edges of a slice across each axis

Box = tuple[slice, ...]


class Distortion(Protocol):
    """Between true positions (3, n) and those at which a scanner shows them, in millimetres."""

    def apparent(self, points: np.ndarray) -> np.ndarray: ...

    def true(self, points: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Grid:
    """Voxel centres in space. `affine` (4, 4) takes voxel indices to RAS millimetres.

    With a `distortion` those are apparent positions, which `resample` and its like take to the true ones.
    """

    shape: tuple[int, ...]
    affine: np.ndarray
    distortion: Distortion | None = None

    @classmethod
    def around(cls, points: np.ndarray, spacing: float, margin: float = 0.0) -> "Grid":
        """The smallest RAS grid with centres on multiples of `spacing` that holds `points` (n, 3)."""
        axes = np.ascontiguousarray(points.T)  # numpy is slow along a short last axis
        low, high = np.floor((axes.min(axis=1) - margin) / spacing), np.ceil((axes.max(axis=1) + margin) / spacing)
        return cls(tuple(int(n) for n in high - low + 1), from_matvec(np.eye(3) * spacing, low * spacing))

    @property
    def spacing(self) -> np.ndarray:
        """Voxel sizes (3,), mm."""
        return voxel_sizes(self.affine)

    @property
    def voxel_ml(self) -> float:
        return abs(float(np.linalg.det(self.affine[:3, :3]))) / 1000

    def corners(self) -> np.ndarray:
        """The centres of the corner voxels (8, 3), mm."""
        return apply_affine(self.affine, list(product(*[(0, n - 1) for n in self.shape])))

    def coordinates(self) -> np.ndarray:
        """The true position of every voxel (3, *shape), mm."""
        i, j, k = np.ogrid[tuple(slice(n) for n in self.shape)]
        points = np.empty((3, *self.shape), np.float32)
        for axis, r in zip(points, self.affine, strict=False):
            np.add((r[0] * i + r[1] * j + r[3]).astype("f4"), (r[2] * k).astype("f4"), out=axis)
        return self.distortion.true(points.reshape(3, -1)).reshape(points.shape) if self.distortion else points

    def crop(self, box: Box) -> "Grid":
        """The grid of ``array[box]``; the slices may have steps."""
        ranges = [range(n)[part] for n, part in zip(self.shape, box, strict=True)]
        index_map = from_matvec(np.diag([r.step for r in ranges]), [r.start for r in ranges])
        return Grid(tuple(len(r) for r in ranges), self.affine @ index_map, self.distortion)

    def placed(self, part: np.ndarray, box: Box) -> np.ndarray:
        """An array of this grid that holds `part` in its `box`, and zeros elsewhere."""
        whole = np.zeros(self.shape, part.dtype)
        whole[box] = part
        return whole

    def with_spacing(self, spacing: float | np.ndarray) -> "Grid":
        """An undistorted grid with the same axes and centre, and voxels of `spacing` mm, that covers this one."""
        step = spacing / self.spacing
        shape = np.ceil(np.array(self.shape) / step - 1e-6).astype(int)
        start = (np.array(self.shape) - 1 - (shape - 1) * step) / 2
        return Grid(tuple(int(n) for n in shape), self.affine @ from_matvec(np.diag(step), start))


@dataclass(frozen=True, eq=False)
class Volume:
    """A 3-D array and the affine (4, 4) that takes its indices to RAS millimetres; `distortion` as for a grid."""

    data: np.ndarray
    affine: np.ndarray
    distortion: Distortion | None = None

    @property
    def grid(self) -> Grid:
        return Grid(self.data.shape, self.affine, self.distortion)

    def with_data(self, data: np.ndarray) -> "Volume":
        return Volume(data, self.affine, self.distortion)

    def crop(self, box: Box) -> "Volume":
        return Volume(np.ascontiguousarray(self.data[box]), self.grid.crop(box).affine, self.distortion)

    def points(self) -> np.ndarray:
        """The apparent positions (n, 3) of the non-zero voxels, mm."""
        return apply_affine(self.affine, np.argwhere(self.data))


def bounding_box(mask: np.ndarray, margin: int | np.ndarray = 0) -> Box:
    """The slices that hold all of a non-empty `mask` and `margin` more voxels, within the array."""
    box = []
    for axis, extra in enumerate(np.broadcast_to(margin, 3)):
        filled = np.flatnonzero(mask.any(axis=tuple(other for other in range(3) if other != axis)))
        box.append(slice(max(int(filled[0] - extra), 0), min(int(filled[-1] + extra) + 1, mask.shape[axis])))
    return tuple(box)


def box_around(boxes: Iterable[Box], margin: int) -> Box:
    """The slices that hold all `boxes` and `margin` more voxels. They may end beyond the array."""
    axes = zip(*boxes, strict=True)
    return tuple(slice(max(min(s.start for s in a) - margin, 0), max(s.stop for s in a) + margin) for a in axes)


def nested_box(outer: Box, inner: Box) -> Box:
    """The slices of an array that give ``array[outer][inner]``."""
    return tuple(slice(a.start + b.start, a.start + b.stop) for a, b in zip(outer, inner, strict=True))
