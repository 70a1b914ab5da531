"""Displacement fields: float32 arrays (3, *grid) in voxels. A field u fetches the voxel at x from x + u(x)."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import fft, ndimage

from .kernels import linear_at, spline_at
from .parallel import kernel, run_in_slabs
from .resample import resample
from .volume import Box, Grid, Volume

Space = Literal["template", "visit"]


@dataclass(frozen=True, eq=False)
class Field:
    """A displacement that knows its direction: the point x of `source` lies at ``x + vectors(x)`` in `target`."""

    vectors: np.ndarray
    source: Space
    target: Space

    @classmethod
    def identity(cls, shape: tuple[int, ...], source: Space, target: Space) -> "Field":
        return cls(np.zeros((3, *shape), np.float32), source, target)

    def with_vectors(self, vectors: np.ndarray) -> "Field":
        return replace(self, vectors=vectors)

    def crop(self, box: Box) -> "Field":
        return self.with_vectors(self.vectors[:, *box])

    def pull(self, image: np.ndarray, spline: bool = False) -> np.ndarray:
        """An `image` of the target, as the source sees it."""
        return warp(image, self.vectors, spline)

    def after(self, step: np.ndarray) -> "Field":
        """With each point of the source moved by `step` (3, *grid) first."""
        return self.with_vectors(compose(self.vectors, step))

    def __invert__(self) -> "Field":
        return Field(invert(np.ascontiguousarray(self.vectors)), self.target, self.source)


def warp(data: np.ndarray, field: np.ndarray, spline: bool = False) -> np.ndarray:
    """``data(x + field(x))``, as float32; read as `resample.sample` reads it."""
    data, out = np.ascontiguousarray(data, np.float32), np.empty(field.shape[1:], np.float32)
    run_in_slabs(_warp_spline if spline else _warp_linear, len(out), data, np.ascontiguousarray(field), out)
    return out


def warp_exactly(data: np.ndarray, field: np.ndarray) -> np.ndarray:
    """`warp` by the cubic spline that passes through the voxels."""
    return warp(ndimage.spline_filter(data, output=np.float32), field, spline=True)


def compose(field: np.ndarray, step: np.ndarray) -> np.ndarray:
    """The field that warps as `field` followed by `step` do."""
    out = np.empty_like(step, order="C")
    run_in_slabs(_compose, step.shape[1], np.ascontiguousarray(field), np.ascontiguousarray(step), out)
    return out


def invert(field: np.ndarray, tolerance: float = 0.005) -> np.ndarray:
    """The field that undoes `field`, by fixed-point iteration."""
    inverse = -field
    for iteration in range(50):
        error = compose(field, inverse)
        inverse -= error if iteration < 2 else error / 2  # full steps oscillate where the strain is large
        if np.abs(error).max() < tolerance:
            break
    return inverse


def regrid(field: np.ndarray, source: Grid, target: Grid) -> np.ndarray:
    """The same movement on another grid with the same axes."""
    scales = (source.spacing / target.spacing).astype(np.float32)
    components = zip(field, scales, strict=True)
    return np.stack([resample(Volume(c, source.affine), target, outside=None).data * s for c, s in components])


def gradient(data: np.ndarray) -> np.ndarray:
    """Central differences (3, *grid) of a float32 array, whose edge is repeated."""
    out = np.empty((3, *data.shape), np.float32)
    run_in_slabs(_gradient, len(data), data, out)
    return out


def flow_from(source: np.ndarray) -> np.ndarray:
    """The curl-free field (3, *grid) whose divergence is `source` less its mean, and which doesn't leave the grid."""
    x, y, z = np.ix_(*[2 * np.cos(np.pi * np.arange(n) / n) - 2 for n in source.shape])
    laplacian = (x + y + z).astype(np.float32)
    laplacian[0, 0, 0] = np.inf
    return np.stack(np.gradient(fft.idctn(fft.dctn(source) / laplacian)))


def jacobian_determinant(field: np.ndarray) -> np.ndarray:
    """The local ratio of volumes under ``x + field(x)``, by central differences."""
    (a, b, c), (d, e, f), (g, h, i) = (gradient(component) for component in field)
    a, e, i = a + 1, e + 1, i + 1
    return a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g)


@kernel
def _warp_linear(start: int, stop: int, data: np.ndarray, field: np.ndarray, out: np.ndarray) -> None:
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                out[i, j, k] = linear_at(data, i + field[0, i, j, k], j + field[1, i, j, k], k + field[2, i, j, k])


@kernel
def _compose(start: int, stop: int, field: np.ndarray, step: np.ndarray, out: np.ndarray) -> None:
    """Three trilinear reads that share their weights."""
    _, nx, ny, nz = field.shape
    one = np.float32(1)
    for i in range(start, stop):
        for j in range(out.shape[2]):
            for k in range(out.shape[3]):
                x = min(max(np.float32(i) + step[0, i, j, k], np.float32(0)), np.float32(nx - 1))
                y = min(max(np.float32(j) + step[1, i, j, k], np.float32(0)), np.float32(ny - 1))
                z = min(max(np.float32(k) + step[2, i, j, k], np.float32(0)), np.float32(nz - 1))
                a, b, c = np.uint32(x), np.uint32(y), np.uint32(z)
                u, v, w = x - np.float32(a), y - np.float32(b), z - np.float32(c)
                p, q, r = a + np.uint32(u > 0), b + np.uint32(v > 0), c + np.uint32(w > 0)
                for n in range(3):
                    near = (one - v) * ((one - w) * field[n, a, b, c] + w * field[n, a, b, r])
                    near += v * ((one - w) * field[n, a, q, c] + w * field[n, a, q, r])
                    far = (one - v) * ((one - w) * field[n, p, b, c] + w * field[n, p, b, r])
                    far += v * ((one - w) * field[n, p, q, c] + w * field[n, p, q, r])
                    out[n, i, j, k] = step[n, i, j, k] + (one - u) * near + u * far


@kernel
def _warp_spline(start: int, stop: int, data: np.ndarray, field: np.ndarray, out: np.ndarray) -> None:
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                out[i, j, k] = spline_at(data, i + field[0, i, j, k], j + field[1, i, j, k], k + field[2, i, j, k])


@kernel
def _gradient(start: int, stop: int, data: np.ndarray, out: np.ndarray) -> None:
    nx, ny, nz = data.shape
    half = np.float32(0.5)
    for i in range(start, stop):
        for j in range(ny):
            up, down, front, back = min(i + 1, nx - 1), max(i - 1, 0), min(j + 1, ny - 1), max(j - 1, 0)
            for k in range(nz):
                out[0, i, j, k] = half * (data[up, j, k] - data[down, j, k])
                out[1, i, j, k] = half * (data[i, front, k] - data[i, back, k])
                out[2, i, j, k] = half * (data[i, j, min(k + 1, nz - 1)] - data[i, j, max(k - 1, 0)])
