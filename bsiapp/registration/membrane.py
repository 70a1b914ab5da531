"""The linear systems of smooth fields: ``(D + stiffness L) x = b``.

L is the 7-point negative Laplacian with free borders. D holds a symmetric block for each voxel: one entry for a
scalar field x (1, *grid), or xx, yy, zz, xy, xz, yz for a vector field (3, *grid). The matrix is never built.
Conjugate gradients solve the system, preconditioned by one multigrid V-cycle.
"""

import numpy as np

from ..imaging.parallel import kernel, run_in_slabs

_DAMPING = np.float32(0.8)
_COARSEST_SWEEPS = 8
_MAX_ITERATIONS = 30
_RUN = 1024  # voxels that stay in the nearest cache


def outer_blocks(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The blocks (6, *grid) of ``weights v vᵀ`` for `vectors` (3, *grid)."""
    blocks, weighted = np.empty((6, *weights.shape), np.float32), vectors * weights
    for n, (a, b) in enumerate([(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]):
        np.multiply(weighted[a], vectors[b], out=blocks[n])
    return blocks


def multiply(blocks: np.ndarray, stiffness: float, x: np.ndarray) -> np.ndarray:
    """``(D + stiffness L) x``."""
    blocks, x, out = np.ascontiguousarray(blocks), np.ascontiguousarray(x), np.empty_like(x, order="C")
    run_in_slabs(_multiply, x.shape[1], blocks, np.float32(stiffness), x, out)
    return out


def solve(blocks: np.ndarray, stiffness: float, b: np.ndarray, tolerance: float = 0.02) -> np.ndarray:
    """x, as float32, to a relative `tolerance` in the energy norm. `b` is used up."""
    levels, b = [(np.ascontiguousarray(blocks), stiffness)], np.ascontiguousarray(b)
    while max(levels[-1][0].shape[1:]) > 2:
        # A coarse voxel sums eight data terms; its faces are four times as large and twice as far apart.
        levels.append((_summed(levels[-1][0]), 2 * levels[-1][1]))
    x, residual = np.zeros_like(b), b
    direction = _v_cycle(levels, residual)
    first = energy = _dot(residual, direction)
    for _ in range(_MAX_ITERATIONS):
        if energy <= tolerance**2 * first:
            break
        product = multiply(blocks, stiffness, direction)
        length = energy / _dot(direction, product)
        _add_scaled(x, length, direction)
        _add_scaled(residual, -length, product)
        preconditioned = _v_cycle(levels, residual)
        previous, energy = energy, _dot(residual, preconditioned)
        _add_scaled(preconditioned, energy / previous, direction)
        direction = preconditioned
    return x


def _v_cycle(levels: list[tuple[np.ndarray, float]], b: np.ndarray) -> np.ndarray:
    blocks, stiffness = levels[0]
    x, planes = np.zeros_like(b), b.shape[1]
    _sweep(blocks, stiffness, b, None, x)
    for _ in range(1 if len(levels) > 1 else _COARSEST_SWEEPS):
        if len(levels) > 1:
            residual = multiply(blocks, stiffness, x)
            coarse = _v_cycle(levels[1:], _summed(np.subtract(b, residual, out=residual)))
            run_in_slabs(_add_spread, planes, coarse, x)
        _sweep(blocks, stiffness, b, multiply(blocks, stiffness, x), x)
    return x


def _sweep(blocks: np.ndarray, stiffness: float, b: np.ndarray, done: np.ndarray | None, x: np.ndarray) -> None:
    flat = [None if each is None else each.reshape(len(each), -1) for each in (blocks, b, done, x)]
    run_in_slabs(_relax, x[0].size, flat[0], np.float32(stiffness), *flat[1:])


def _summed(fine: np.ndarray) -> np.ndarray:
    coarse = np.zeros((len(fine), *[(n + 1) // 2 for n in fine.shape[1:]]), np.float32)
    run_in_slabs(_sum_cells, coarse.shape[1], fine, coarse)
    return coarse


def _dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(sum(run_in_slabs(_dot_range, a.size, a.ravel(), b.ravel())))


def _add_scaled(target: np.ndarray, scale: float, source: np.ndarray) -> None:
    run_in_slabs(_add_range, target.size, target.ravel(), np.float32(scale), source.ravel())


@kernel
def _dot_range(start: int, stop: int, a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for n in range(np.uint64(start), np.uint64(stop)):
        total += a[n] * b[n]
    return total


@kernel
def _add_range(start: int, stop: int, target: np.ndarray, scale: float, source: np.ndarray) -> None:
    for n in range(np.uint64(start), np.uint64(stop)):
        target[n] += scale * source[n]


@kernel
def _multiply(start: int, stop: int, blocks: np.ndarray, stiffness: float, x: np.ndarray, out: np.ndarray) -> None:
    """On whole planes, flattened: rows are too short for the vector units."""
    components, nx, ny, nz = x.shape
    size, last = ny * nz, (ny - 1) * nz
    for i in range(start, stop):
        for c in range(components):
            own, total = x[c, i].reshape(size), out[c, i].reshape(size)
            up, down = x[c, min(i + 1, nx - 1)].reshape(size), x[c, max(i - 1, 0)].reshape(size)
            diagonal = blocks[c, i].reshape(size)
            for n in range(size):
                total[n] = stiffness * (own[n] + own[n] - up[n] - down[n]) + diagonal[n] * own[n]
            if components == 3:
                a, b = (c + 1) % 3, (c + 2) % 3
                first, second = x[a, i].reshape(size), x[b, i].reshape(size)
                with_first, with_second = blocks[c + a + 2, i].reshape(size), blocks[c + b + 2, i].reshape(size)
                for n in range(size):
                    total[n] += with_first[n] * first[n] + with_second[n] * second[n]
            inner, middle = total[nz:last], own[nz:]
            left, right, behind = own[nz - 1 :], own[nz + 1 :], own[2 * nz :]
            for n in range(inner.size):
                inner[n] += stiffness * (np.float32(4) * middle[n] - (left[n] + right[n]) - (own[n] + behind[n]))
            for row in range(0, size, max(last, nz)):  # the first and the last
                for n in range(row, row + nz):
                    around = own[max(n - 1, 0)] + own[min(n + 1, size - 1)]
                    around += own[n - nz if row else n] + own[n + nz if row < last else n]
                    total[n] += stiffness * (np.float32(4) * own[n] - around)
            for n in range(nz, size, nz):  # the end of a row is no neighbour of the next row's start
                pull = stiffness * (own[n] - own[n - 1])
                total[n] -= pull
                total[n - 1] += pull


@kernel
def _relax(
    start: int, stop: int, blocks: np.ndarray, stiffness: float, b: np.ndarray, done: np.ndarray | None, x: np.ndarray
) -> None:
    """One damped block-Jacobi step on the residual ``b - done``. The arrays are flattened to (components, voxels)."""
    one, scale = np.float32(1), np.float32(1) / (np.float32(6) * stiffness)
    r = np.empty((3, _RUN), np.float32)
    for first in range(start, stop, _RUN):
        count = min(_RUN, stop - first)
        for c in range(len(x)):
            own, given = r[c], b[c, first:]
            if done is None:
                for n in range(count):
                    own[n] = given[n] * scale * _DAMPING
            else:
                taken = done[c, first:]
                for n in range(count):
                    own[n] = (given[n] - taken[n]) * scale * _DAMPING
        if len(x) == 1:
            for n in range(np.uint64(count)):
                r[0, n] /= one + scale * blocks[0, np.uint64(first) + n]
        else:
            for n in range(np.uint64(count)):
                at = np.uint64(first) + n
                xx, yy, zz = one + scale * blocks[0, at], one + scale * blocks[1, at], one + scale * blocks[2, at]
                xy, xz, yz = scale * blocks[3, at], scale * blocks[4, at], scale * blocks[5, at]
                cxx, cxy, cxz = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
                cyy, cyz, czz = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
                inverse = one / (xx * cxx + xy * cxy + xz * cxz)
                p, q, s = r[0, n] * inverse, r[1, n] * inverse, r[2, n] * inverse
                r[0, n], r[1, n], r[2, n] = (
                    cxx * p + cxy * q + cxz * s,
                    cxy * p + cyy * q + cyz * s,
                    cxz * p + cyz * q + czz * s,
                )
        for c in range(len(x)):
            own, target = r[c], x[c, first:]
            for n in range(count):
                target[n] += own[n]


@kernel
def _sum_cells(start: int, stop: int, fine: np.ndarray, coarse: np.ndarray) -> None:
    components, nx, ny, nz = fine.shape
    for c in range(components):
        for i in range(2 * start, min(2 * stop, nx)):
            for j in range(ny):
                for k in range(nz // 2):
                    coarse[c, i >> 1, j >> 1, k] += fine[c, i, j, 2 * k] + fine[c, i, j, 2 * k + 1]
                if nz & 1:
                    coarse[c, i >> 1, j >> 1, nz >> 1] += fine[c, i, j, nz - 1]


@kernel
def _add_spread(start: int, stop: int, coarse: np.ndarray, fine: np.ndarray) -> None:
    components, _, ny, nz = fine.shape
    for c in range(components):
        for i in range(start, stop):
            for j in range(ny):
                for k in range(nz):
                    fine[c, i, j, k] += coarse[c, i >> 1, j >> 1, k >> 1]
