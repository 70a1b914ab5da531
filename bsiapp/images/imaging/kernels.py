"""Interpolation kernels. Positions are voxel indices; beyond the array its edge is repeated."""

import math

import numpy as np

from .parallel import inline, kernel
from .vectors import lane_sum, load1, load4, load16, store

SINC_RADIUS = 5
_TAPS = 2 * SINC_RADIUS
_LANES = 16
# The weights of a cubic B-spline's four taps, for each power of the position between the middle two.
_CUBIC = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]], np.float32) / 6
_RUN = 512  # positions that stay in the nearest cache
# Rows are read 16 voxels at a time, so the last axis needs room beyond the radius.
SINC_PADDING = ((SINC_RADIUS,) * 2, (SINC_RADIUS,) * 2, (SINC_RADIUS, SINC_RADIUS + _LANES - _TAPS))


@inline
def _welch_sinc_weights(position: float, size: int, weights: np.ndarray, axis: int) -> int:
    """Set the weights of the 10 samples around a position; return the first one's index in the padded array.

    The weights sum to 1, so that flat stays flat. sin(pi d) has one size at all taps, so it cancels.
    """
    position = min(max(position, -0.5), size - 0.5)
    floor = math.floor(position)
    distance = load16(weights, 3 * _LANES) + min(max(position - floor, 1e-7), 1 - 1e-7)
    taps = load16(weights, 4 * _LANES) * (1 / distance - distance * (1 / SINC_RADIUS**2))
    store(weights, axis * _LANES, taps * (np.float32(1) / lane_sum(taps)))
    return floor + 1


@inline
def _sinc_scratch() -> np.ndarray:
    """Rows for each axis's weights; then each tap's distance from the voxel below a position, and its sign."""
    weights = np.zeros((5, _LANES), np.float32)
    for tap in range(_LANES):
        weights[3, tap], weights[4, tap] = SINC_RADIUS - 1 - tap, (1 - 2 * (tap & 1)) * (tap < _TAPS)
    return weights


@inline
def _sinc_at(padded: np.ndarray, x: float, y: float, z: float, weights: np.ndarray) -> float:
    """Welch-windowed sinc at one position of an array with `SINC_PADDING`; `weights` is `_sinc_scratch`."""
    i = _welch_sinc_weights(x, padded.shape[0] - _TAPS, weights, 0)
    j = _welch_sinc_weights(y, padded.shape[1] - _TAPS, weights, 1)
    k = _welch_sinc_weights(z, padded.shape[2] - _LANES, weights, 2)
    _, ny, nz = padded.shape
    total = zero = load16(weights, 0) * 0
    for a in range(_TAPS):
        plane = zero
        for b in range(_TAPS):
            plane += load16(padded, ((i + a) * ny + j + b) * nz + k) * load1(weights, _LANES + b)
        total += plane * load1(weights, a)
    return lane_sum(total * load16(weights, 2 * _LANES))


@inline
def _cell(position: np.float32, size: int) -> tuple[np.int32, np.float32]:
    """The first of the two voxels around a position, and how far it lies towards the second."""
    position = min(max(position, np.float32(0)), np.float32(size - 1))
    first = min(max(np.int32(position), np.int32(0)), np.int32(max(size - 2, 0)))  # within the array even for NaN
    return first, position - np.float32(first)


@inline
def locate(places: np.ndarray, count: int, shape: tuple[int, ...], corners: np.ndarray) -> None:
    """The first half of trilinear interpolation, which the vector units can do.

    Of the first `count` positions in `places` (3, n), only the fractions stay. `corners` gets each cell's index.
    """
    nx, ny, nz = shape
    for n in range(np.uint64(count)):
        i, places[0, n] = _cell(places[0, n], nx)
        j, places[1, n] = _cell(places[1, n], ny)
        k, places[2, n] = _cell(places[2, n], nz)
        corners[n] = np.int32((i * ny + j) * nz + k)


@inline
def read_located(data: np.ndarray, places: np.ndarray, corners: np.ndarray, out: np.ndarray) -> None:
    """The second half: fill the row `out`."""
    nx, ny, nz = data.shape
    di, dj, dk, one = ny * nz * (nx > 1), nz * (ny > 1), np.int64(nz > 1), np.float32(1)
    for n in range(np.uint64(out.size)):
        at, u, v, w = corners[n], places[0, n], places[1, n], places[2, n]
        near = (one - v) * ((one - w) * load1(data, at) + w * load1(data, at + dk))
        near += v * ((one - w) * load1(data, at + dj) + w * load1(data, at + dj + dk))
        far = (one - v) * ((one - w) * load1(data, at + di) + w * load1(data, at + di + dk))
        far += v * ((one - w) * load1(data, at + di + dj) + w * load1(data, at + di + dj + dk))
        out[n] = (one - u) * near + u * far


