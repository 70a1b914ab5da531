"""The linear systems of smooth fields: ``(D + stiffness L) x = b``.

L is the 7-point negative Laplacian with free borders. D holds a symmetric block for each voxel: one entry for a
scalar field x (1, *grid). For a vector field (3, *grid) it is xx, yy, zz, xy, xz, yz, or the three entries of a
vector v for the block v vᵀ. The matrix is never built.
Conjugate gradients solve the system, preconditioned by one multigrid V-cycle.
"""

import numpy as np

from ..imaging.parallel import inline, kernel, run_in_slabs
from ..imaging.vectors import load1

_DAMPING = np.float32(0.8)
_COARSEST_SWEEPS = 8
_MAX_ITERATIONS = 30
_ENTRIES = ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))


def outer_blocks(vectors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The blocks (3, *grid) of ``weights v vᵀ`` for `vectors` (3, *grid)."""
    return vectors * np.sqrt(np.maximum(weights, 0))


def tension(stiffness: float, x: np.ndarray) -> np.ndarray:
    """``stiffness L x``."""
    x, out = np.ascontiguousarray(x), np.empty_like(x, order="C")
    run_in_slabs(_multiply, x.shape[1], np.zeros((0, 0, 0, 0), np.float32), np.float32(stiffness), x, out)
    return out


def solve(blocks: np.ndarray, stiffness: float, b: np.ndarray, tolerance: float = 0.02) -> np.ndarray:
    """x, as float32, to a relative `tolerance` in the energy norm. `b` is used up."""
    blocks, residual = (np.ascontiguousarray(each, np.float32) for each in (blocks, b))
    cycle = _VCycle(blocks, np.float32(stiffness))
    x, direction, planes = np.zeros_like(residual), np.zeros_like(residual), b.shape[1]
    first = previous = energy = cycle.descend(residual)
    for _ in range(_MAX_ITERATIONS):
        if energy <= tolerance**2 * first:
            break
        cycle.ascend(residual, direction, energy / previous)
        product = cycle.x  # free until the next descent
        length = energy / sum(run_in_slabs(_multiply, planes, blocks, cycle.stiffness, direction, product))
        run_in_slabs(_advance, planes, np.float32(length), direction, product, x, residual)
        previous, energy = energy, cycle.descend(residual)
    return x


class _VCycle:
    """The preconditioner M: a damped block-Jacobi sweep, the same on coarser grids, and a second sweep.

    The way down already gives ``b · M b``, so the last iteration can do without the way up.
    """

    def __init__(self, blocks: np.ndarray, stiffness: np.float32) -> None:
        self.blocks, self.stiffness, self._coarser = blocks, stiffness, None
        self.x = np.empty((1 if len(blocks) == 1 else 3, *blocks.shape[1:]), np.float32)
        if max(blocks.shape[1:]) > 2:
            # A coarse voxel sums eight data terms; its faces are four times as large and twice as far apart.
            summed = np.zeros((1 if len(blocks) == 1 else 6, *[(n + 1) // 2 for n in blocks.shape[1:]]), np.float32)
            run_in_slabs(_sum_cells, summed.shape[1], blocks, summed)
            self._coarser = _VCycle(summed, np.float32(2 * stiffness))
            self._left = np.empty_like(self._coarser.x)

    def descend(self, b: np.ndarray) -> float:
        self._sweep(b, self.x[:, :0], self.x, 0)
        if self._coarser:
            own = sum(run_in_slabs(_restrict, self._left.shape[1], self.stiffness, b, self.x, self._left))
            return float(own + self._coarser.descend(self._left))
        for _ in range(_COARSEST_SWEEPS - 1):
            self._sweep(b, self.x.copy(), self.x, 0)
        self.ascend(b, done := np.zeros_like(b))
        return float(np.sum(b * done, dtype=float))

    def ascend(self, b: np.ndarray, out: np.ndarray, kept: float = 0.0) -> None:
        """After `descend`, make `out` ``M b + kept out``."""
        if self._coarser:
            self._coarser.ascend(self._left, correction := np.zeros_like(self._left))
            run_in_slabs(_add_spread, b.shape[1], correction, self.x)
        self._sweep(b, self.x, out, kept)

    def _sweep(self, b: np.ndarray, x: np.ndarray, out: np.ndarray, kept: float) -> None:
        arrays = b, np.ascontiguousarray(x), np.float32(kept), out
        run_in_slabs(_relax, b.shape[1], self.blocks, self.stiffness, *arrays)


@inline
def _neighbours(x: np.ndarray, i: int, total: np.ndarray) -> None:
    """The sum of each voxel's six neighbours, in the plane `i` of `x` (nx, ny, nz). The edge is repeated.

    The plane is flattened, since rows are too short for the vector units.
    """
    nx, ny, nz = x.shape
    size, last = ny * nz, (ny - 1) * nz
    own, up, down, inner = i * size, min(i + 1, nx - 1) * size, max(i - 1, 0) * size, total[nz:last]
    for n in range(inner.size):
        at = own + nz + n
        around = load1(x, at - 1) + load1(x, at + 1) + load1(x, at - nz) + load1(x, at + nz)
        inner[n] = around + load1(x, up + nz + n) + load1(x, down + nz + n)
    for row in range(0, size, max(last, nz)):  # the first and the last
        for n in range(row, row + nz):
            around = load1(x, own + max(n - 1, 0)) + load1(x, own + min(n + 1, size - 1))
            around += load1(x, own + (n - nz if row else n)) + load1(x, own + (n + nz if row < last else n))
            total[n] = around + load1(x, up + n) + load1(x, down + n)
    for n in range(nz, size, nz):  # the end of a row is no neighbour of the next row's start
        step = load1(x, own + n) - load1(x, own + n - 1)
        total[n] += step
        total[n - 1] -= step


@kernel
def _multiply(start: int, stop: int, blocks: np.ndarray, stiffness: float, x: np.ndarray, out: np.ndarray) -> float:
    """Make `out` ``(D + stiffness L) x``, and return ``x · out``. Empty `blocks` stand for zeros."""
    components, nx, ny, nz = x.shape
    size, energy = ny * nz, 0.0
    around, whole = np.empty(size, np.float32), nx * size
    for i in range(start, stop):
        for c in range(components):
            _neighbours(x[c], i, around)
            own, total, at = x[c, i].reshape(size), out[c, i].reshape(size), i * size
            a, b = (c + 1) % 3, (c + 2) % 3
            for n in range(size):
                around[n] = stiffness * (np.float32(6) * own[n] - around[n])
            if len(blocks) == 3:
                for n in range(size):
                    along = load1(blocks, c * whole + at + n) * own[n]
                    along += load1(blocks, a * whole + at + n) * load1(x, a * whole + at + n)
                    along += load1(blocks, b * whole + at + n) * load1(x, b * whole + at + n)
                    around[n] += load1(blocks, c * whole + at + n) * along
            if len(blocks) == 6:
                for n in range(size):
                    first = load1(blocks, (c + a + 2) * whole + at + n) * load1(x, a * whole + at + n)
                    around[n] += first + load1(blocks, (c + b + 2) * whole + at + n) * load1(x, b * whole + at + n)
            if len(blocks) in (1, 6):
                for n in range(size):
                    around[n] += load1(blocks, c * whole + at + n) * own[n]
            for n in range(size):
                total[n] = around[n]
                energy += own[n] * around[n]
    return energy


@kernel
def _advance(
    start: int, stop: int, length: float, direction: np.ndarray, product: np.ndarray, x: np.ndarray, left: np.ndarray
) -> None:
    """Go so far in a `direction`, and take its `product` with the matrix from what is `left` of b."""
    for c in range(len(x)):
        for target, source, scale in ((x, direction, length), (left, product, -length)):
            own, added = target[c, start:stop].ravel(), source[c, start:stop].ravel()
            for n in range(own.size):
                own[n] += scale * added[n]


@kernel
def _relax(
    start: int,
    stop: int,
    blocks: np.ndarray,
    stiffness: float,
    b: np.ndarray,
    x: np.ndarray,
    kept: float,
    out: np.ndarray,
) -> None:
    """One damped block-Jacobi sweep from `x`, or from zeros if it is empty. It is added to `kept` times `out`."""
    components, nx, ny, nz = b.shape
    size, one, scale = ny * nz, np.float32(1), np.float32(1) / (np.float32(6) * stiffness)
    r, whole = np.empty((3, size), np.float32), nx * size
    for i in range(start, stop):
        for c in range(components):
            own, given = r[c], b[c, i].reshape(size)
            if x.size:
                _neighbours(x[c], i, own)
                for n in range(size):
                    own[n] = (given[n] + stiffness * own[n]) * scale * _DAMPING
            else:
                for n in range(size):
                    own[n] = given[n] * scale * _DAMPING
        if components == 1:
            for n in range(size):
                r[0, n] /= one + scale * load1(blocks, i * size + n)
        elif len(blocks) == 3:  # Sherman and Morrison's inverse
            for n in range(size):
                at = i * size + n
                u, v, w = load1(blocks, at), load1(blocks, whole + at), load1(blocks, 2 * whole + at)
                along = scale * (u * r[0, n] + v * r[1, n] + w * r[2, n]) / (one + scale * (u * u + v * v + w * w))
                r[0, n], r[1, n], r[2, n] = r[0, n] - along * u, r[1, n] - along * v, r[2, n] - along * w
        else:
            for n in range(size):
                at = i * size + n
                xx, yy = one + scale * load1(blocks, at), one + scale * load1(blocks, whole + at)
                zz, xy = one + scale * load1(blocks, 2 * whole + at), scale * load1(blocks, 3 * whole + at)
                xz, yz = scale * load1(blocks, 4 * whole + at), scale * load1(blocks, 5 * whole + at)
                cxx, cxy, cxz = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
                cyy, cyz, czz = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
                inverse = one / (xx * cxx + xy * cxy + xz * cxz)
                p, q, s = r[0, n] * inverse, r[1, n] * inverse, r[2, n] * inverse
                r[0, n], r[1, n], r[2, n] = (
                    cxx * p + cxy * q + cxz * s,
                    cxy * p + cyy * q + cyz * s,
                    cxz * p + cyz * q + czz * s,
                )
        for c in range(components):
            own, target = r[c], out[c, i].reshape(size)
            if x.size:
                for n in range(size):
                    target[n] = own[n] + (one - _DAMPING) * load1(x, c * whole + i * size + n) + kept * target[n]
            else:
                for n in range(size):
                    target[n] = own[n]


@kernel
def _restrict(start: int, stop: int, stiffness: float, b: np.ndarray, x: np.ndarray, coarse: np.ndarray) -> float:
    """Sum what the first sweep's `x` leaves of `b` into the `coarse` cells, and return ``x · (b + what is left)``.

    That sweep has solved each voxel's own block, so only its damping and the neighbours leave anything.
    """
    components, nx, ny, nz = b.shape
    size, energy = ny * nz, 0.0
    left = np.empty(size, np.float32)
    for c in range(components):
        coarse[c, start:stop] = 0
        for i in range(2 * start, min(2 * stop, nx)):
            _neighbours(x[c], i, left)
            own, given = x[c, i].reshape(size), b[c, i].reshape(size)
            for n in range(size):
                left[n] = (np.float32(1) - _DAMPING) * given[n] + stiffness * left[n]
                energy += own[n] * (given[n] + left[n])
            _add_plane(left, nz, coarse[c, i >> 1])
    return energy


@inline
def _add_plane(fine: np.ndarray, nz: int, coarse: np.ndarray) -> None:
    for j in range(fine.size // nz):
        for k in range(nz // 2):
            coarse[j >> 1, k] += load1(fine, j * nz + 2 * k) + load1(fine, j * nz + 2 * k + 1)
        if nz & 1:
            coarse[j >> 1, nz >> 1] += load1(fine, j * nz + nz - 1)


@kernel
def _sum_cells(start: int, stop: int, fine: np.ndarray, coarse: np.ndarray) -> None:
    """Sum the `fine` blocks in each `coarse` cell."""
    _, nx, ny, nz = fine.shape
    product = np.empty(ny * nz, np.float32)
    for i in range(2 * start, min(2 * stop, nx)):
        for c in range(len(coarse)):
            if len(fine) == 3:
                first, second = fine[_ENTRIES[c][0], i].reshape(ny * nz), fine[_ENTRIES[c][1], i].reshape(ny * nz)
                for n in range(ny * nz):
                    product[n] = first[n] * second[n]
            _add_plane(product if len(fine) == 3 else fine[c, i].reshape(ny * nz), nz, coarse[c, i >> 1])


@kernel
def _add_spread(start: int, stop: int, coarse: np.ndarray, fine: np.ndarray) -> None:
    components, _, ny, nz = fine.shape
    for c in range(components):
        for i in range(start, stop):
            for j in range(ny):
                source, target = coarse[c, i >> 1, j >> 1], fine[c, i, j]
                for k in range(nz // 2):
                    target[2 * k] += source[k]
                    target[2 * k + 1] += source[k]
                if nz & 1:
                    target[nz - 1] += source[nz >> 1]
