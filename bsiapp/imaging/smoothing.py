"""Gaussian smoothing. Deformable registration spends most of its time here, and scipy's is ten times slower."""

from collections.abc import Sequence

import numpy as np

from .parallel import inline, kernel, run_in_slabs

_TRUNCATE = 3.5
_RUN = 2048  # voxels that stay in the nearest cache


def smooth(data: np.ndarray, sigma: float | np.ndarray) -> np.ndarray:
    """Smooth the last three axes, as float32. `sigma` is in voxels, for all axes or each; the edge is repeated."""
    return convolved(data, [_half_gaussian(float(each)) for each in np.broadcast_to(sigma, 3)])


def spline_smoothed(data: np.ndarray) -> np.ndarray:
    """The cubic B-spline whose coefficients are `data`, at that array's own voxels."""
    return convolved(data, [np.array([2 / 3, 1 / 6])] * 3)


def convolved(data: np.ndarray, weights: Sequence[np.ndarray]) -> np.ndarray:
    """Along each of the last three axes by its symmetric `weights`, which are those at distances 0, 1, 2, ..."""
    data, halves = np.ascontiguousarray(data, np.float32), [each.astype(np.float32) for each in weights]
    out = np.empty_like(data)
    for index in np.ndindex(data.shape[:-3]):
        run_in_slabs(_convolve, data.shape[-3], data[index], *halves, 1, out[index])
    return out


def smooth_halved(data: np.ndarray, sigma: float) -> np.ndarray:
    """Every second voxel, along each axis, of a smoothed 3-D array. A third of the work."""
    data, weights = np.ascontiguousarray(data, np.float32), _half_gaussian(sigma)
    out = np.empty_like(data[::2, ::2], order="C")
    run_in_slabs(_convolve, len(out), data, weights, weights, weights, 2, out)
    return np.ascontiguousarray(out[:, :, ::2])


def _half_gaussian(sigma: float) -> np.ndarray:
    """The weights at distances 0, 1, 2, ..."""
    weights = np.exp(-0.5 * (np.arange(int(_TRUNCATE * sigma + 0.5) + 1) / max(sigma, 1e-6)) ** 2)
    return (weights / (2 * weights.sum() - 1)).astype(np.float32)


@inline
def _along(source: np.ndarray, stride: int, weights: np.ndarray, count: int, out: np.ndarray) -> None:
    """Convolve a flat, padded `source` whose neighbours lie `stride` apart. Long runs fill the vector units."""
    reach = weights.size - 1
    for first in range(0, count, _RUN):
        part, middle = out[first : min(first + _RUN, count)], source[first + reach * stride :]
        for n in range(part.size):
            part[n] = weights[0] * middle[n]
        for tap in range(1, weights.size):
            before, after = source[first + (reach - tap) * stride :], source[first + (reach + tap) * stride :]
            weight = weights[tap]
            for n in range(part.size):
                part[n] += weight * (before[n] + after[n])


@kernel
def _convolve(
    start: int, stop: int, data: np.ndarray, wx: np.ndarray, wy: np.ndarray, wz: np.ndarray, step: int, out: np.ndarray
) -> None:
    """All three passes on one plane at a time, to stay in the cache. `out` has every `step`-th plane and row."""
    nx, ny, nz = data.shape
    ry, rz, size, rows = wy.size - 1, wz.size - 1, ny * nz, out.shape[1]
    width, planes = nz + 2 * rz, data.reshape(nx, size)
    tall, wide = np.empty((ny + 2 * ry) * nz, np.float32), np.empty(rows * width, np.float32)
    done = np.empty(max(size, rows * width), np.float32)
    for a in range(start, stop):
        i = a * step
        for first in range(0, size, _RUN):
            part, middle = tall[ry * nz + first : ry * nz + min(first + _RUN, size)], planes[i, first:]
            for n in range(part.size):
                part[n] = wx[0] * middle[n]
            for tap in range(1, wx.size):
                before, after, weight = planes[max(i - tap, 0), first:], planes[min(i + tap, nx - 1), first:], wx[tap]
                for n in range(part.size):
                    part[n] += weight * (before[n] + after[n])
        for j in range(ry):
            for k in range(nz):
                tall[j * nz + k], tall[(ry + ny + j) * nz + k] = tall[ry * nz + k], tall[(ry + ny - 1) * nz + k]
        _along(tall, nz, wy, size, done)
        for b in range(rows):
            source, target = done[b * step * nz :], wide[b * width + rz :]
            for k in range(nz):
                target[k] = source[k]
            for k in range(rz):
                wide[b * width + k], target[nz + k] = source[0], source[nz - 1]
        _along(wide, 1, wz, rows * width - 2 * rz, done)
        for b in range(rows):
            source, target = done[b * width :], out[a, b]
            for k in range(nz):
                target[k] = source[k]
