"""Interpolation kernels. Positions are voxel indices; beyond the array its edge is repeated."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .parallel import inline, kernel

SINC_RADIUS = 5
_TAPS = 2 * SINC_RADIUS
_LANES = 16
# Rows are read 16 voxels at a time, so the last axis needs room beyond the radius.
SINC_PADDING = ((SINC_RADIUS,) * 2, (SINC_RADIUS,) * 2, (SINC_RADIUS, SINC_RADIUS + _LANES - _TAPS))


@intrinsic
def _weighted_block(_: Any, padded: Any, i: Any, j: Any, k: Any, weights: Any) -> Any:
    """The sum over a, b, c < 10 of ``weights[0, a] weights[1, b] weights[2, c] padded[i + a, j + b, k + c]``.

    Written with vector instructions, because numba doesn't vectorise so short a loop. Both arrays are
    C-ordered float32; `weights` is (3, 16) with zeros beyond the taps.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), _LANES)
        fast = ("fast",)
        voxels = context.make_array(signature.args[0])(context, builder, arguments[0])
        table = context.make_array(signature.args[4])(context, builder, arguments[4]).data
        _, ny, nz = cgutils.unpack_tuple(builder, voxels.shape)
        first_i, first_j, first_k = arguments[1:4]

        def row_at(pointer: Any, offset: Any) -> Any:
            return builder.load(builder.bitcast(builder.gep(pointer, [offset]), vector.as_pointer()), align=4)

        def shuffled(value: Any, lanes: list[int]) -> Any:
            order = ir.Constant(ir.VectorType(ir.IntType(32), _LANES), lanes)
            return builder.shuffle_vector(value, value, order)

        def add_scaled(total: Any, value: Any, axis: int, tap: int) -> Any:
            weight = builder.load(builder.gep(table, [ny.type(axis * _LANES + tap)]))
            spread = shuffled(builder.insert_element(vector(None), weight, ny.type(0)), [0] * _LANES)
            return builder.fadd(total, builder.fmul(spread, value, flags=fast), flags=fast)

        total = vector(None)
        for a in range(_TAPS):
            line = builder.add(builder.mul(builder.add(first_i, ny.type(a)), ny), first_j)
            plane = vector(None)
            for b in range(_TAPS):
                offset = builder.add(builder.mul(builder.add(line, ny.type(b)), nz), first_k)
                plane = add_scaled(plane, row_at(voxels.data, offset), 1, b)
            total = add_scaled(total, plane, 0, a)
        total = builder.fmul(total, row_at(table, ny.type(2 * _LANES)))
        for shift in (8, 4, 2, 1):
            total = builder.fadd(total, shuffled(total, [(n + shift) % _LANES for n in range(_LANES)]))
        return builder.extract_element(total, ny.type(0))

    return types.float32(padded, types.int64, types.int64, types.int64, weights), generate


@inline
def _welch_sinc_weights(position: float, size: int, weights: np.ndarray, axis: int) -> int:
    """Set the weights of the 10 samples around a position; return the first one's index in the padded array.

    The weights sum to 1, so that flat stays flat. sin(pi d) has one size at all taps, so it cancels.
    """
    position = min(max(position, -0.5), size - 0.5)
    floor = math.floor(position)
    fraction = min(max(position - floor, 1e-9), 1 - 1e-9)
    total = 0.0
    for tap in range(_TAPS):
        distance = fraction + (SINC_RADIUS - 1 - tap)
        weight = (1 - 2 * (tap & 1)) * (1 / distance - distance / SINC_RADIUS**2)
        weights[axis, tap] = weight
        total += weight
    scale = np.float32(1 / total)
    for tap in range(_TAPS):
        weights[axis, tap] *= scale
    return floor + 1


