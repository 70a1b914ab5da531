"""Reading a volume at other positions than its own voxels.

A `pose`, as an `Affine` or a bare matrix (4, 4), takes positions in the target's world to positions in the volume's
world: the direction in which voxels are fetched, as in ITK.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from bsiapp.common.volume import Grid, Volume

from . import kernels
from .affine import Affine
from .kernels import SINC_RADIUS
from .parallel import run_in_slabs

Interpolation = Literal["sinc", "linear"]
Pose = Affine | np.ndarray
IDENTITY = np.eye(4)


@dataclass(frozen=True, eq=False)
class Source:
    """A scan on its original voxels; `pose` takes the common space to it, and `gain` gives it the common mean."""

    image: Volume
    pose: Affine
    gain: float = 1.0
    mask: Volume | None = None  # its own intracranial mask
    movement: float = 0.0


def resample(
    volume: Volume,
    grid: Grid,
    pose: Pose = IDENTITY,
    interpolation: Interpolation = "linear",
    outside: float | None = 0.0,
) -> Volume:
    """`volume` on `grid`, as float32.

    ``sinc`` is Welch-windowed with a radius of 5 voxels (Leung 2012). Voxels beyond the field of view get
    the value `outside`, or with None that of the nearest edge.
    """
    out, data, sinc = np.empty(grid.shape, np.float32), _prepared(volume.data, interpolation), interpolation == "sinc"
    if volume.distortion or grid.distortion:
        positions = to_indices(volume.grid, grid.coordinates().reshape(3, -1), pose)
        positions = np.ascontiguousarray(positions, np.float32)
        run_in_slabs(kernels.sample_sinc if sinc else kernels.sample_linear, out.size, data, positions, out.reshape(-1))
    else:
        matrix = np.linalg.inv(volume.affine) @ pose @ grid.affine
        upright = np.abs(matrix[:3, :3] - np.diag(matrix.diagonal()[:3])).max() < 1e-9
        linear = kernels.resample_upright if upright else kernels.resample_linear
        run_in_slabs(kernels.resample_sinc if sinc else linear, grid.shape[0], data, matrix, out)
    if outside is not None:
        np.copyto(out, outside, where=~covered(volume.grid, grid, pose))
    return Volume(out, grid.affine, grid.distortion)


def covered(source: Grid, grid: Grid, pose: Pose = IDENTITY, margin: float = 0.0) -> np.ndarray:
    """The voxels of `grid` that lie in the field of view of `source`, `margin` of its voxels from the edge."""
    matrix = np.linalg.inv(source.affine) @ pose @ grid.affine
    low, high = np.full(3, margin - 0.5), np.array(source.shape) - 0.5 - margin
    if source.distortion or grid.distortion:
        positions = to_indices(source, grid.coordinates().reshape(3, -1), pose)
        return ((low[:, None] <= positions) & (positions <= high[:, None])).all(axis=0).reshape(grid.shape)
    # Each row of the grid enters the field of view once, and leaves it once.
    starts = np.tensordot(matrix[:3, :2], np.indices(grid.shape[:2]), 1) + matrix[:3, 3, None, None]
    slopes = np.where(np.abs(matrix[:3, 2]) < 1e-12, 1e-12, matrix[:3, 2])[:, None, None]
    crossings = np.sort([(edge[:, None, None] - starts) / slopes for edge in (low - 1e-9, high + 1e-9)], axis=0)
    first, last = np.ceil(crossings[0].max(axis=0)), np.floor(crossings[1].min(axis=0))
    first, last = (each.clip(-1, grid.shape[2]).astype(np.int16)[..., None] for each in (first, last))
    along = np.arange(grid.shape[2], dtype=np.int16)
    return (first <= along) & (along <= last) & bool((low <= high).all())


def sample(data: np.ndarray, positions: np.ndarray, spline: bool = False) -> np.ndarray:
    """`data` at the voxel indices `positions` (3, ...), as float32; its edge is repeated beyond it.

    Trilinear, or with `spline` the cubic B-spline whose coefficients are `data`. That smooths by a variance of a third
    of a voxel squared wherever it is read, and follows the smallest shift; a windowed sinc does neither.
    """
    flat = np.ascontiguousarray(positions, np.float32).reshape(3, -1)
    out = np.empty(flat.shape[1], np.float32)
    fill = kernels.sample_spline if spline else kernels.sample_linear
    run_in_slabs(fill, out.size, np.ascontiguousarray(data, np.float32), flat, out)
    return out.reshape(positions.shape[1:])


def sample_labels(labels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The nearest voxel of `labels` at the indices `positions` (3, ...); 0 beyond the array."""
    index = np.zeros(positions.shape[1:], np.int32)
    for axis, size in zip(positions, labels.shape, strict=True):
        index *= size + 2
        index += np.clip(axis + 1.5, 0, size + 1).astype(np.int32)
    return np.pad(labels, 1).ravel().take(index)


def resample_labels(labels: Volume, grid: Grid, pose: Pose = IDENTITY) -> Volume:
    """`labels` on `grid`, by nearest neighbour."""
    positions = to_indices(labels.grid, grid.coordinates().reshape(3, -1), pose)
    return Volume(sample_labels(labels.data, positions).reshape(grid.shape), grid.affine)


def to_indices(grid: Grid, points: np.ndarray, pose: Pose = IDENTITY) -> np.ndarray:
    """The voxel indices (3, n) in `grid` of `points` (3, n), mm."""
    if grid.distortion:
        points, pose = grid.distortion.apparent(_moved(np.asarray(pose), points)), IDENTITY
    return _moved(np.linalg.inv(grid.affine) @ pose, points)


def _moved(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    matrix = matrix.astype(np.result_type(points, np.float32))
    moved = matrix[:3, :3] @ points
    moved += matrix[:3, 3:]
    return moved


def sample_with_derivatives(volume: Volume, points: np.ndarray, pose: Pose = IDENTITY) -> np.ndarray:
    """Value, gradient and Laplacian (5, n) at `points` (3, n) of the cubic B-spline over `volume`.

    The spline approximates: it smooths with a variance of a third of a voxel squared. The gradient is by
    millimetres of the target's world.
    """
    out = np.empty((5, points.shape[1]))
    positions, data = to_indices(volume.grid, points, pose), np.ascontiguousarray(volume.data, np.float32)
    run_in_slabs(kernels.spline_slab, out.shape[1], data, positions, volume.grid.spacing, out)
    out[1:4] = (np.linalg.inv(volume.affine) @ pose)[:3, :3].T @ out[1:4]
    return out


def band_limit(volume: Volume, spacing: float | np.ndarray) -> Volume:
    """Remove detail that would alias on a grid of `spacing` mm. Coarser axes are left as they are."""
    data = volume.data
    for axis, ratio in enumerate(volume.grid.spacing / spacing):
        if ratio < 0.999:
            reach = int(SINC_RADIUS / ratio)
            distance = np.arange(-reach, reach + 1) * ratio
            weights = np.sinc(distance) * (1 - (distance / SINC_RADIUS) ** 2)
            data = ndimage.convolve1d(data, weights / weights.sum(), axis, mode="nearest")
    return volume.with_data(data)


def _prepared(data: np.ndarray, interpolation: Interpolation) -> np.ndarray:
    data = np.ascontiguousarray(data, np.float32)
    return np.pad(data, kernels.SINC_PADDING, mode="edge") if interpolation == "sinc" else data
