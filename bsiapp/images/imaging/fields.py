"""Displacement fields: float32 arrays (3, *grid) in voxels. A field u fetches the voxel at x from x + u(x)."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import fft, ndimage

from bsiapp.common.volume import Box, Grid, Volume

from .kernels import locate, read_located, read_spline
from .parallel import inline, kernel, run_in_slabs
from .resample import resample, sample

Space = Literal["template", "visit"]


@dataclass(frozen=True, eq=False)
class Field:
    """A displacement that knows its direction: the point x of `source` lies at ``x + vectors(x)`` in `target`."""

    vectors: np.ndarray
    source: Space
    target: Space

    def crop(self, box: Box) -> "Field":
        return replace(self, vectors=self.vectors[:, *box])

    def pull(self, image: np.ndarray) -> np.ndarray:
        """An `image` of the target, as the source sees it."""
        return warp(image, self.vectors)

    def __invert__(self) -> "Field":
        return Field(invert(np.ascontiguousarray(self.vectors)), self.target, self.source)


def warp(data: np.ndarray, field: np.ndarray, spline: bool = False) -> np.ndarray:
    """``data(x + field(x))``, as float32; read as `resample.sample` reads it."""
    data, out = np.ascontiguousarray(data, np.float32), np.empty(field.shape[1:], np.float32)
    if spline:
        run_in_slabs(_warp_spline, len(out), data, np.ascontiguousarray(field, np.float32), out)
    else:
        run_in_slabs(_warp_linear, len(out), data[None], np.ascontiguousarray(field, np.float32), out[None])
    return out


def warp_exactly(data: np.ndarray, field: np.ndarray) -> np.ndarray:
    """`warp` by the cubic spline that passes through the voxels."""
    return warp(ndimage.spline_filter(data, output=np.float32), field, spline=True)


def compose(field: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The field that warps as `field` followed by `step` do."""
    field, step = (np.ascontiguousarray(each, np.float32) for each in (field, step))
    out = np.empty_like(step)
    run_in_slabs(_warp_linear, step.shape[1], field, step, out)
    out += step
    return out


def invert(field: np.ndarray, tolerance: float = 0.005) -> np.ndarray:
    """The field that undoes `field`, by fixed-point iteration."""
    inverse = -field
    for iteration in range(50):
        error = compose(field, inverse)
        inverse -= error if iteration < 2 else error / 2  # full steps oscillate where the strain is large
        if max(error.max(), -error.min()) < tolerance:
            break
    return inverse


def origins(field: np.ndarray, positions: np.ndarray, tolerance: float = 0.005) -> np.ndarray:
    """The voxel indices (3, n) that `field` takes to `positions`: `invert` at a few points."""
    found = np.array(positions, np.float32)
    for iteration in range(50):
        error = found + np.stack([sample(component, found) for component in field]) - positions
        found -= error if iteration < 3 else error / 2
        if np.abs(error).max() < tolerance:
            break
    return found


def regrid(field: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """The same movement on another grid with the same axes."""
    out = np.empty((3, *target.shape), np.float32)
    for axis, scale in enumerate((source.spacing / target.spacing).astype(np.float32)):
        np.multiply(resample(Volume(field[axis], source.affine), target, outside=None).data, scale, out=out[axis])
    return out


def gradient(data: np.ndarray) -> np.ndarray:
    """Central differences (3, *grid) of a float32 array, whose edge is repeated."""
    out, flat = np.empty((3, *data.shape), np.float32), data.reshape(-1)
    for axis, slopes in enumerate(out):
        # As one long row, which is fastest. That runs over the array's edges, which are then mended.
        step, along, ends = math.prod(data.shape[axis + 1 :]), np.moveaxis(data, axis, 0), np.moveaxis(slopes, axis, 0)
        np.subtract(flat[2 * step :], flat[: -2 * step], out=slopes.reshape(-1)[step:-step])
        ends[0], ends[-1] = along[1 % len(along)] - along[0], along[-1] - along[-2 % len(along)]
        slopes *= np.float32(0.5)
    return out


def flow_from(source: np.ndarray) -> np.ndarray:
    """The curl-free field (3, *grid) whose divergence is `source` less its mean, and which doesn't leave the grid."""
    x, y, z = np.ix_(*[2 * np.cos(np.pi * np.arange(n) / n) - 2 for n in source.shape])
    laplacian = (x + y + z).astype(np.float32)
    laplacian[0, 0, 0] = np.inf
    return np.stack(np.gradient(fft.idctn(fft.dctn(source) / laplacian)))


def jacobian_determinant(field: np.ndarray) -> np.ndarray:
    """The local ratio of volumes under ``x + field(x)``, by central differences."""
    out = np.empty(field.shape[1:], np.float32)

    def fill(start: int, stop: int) -> None:
        first = max(start - 1, 0)
        slopes = (gradient(each[first : stop + 1])[:, start - first : stop - first] for each in field)
        (a, b, c), (d, e, f), (g, h, i) = slopes
        a, e, i = a + 1, e + 1, i + 1
        out[start:stop] = a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)

    run_in_slabs(fill, len(out))  # which stay in the cache
    return out


@inline
def _displaced(field: np.ndarray, i: int, j: int, places: np.ndarray) -> None:
    """The positions (3, n) from which one row is fetched."""
    for k in range(field.shape[3]):
        places[0, k] = np.float32(i) + field[0, i, j, k]
        places[1, k] = np.float32(j) + field[1, i, j, k]
        places[2, k] = np.float32(np.int32(k)) + field[2, i, j, k]


@kernel
def _warp_linear(start: int, stop: int, data: np.ndarray, field: np.ndarray, out: np.ndarray) -> None:
    """`data` and `out` have a first axis of components, which share their weights."""
    nz = out.shape[3]
    places, corners = np.empty((3, nz), np.float32), np.empty(nz, np.int32)
    for i in range(start, stop):
        for j in range(out.shape[2]):
            _displaced(field, i, j, places)
            locate(places, nz, data.shape[1:], corners)
            for component in range(len(out)):
                read_located(data[component], places, corners, out[component, i, j])


@kernel
def _warp_spline(start: int, stop: int, data: np.ndarray, field: np.ndarray, out: np.ndarray) -> None:
    nz = out.shape[2]
    places, weights = np.empty((3, nz), np.float32), np.empty((3, 4), np.float32)
    for i in range(start, stop):
        for j in range(out.shape[1]):
            _displaced(field, i, j, places)
            read_spline(data, places, weights, out[i, j])
