"""Where a surface passes through itself, and moving it back until it doesn't."""

from collections.abc import Callable

import numpy as np

from ..imaging.parallel import inline, kernel
from .mesh import Mesh

_CELL_MM = 1.5
_MOST_ROUNDS = 60


def crossed_faces(faces: np.ndarray, vertices: np.ndarray, suspects: np.ndarray | None = None) -> np.ndarray:
    """Marks the `faces` that cut one with which they share no vertex. One of the two must be among any `suspects`."""
    crossed = np.zeros(len(faces), bool)
    points = np.ascontiguousarray(vertices - vertices.min(axis=0), float) / _CELL_MM
    _mark_crossings(np.ascontiguousarray(faces, np.int64), points, ~crossed if suspects is None else suspects, crossed)
    return crossed


def uncrossed(mesh: Mesh, vertices: np.ndarray, retreat: Callable[[np.ndarray, int], np.ndarray]) -> np.ndarray:
    """`vertices`, of which those at a crossing go to where ``retreat(vertices, round)`` puts them, until none is."""
    vertices, suspects = vertices.copy(), None
    for count in range(_MOST_ROUNDS):
        moving = np.zeros(len(vertices), bool)
        moving[mesh.faces[crossed_faces(mesh.faces, vertices, suspects)]] = True
        if not moving.any():
            break
        if count % 4 == 3:  # a vertex alone can't always get free
            moving[mesh.faces[moving[mesh.faces].any(axis=1)]] = True
        vertices[moving], suspects = retreat(vertices, count)[moving], moving[mesh.faces].any(axis=1)
    return vertices


@kernel
def _mark_crossings(faces: np.ndarray, points: np.ndarray, suspects: np.ndarray, crossed: np.ndarray) -> None:
    """Only faces whose boxes share a cell of the unit lattice are compared. `points` are not negative."""
    low, high = np.empty((len(faces), 3)), np.empty((len(faces), 3))
    for face, axis in np.ndindex(low.shape):
        a, b, c = points[faces[face, 0], axis], points[faces[face, 1], axis], points[faces[face, 2], axis]
        low[face, axis], high[face, axis] = min(a, b, c), max(a, b, c)
    latest = np.full((int(high[:, 0].max()) + 1, int(high[:, 1].max()) + 1, int(high[:, 2].max()) + 1), -1)
    owners, earlier = [0][:0], [0][:0]  # a chain of suspects for each cell
    for listing in (True, False):
        for face in range(len(faces)):
            if suspects[face] != listing:
                continue
            for i in range(int(low[face, 0]), int(high[face, 0]) + 1):
                for j in range(int(low[face, 1]), int(high[face, 1]) + 1):
                    for k in range(int(low[face, 2]), int(high[face, 2]) + 1):
                        entry = latest[i, j, k]
                        while entry >= 0:
                            other, entry = owners[entry], earlier[entry]
                            if _may_cut(faces, low, high, face, other) and _cut(faces, points, face, other):
                                crossed[face] = crossed[other] = True
                        if listing:
                            earlier.append(latest[i, j, k])
                            latest[i, j, k] = len(owners)
                            owners.append(face)


@inline
def _may_cut(faces: np.ndarray, low: np.ndarray, high: np.ndarray, a: int, b: int) -> bool:
    apart = False
    for n in range(3):
        apart |= (low[a, n] > high[b, n]) | (low[b, n] > high[a, n])
        apart |= (faces[a, n] == faces[b, 0]) | (faces[a, n] == faces[b, 1]) | (faces[a, n] == faces[b, 2])
    return not apart


@kernel
def _cut(faces: np.ndarray, points: np.ndarray, first: int, second: int) -> bool:
    """Whether an edge of either passes through the other."""
    for own, other in ((first, second), (second, first)):
        a, b, c = faces[other, 0], faces[other, 1], faces[other, 2]
        for n in range(3):
            p, q = faces[own, n], faces[own, (n + 1) % 3]
            if _volume(points, a, b, c, p) * _volume(points, a, b, c, q) < 0:
                u, v, w = _volume(points, p, q, a, b), _volume(points, p, q, b, c), _volume(points, p, q, c, a)
                if u * v > 0 and v * w > 0:
                    return True
    return False


@inline
def _volume(points: np.ndarray, origin: int, a: int, b: int, c: int) -> float:
    """Six times the signed volume of a tetrahedron."""
    x, y, z = points[origin, 0], points[origin, 1], points[origin, 2]
    ax, ay, az = points[a, 0] - x, points[a, 1] - y, points[a, 2] - z
    bx, by, bz = points[b, 0] - x, points[b, 1] - y, points[b, 2] - z
    cx, cy, cz = points[c, 0] - x, points[c, 1] - y, points[c, 2] - z
    return ax * (by * cz - bz * cy) - ay * (bx * cz - bz * cx) + az * (bx * cy - by * cx)