@inline
def _sinc_at(padded: np.ndarray, x: float, y: float, z: float, weights: np.ndarray) -> float:
    """Welch-windowed sinc at one position of an array with `SINC_PADDING`; `weights` is scratch space."""
    i = _welch_sinc_weights(x, padded.shape[0] - _TAPS, weights, 0)
    j = _welch_sinc_weights(y, padded.shape[1] - _TAPS, weights, 1)
    k = _welch_sinc_weights(z, padded.shape[2] - _LANES, weights, 2)
    return _weighted_block(padded, i, j, k, weights)  # type: ignore[call-arg]


@inline
def linear_at(data: np.ndarray, x: float, y: float, z: float) -> float:
    """Trilinear interpolation at one position."""
    nx, ny, nz = data.shape
    x, y, z = min(max(x, 0.0), nx - 1.0), min(max(y, 0.0), ny - 1.0), min(max(z, 0.0), nz - 1.0)
    i, j, k = np.uint64(x), np.uint64(y), np.uint64(z)
    u, v, w = x - i, y - j, z - k
    i1, j1, k1 = i + np.uint64(u > 0), j + np.uint64(v > 0), k + np.uint64(w > 0)
    near = (1 - v) * ((1 - w) * data[i, j, k] + w * data[i, j, k1])
    near += v * ((1 - w) * data[i, j1, k] + w * data[i, j1, k1])
    far = (1 - v) * ((1 - w) * data[i1, j, k] + w * data[i1, j, k1])
    far += v * ((1 - w) * data[i1, j1, k] + w * data[i1, j1, k1])
    return (1 - u) * near + u * far


@inline
def _spline_taps(position: float, size: int) -> tuple[tuple[int, ...], tuple[float, ...]]:
    floor = math.floor(position)
    t = np.float32(position - floor)
    s, sixth, half = np.float32(1) - t, np.float32(1 / 6), np.float32(0.5)
    inner = np.float32(2 / 3)
    last = size - 1
    return (
        (
            min(max(floor - 1, 0), last),
            min(max(floor, 0), last),
            min(max(floor + 1, 0), last),
            min(max(floor + 2, 0), last),
        ),
        (sixth * s * s * s, inner - t * t + half * t * t * t, inner - s * s + half * s * s * s, sixth * t * t * t),  # type: ignore[return-value]
    )


@inline
def spline_at(data: np.ndarray, x: float, y: float, z: float) -> float:
    """The cubic B-spline whose coefficients are `data`, at one position."""
    (ii, wx), (jj, wy), (kk, wz) = (
        _spline_taps(x, data.shape[0]),
        _spline_taps(y, data.shape[1]),
        _spline_taps(z, data.shape[2]),
    )
    k0, k1, k2, k3 = np.uint64(kk[0]), np.uint64(kk[1]), np.uint64(kk[2]), np.uint64(kk[3])
    total = np.float32(0)
    for a in range(4):
        for b in range(4):
            i, j = np.uint64(ii[a]), np.uint64(jj[b])
            row = wz[0] * data[i, j, k0] + wz[1] * data[i, j, k1] + wz[2] * data[i, j, k2] + wz[3] * data[i, j, k3]
            total += wx[a] * wy[b] * row
    return total  # type: ignore[return-value]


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
    weights = np.zeros((3, _LANES), np.float32)
    for i in range(start, stop):
        for j, k in np.ndindex(out.shape[1:]):
            x, y, z = _mapped(matrix, i, j, k)
            out[i, j, k] = _sinc_at(padded, x, y, z, weights)