@inline
def read_spline(data: np.ndarray, places: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    """Fill the row `out` from the cubic B-spline whose coefficients are `data`, at `places` (3, n).

    `weights` (3, 4) is scratch space.
    """
    nx, ny, nz = data.shape
    c0, c1, c2, c3 = load4(_CUBIC, 0), load4(_CUBIC, 4), load4(_CUBIC, 8), load4(_CUBIC, 12)
    for n in range(np.uint64(out.size)):
        x, y, z = np.floor(places[0, n]), np.floor(places[1, n]), np.floor(places[2, n])
        i, j, k = np.int64(x) - 1, np.int64(y) - 1, np.int64(z) - 1
        u, v, w = places[0, n] - x, places[1, n] - y, places[2, n] - z
        store(weights, 0, ((c3 * u + c2) * u + c1) * u + c0)
        store(weights, 4, ((c3 * v + c2) * v + c1) * v + c0)
        store(weights, 8, ((c3 * w + c2) * w + c1) * w + c0)
        if 0 <= i < nx - 3 and 0 <= j < ny - 3 and 0 <= k < nz - 3:
            total = zero = c0 * 0
            for a in range(4):
                plane = zero
                for b in range(4):
                    plane += load4(data, ((i + a) * ny + j + b) * nz + k) * load1(weights, 4 + b)
                total += plane * load1(weights, a)
            out[n] = lane_sum(total * load4(weights, 8))
        else:
            value = np.float32(0)
            for a in range(4):
                for b in range(4):
                    row = (min(max(i + a, 0), nx - 1) * ny + min(max(j + b, 0), ny - 1)) * nz
                    weight = weights[0, a] * weights[1, b]
                    for c in range(4):
                        value += weight * weights[2, c] * load1(data, row + min(max(k + c, 0), nz - 1))
            out[n] = value


@inline
def _mapped(matrix: np.ndarray, i: int, j: int, k: int) -> tuple[float, float, float]:
    return (
        matrix[0, 0] * i + matrix[0, 1] * j + matrix[0, 2] * k + matrix[0, 3],
        matrix[1, 0] * i + matrix[1, 1] * j + matrix[1, 2] * k + matrix[1, 3],
        matrix[2, 0] * i + matrix[2, 1] * j + matrix[2, 2] * k + matrix[2, 3],
    )


@kernel
def resample_sinc(start: int, stop: int, padded: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out[start:stop]``; `matrix` takes its indices to those of the array before padding."""
    weights = _sinc_scratch()
    for i in range(start, stop):
        for j, k in np.ndindex(out.shape[1:]):
            x, y, z = _mapped(matrix, i, j, k)
            out[i, j, k] = _sinc_at(padded, x, y, z, weights)


@kernel
def resample_linear(start: int, stop: int, data: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out[start:stop]``; `matrix` takes its indices to those of `data`."""
    nz = out.shape[2]
    places, corners, slope = np.empty((3, nz), np.float32), np.empty(nz, np.int32), matrix[:3, 2].copy()
    for i in range(start, stop):
        for j in range(out.shape[1]):
            origin = _mapped(matrix, i, j, 0)
            for axis in range(3):
                for k in range(nz):
                    places[axis, k] = origin[axis] + slope[axis] * np.int32(k)
            locate(places, nz, data.shape, corners)
            read_located(data, places, corners, out[i, j])


@kernel
def resample_upright(start: int, stop: int, data: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """`resample_linear` for a `matrix` that only scales and shifts the axes, so that whole rows can be blended."""
    (nx, ny, nz), one = data.shape, np.float32(1)
    row, firsts, shares = np.zeros(nz + 1, np.float32), np.empty(out.shape[2], np.int32), np.empty_like(out[0, 0])
    for k in range(out.shape[2]):
        firsts[k], shares[k] = _cell(np.float32(matrix[2, 2] * k + matrix[2, 3]), nz)
    for i in range(start, stop):
        a, u = _cell(np.float32(matrix[0, 0] * i + matrix[0, 3]), nx)
        for j in range(out.shape[1]):
            b, v = _cell(np.float32(matrix[1, 1] * j + matrix[1, 3]), ny)
            at, di, dj = (a * ny + b) * nz, ny * nz * (nx > 1), nz * (ny > 1)
            for k in range(nz):
                near = (one - v) * load1(data, at + k) + v * load1(data, at + dj + k)
                far = (one - v) * load1(data, at + di + k) + v * load1(data, at + di + dj + k)
                row[k] = (one - u) * near + u * far
            for k in range(out.shape[2]):
                out[i, j, k] = (one - shares[k]) * load1(row, firsts[k]) + shares[k] * load1(row, firsts[k] + 1)


@kernel
def sample_sinc(start: int, stop: int, padded: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out[start:stop]`` from `positions` (3, n), which are indices of the array before padding."""
    weights = _sinc_scratch()
    for n in range(start, stop):
        out[n] = _sinc_at(padded, float(positions[0, n]), float(positions[1, n]), float(positions[2, n]), weights)


@inline
def _copy_run(positions: np.ndarray, first: int, stop: int, places: np.ndarray) -> int:
    count = min(_RUN, stop - first)
    for axis in range(3):
        for n in range(np.uint64(count)):
            places[axis, n] = positions[axis, np.uint64(first) + n]
    return count


@kernel
def sample_spline(start: int, stop: int, data: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out[start:stop]`` from `positions` (3, n)."""
    places, weights = np.empty((3, _RUN), np.float32), np.empty((3, 4), np.float32)
    for first in range(start, stop, _RUN):
        count = _copy_run(positions, first, stop, places)
        read_spline(data, places, weights, out[first : first + count])


@kernel
def sample_linear(start: int, stop: int, data: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out[start:stop]`` from `positions` (3, n)."""
    places, corners = np.empty((3, _RUN), np.float32), np.empty(_RUN, np.int32)
    for first in range(start, stop, _RUN):
        count = _copy_run(positions, first, stop, places)
        locate(places, count, data.shape, corners)
        read_located(data, places, corners, out[first : first + count])


@kernel
def spline_slab(
    start: int, stop: int, data: np.ndarray, positions: np.ndarray, spacing: np.ndarray, out: np.ndarray
) -> None:
    """The cubic B-spline whose coefficients are `data`, at `positions` (3, n).

    The rows of `out` (5, n) are the value, its three derivatives by index, and the Laplacian in mm.
    """
    nx, ny, nz = data.shape
    c0, c1, c2, c3 = load4(_CUBIC, 0), load4(_CUBIC, 4), load4(_CUBIC, 8), load4(_CUBIC, 12)
    basis, firsts = np.empty((3, 3, 4), np.float32), np.empty(3, np.int64)  # by axis, order of derivative and tap
    edge, (xx, yy, zz) = np.empty(4, np.float32), (1 / spacing**2).astype(np.float32)
    for n in range(start, stop):
        for axis in range(3):
            firsts[axis] = math.floor(positions[axis, n]) - 1
            t = np.float32(positions[axis, n] - firsts[axis] - 1)
            store(basis, 12 * axis, ((c3 * t + c2) * t + c1) * t + c0)
            store(basis, 12 * axis + 4, (c3 * (3 * t) + c2 * 2) * t + c1)
            store(basis, 12 * axis + 8, c3 * (6 * t) + c2 * 2)
        (i, j, k), zero = firsts, c0 * 0
        value = dx = dy = bend = zero
        for a in range(4):
            plane = plane_dy = plane_dyy = zero
            for b in range(4):
                at = (min(max(i + a, 0), nx - 1) * ny + min(max(j + b, 0), ny - 1)) * nz
                if 0 <= k < nz - 3:
                    row = load4(data, at + k)
                else:
                    for c in range(4):
                        edge[c] = load1(data, at + min(max(k + c, 0), nz - 1))
                    row = load4(edge, 0)
                plane += row * load1(basis, 12 + b)
                plane_dy += row * load1(basis, 16 + b)
                plane_dyy += row * load1(basis, 20 + b)
            value += plane * load1(basis, a)
            dx += plane * load1(basis, 4 + a)
            dy += plane_dy * load1(basis, a)
            bend += plane * (load1(basis, 8 + a) * xx) + plane_dyy * (load1(basis, a) * yy)
        along = load4(basis, 24)
        out[0, n], out[1, n], out[2, n] = lane_sum(value * along), lane_sum(dx * along), lane_sum(dy * along)
        out[3, n], out[4, n] = (
            lane_sum(value * load4(basis, 28)),
            lane_sum(bend * along + value * load4(basis, 32) * zz),
        )
