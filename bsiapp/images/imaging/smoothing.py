"""Gaussian smoothing. Deformable registration spends most of its time here, and scipy's is ten times slower."""

from collections.abc import Sequence

import numpy as np

from .parallel import inline, kernel, run_in_slabs
from .vectors import load1, load16, store

_TRUNCATE = 3.5
_LANES = 16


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
    out = np.empty_like(data[::2, ::2, ::2], order="C")
    run_in_slabs(_convolve, len(out), data, weights, weights, weights, 2, out)
    return out


def _half_gaussian(sigma: float) -> np.ndarray:
    """The weights at distances 0, 1, 2, ..."""
    weights = np.exp(-0.5 * (np.arange(int(_TRUNCATE * sigma + 0.5) + 1) / max(sigma, 1e-6)) ** 2)
    return (weights / (2 * weights.sum() - 1)).astype(np.float32)


@inline
def _along(
    source: np.ndarray, at: int, axis: tuple[int, int, int], weights: np.ndarray, count: int, out: np.ndarray, to: int
) -> None:
    """Convolve `count` values of `source`, from the flat index `at`, into `out` from the index `to`.

    Of the `axis`, it takes the stride, their place along it, and its size.
    """
    stride, place, size = axis
    if count < _LANES:
        for n in range(count):
            value = weights[0] * load1(source, at + n)
            for tap in range(1, weights.size):
                before, after = min(tap, place) * stride, min(tap, size - 1 - place) * stride
                value += load1(weights, tap) * (load1(source, at + n - before) + load1(source, at + n + after))
            store(out, to + n, value)
        return
    for first in range(0, count, 2 * _LANES):
        m, n = min(first, count - _LANES), min(first + _LANES, count - _LANES)  # the last ones overlap
        near, far = load16(source, at + m) * weights[0], load16(source, at + n) * weights[0]
        for tap in range(1, weights.size):
            before, after = at - min(tap, place) * stride, at + min(tap, size - 1 - place) * stride
            near += load1(weights, tap) * (load16(source, before + m) + load16(source, after + m))
            far += load1(weights, tap) * (load16(source, before + n) + load16(source, after + n))
        store(out, to + m, near)
        store(out, to + n, far)


@kernel
def _convolve(
    start: int, stop: int, data: np.ndarray, wx: np.ndarray, wy: np.ndarray, wz: np.ndarray, step: int, out: np.ndarray
) -> None:
    """All passes on one plane at a time, to stay in the cache. A `step` of 2 gives every second voxel."""
    (nx, ny, nz), reach, (_, rows, columns) = data.shape, wz.size - 1, out.shape
    width, along_z = nz + 2 * reach, (1, reach, 2 * reach + 1)
    plane, padded = np.empty(ny * nz, np.float32), np.empty(rows * width, np.float32)
    done = np.empty_like(padded)
    for a in range(start, stop):
        _along(data, a * step * ny * nz, (ny * nz, a * step, nx), wx, ny * nz, plane, 0)
        for b in range(rows):
            first = b * width + reach
            _along(plane, b * step * nz, (nz, b * step, ny), wy, nz, padded, first)
            for k in range(reach):
                store(padded, first - 1 - k, load1(padded, first))
                store(padded, first + nz + k, load1(padded, first + nz - 1))
        _along(padded, reach, along_z, wz, rows * width - 2 * reach, done, 0)
        for b in range(rows):
            to = (a * rows + b) * columns
            if step == 1:
                for k in range(columns):
                    store(out, to + k, load1(done, b * width + k))
            else:
                for k in range(columns):
                    store(out, to + k, load1(done, b * width + 2 * k))