@kernel
def resample_linear(start: int, stop: int, data: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out[start:stop]``; `matrix` takes its indices to those of `data`."""
    for i in range(start, stop):
        for j, k in np.ndindex(out.shape[1:]):
            x, y, z = _mapped(matrix, i, j, k)
            out[i, j, k] = linear_at(data, x, y, z)


@kernel
def within_bounds(
    start: int, stop: int, matrix: np.ndarray, low: np.ndarray, high: np.ndarray, out: np.ndarray
) -> None:
    """Mark the voxels of ``out[start:stop]`` that `matrix` takes to between `low` and `high`."""
    for i in range(start, stop):
        for j, k in np.ndindex(out.shape[1:]):
            x, y, z = _mapped(matrix, i, j, k)
            out[i, j, k] = (low[0] <= x <= high[0]) & (low[1] <= y <= high[1]) & (low[2] <= z <= high[2])


@kernel
def sample_sinc(start: int, stop: int, padded: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out[start:stop]`` from `positions` (3, n), which are indices of the array before padding."""
    weights = np.zeros((3, _LANES), np.float32)
    for n in range(start, stop):
        out[n] = _sinc_at(padded, float(positions[0, n]), float(positions[1, n]), float(positions[2, n]), weights)


@kernel
def sample_spline(start: int, stop: int, data: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out[start:stop]`` from `positions` (3, n)."""
    for n in range(start, stop):
        out[n] = spline_at(data, positions[0, n], positions[1, n], positions[2, n])


@kernel
def sample_linear(start: int, stop: int, data: np.ndarray, positions: np.ndarray, out: np.ndarray) -> None:
    """Fill ``out[start:stop]`` from `positions` (3, n)."""
    for n in range(start, stop):
        out[n] = linear_at(data, positions[0, n], positions[1, n], positions[2, n])


@kernel
def spline_slab(
    start: int, stop: int, data: np.ndarray, positions: np.ndarray, spacing: np.ndarray, out: np.ndarray
) -> None:
    """The cubic B-spline whose coefficients are `data`, at `positions` (3, n).

    The rows of `out` (5, n) are the value, its three derivatives by index, and the Laplacian in mm.
    """
    basis = np.empty((3, 3, 4))  # axis, order of derivative, tap
    index = np.empty((3, 4), np.uint64)
    for n in range(start, stop):
        for axis in range(3):
            floor = math.floor(positions[axis, n])
            t = positions[axis, n] - floor
            s = 1 - t
            basis[axis, 0, 0], basis[axis, 0, 1] = s**3 / 6, 2 / 3 - t * t + t**3 / 2
            basis[axis, 0, 3], basis[axis, 0, 2] = t**3 / 6, 2 / 3 - s * s + s**3 / 2
            basis[axis, 1, 0], basis[axis, 1, 1] = -s * s / 2, 1.5 * t * t - 2 * t
            basis[axis, 1, 3], basis[axis, 1, 2] = t * t / 2, 2 * s - 1.5 * s * s
            basis[axis, 2, 0], basis[axis, 2, 1] = s, 3 * t - 2
            basis[axis, 2, 3], basis[axis, 2, 2] = t, 3 * s - 2
            for tap in range(4):
                index[axis, tap] = min(max(floor - 1 + tap, 0), data.shape[axis] - 1)
        value = dx = dy = dz = dxx = dyy = dzz = 0.0
        for a in range(4):
            for b in range(4):
                row = slope = bend = 0.0
                for c in range(4):
                    voxel = data[index[0, a], index[1, b], index[2, c]]
                    row += basis[2, 0, c] * voxel
                    slope += basis[2, 1, c] * voxel
                    bend += basis[2, 2, c] * voxel
                weight = basis[0, 0, a] * basis[1, 0, b]
                value += weight * row
                dx += basis[0, 1, a] * basis[1, 0, b] * row
                dy += basis[0, 0, a] * basis[1, 1, b] * row
                dz += weight * slope
                dxx += basis[0, 2, a] * basis[1, 0, b] * row
                dyy += basis[0, 0, a] * basis[1, 2, b] * row
                dzz += weight * bend
        out[0, n], out[1, n], out[2, n], out[3, n] = value, dx, dy, dz
        out[4, n] = dxx / spacing[0] ** 2 + dyy / spacing[1] ** 2 + dzz / spacing[2] ** 2
