"""The volume of each voxel after a displacement field has moved its corners. Neighbours share their faces."""

import numpy as np

from .parallel import inline, kernel, run_in_slabs
from .vectors import load1

Vector = tuple[float, float, float]
_AROUND = [(0, 0), (1, 1), (1, 1), (1, 1)]


def hexahedral_volumes(field: np.ndarray) -> np.ndarray:
    """The exact volumes of the trilinear cells (Grandy 1997), in voxels. A folded cell is negative."""
    out = np.empty(field.shape[1:], np.float32)
    run_in_slabs(_hexahedra, len(out), _corner_displacements(field), out)
    return out


def tetrahedral_volumes(field: np.ndarray) -> np.ndarray:
    """The summed volumes, in voxels, of the six tetrahedra around each voxel's diagonal."""
    out = np.empty(field.shape[1:], np.float32)
    run_in_slabs(_tetrahedra, len(out), _corner_displacements(field), out)
    return out


def _corner_displacements(field: np.ndarray) -> np.ndarray:
    """Trilinear between the voxels' centres, and continued straight beyond the outermost."""
    return _corner_means(np.pad(field, _AROUND, mode="reflect", reflect_type="odd"))


def _corner_means(data: np.ndarray) -> np.ndarray:
    """The mean of each eight neighbours, along the last three axes."""
    data = np.ascontiguousarray(data, np.float32)
    out = np.empty((*data.shape[:-3], *np.subtract(data.shape[-3:], 1)), np.float32)
    for index in np.ndindex(data.shape[:-3]):
        run_in_slabs(_average_cubes, out.shape[-3], data[index], out[index])
    return out


@kernel
def _average_cubes(start: int, stop: int, data: np.ndarray, out: np.ndarray) -> None:
    column = np.empty(data.shape[2], np.float32)
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for k in range(column.size):
                column[k] = (data[i, j, k] + data[i + 1, j, k]) + (data[i, j + 1, k] + data[i + 1, j + 1, k])
            for k in range(out.shape[2]):
                out[i, j, k] = (column[k] + column[k + 1]) * np.float32(0.125)


@inline
def _edge(corners: np.ndarray, i: int, j: int, k: int, head: int, tail: int) -> Vector:
    """From one corner of a cell to another. Bits 0, 1 and 2 of a corner's number are its steps along the axes."""
    _, nx, ny, nz = corners.shape
    a, b, c = head & 1, head >> 1 & 1, head >> 2
    p, q, r = tail & 1, tail >> 1 & 1, tail >> 2
    to, since, size = ((i + a) * ny + j + b) * nz + k + c, ((i + p) * ny + j + q) * nz + k + r, nx * ny * nz
    return (
        load1(corners, to) - load1(corners, since) + np.float32(a - p),
        load1(corners, size + to) - load1(corners, size + since) + np.float32(b - q),
        load1(corners, 2 * size + to) - load1(corners, 2 * size + since) + np.float32(c - r),
    )


@inline
def _plus(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def _triple(a: Vector, b: Vector, c: Vector) -> float:
    return a[0] * (b[1] * c[2] - b[2] * c[1]) + a[1] * (b[2] * c[0] - b[0] * c[2]) + a[2] * (b[0] * c[1] - b[1] * c[0])


@kernel
def _hexahedra(start: int, stop: int, corners: np.ndarray, out: np.ndarray) -> None:
    row = np.empty(out.shape[2], np.float32)  # the compiler vectorises a loop that writes only to its own array
    for i in range(start, stop):
        for j in range(out.shape[1]):
            for k in range(row.size):
                e71, e72 = _edge(corners, i, j, k, 7, 1), _edge(corners, i, j, k, 7, 2)
                e74, e60 = _edge(corners, i, j, k, 7, 4), _edge(corners, i, j, k, 6, 0)
                e50, e30 = _edge(corners, i, j, k, 5, 0), _edge(corners, i, j, k, 3, 0)
                total = _triple(_plus(e71, e60), e72, e30) + _triple(e60, _plus(e72, e50), e74)
                row[k] = total + _triple(e71, e50, _plus(e74, e30))
            for k in range(row.size):
                out[i, j, k] = row[k] / np.float64(12)


@kernel
def _tetrahedra(start: int, stop: int, corners: np.ndarray, out: np.ndarray) -> None:
    ring = (1, 3, 2, 6, 4, 5, 1)
    for i in range(start, stop):
        for j, k in np.ndindex(out.shape[1:]):
            diagonal, total = _edge(corners, i, j, k, 7, 0), 0.0
            for n in range(6):
                total += _triple(_edge(corners, i, j, k, ring[n], 0), _edge(corners, i, j, k, ring[n + 1], 0), diagonal)
            out[i, j, k] = total / 6
