"""A triangle mesh whose vertices may move, and the mask without handles that it is made from."""

import heapq
from itertools import product

import numpy as np
import trimesh
from scipy import ndimage, sparse
from skimage.measure import marching_cubes

from ..imaging.morphology import largest_component
from ..imaging.parallel import inline, kernel

# The 27 voxels of a neighbourhood are the bits of a number.
_OFFSETS = np.array(list(product((-1, 0, 1), repeat=3)))
_STEPS = np.abs(_OFFSETS[:, None] - _OFFSETS[None])
_BITS = 1 << np.arange(27)
_BY_FACE, _BY_ANY = (_STEPS.sum(axis=2) == 1) @ _BITS, (_STEPS.max(axis=2) == 1) @ _BITS
_FACES, _ALL = int(_BY_FACE[13]), int(_BY_ANY[13])
_NO_CORNERS = int(np.isin(_STEPS[13].sum(axis=1), (1, 2)) @ _BITS)


class Mesh:
    """The `faces` (n, 3), wound outwards, and the sparse operators that follow from them."""

    def __init__(self, vertices: np.ndarray, faces: np.ndarray) -> None:
        shape = trimesh.Trimesh(vertices, faces, process=False)
        self.faces, self.euler_number = faces, int(shape.euler_number)
        self._around = shape.faces_sparse.tocsr().astype(np.float32)
        edges = shape.edges_sparse.tocsr().astype(np.float32)
        self._neighbours = sparse.diags(1 / np.asarray(edges.sum(axis=1)).ravel()) @ edges

    @classmethod
    def around(cls, solid: np.ndarray) -> tuple["Mesh", np.ndarray]:
        """The surface of a 6-connected `solid`, and its vertices (n, 3)."""
        # At this level voxels that meet only along an edge or at a corner stay apart.
        vertices, faces, _, _ = marching_cubes(np.pad(solid, 1).astype(np.float32), 0.9, gradient_direction="ascent")
        return cls(vertices, faces), vertices - 1

    def smoothed(self, values: np.ndarray, rounds: int = 1) -> np.ndarray:
        """Each round replaces a vertex's value mostly by the mean of its neighbours'."""
        for _ in range(rounds):
            values = 0.2 * values + 0.8 * (self._neighbours @ values)
        return values

    def _crosses(self, vertices: np.ndarray) -> np.ndarray:
        return trimesh.triangles.cross(vertices[self.faces])

    def normals(self, vertices: np.ndarray, rounds: int = 1) -> np.ndarray:
        """Outward unit vectors (n, 3), smoothed."""
        return trimesh.unitize(self.smoothed(self._around @ self._crosses(vertices), rounds)).astype(np.float32)

    def areas(self, vertices: np.ndarray) -> np.ndarray:
        """A third of the area of the triangles at each vertex."""
        return self._around @ np.linalg.norm(self._crosses(vertices), axis=1) / 6


def ball_within(solid: np.ndarray, priority: np.ndarray) -> np.ndarray:
    """The 6-connected part of `solid` that has no handle or cavity.

    It grows from the deepest voxel, highest `priority` first, and takes only voxels that leave its topology as it is
    (Bertrand's simple points). So each handle is cut where its priority is lowest.
    """
    allowed = np.pad(ndimage.binary_fill_holes(largest_component(solid)), 1)
    seed = int(np.argmax(ndimage.distance_transform_cdt(allowed)))
    strides = _OFFSETS @ (np.array(allowed.strides) // allowed.itemsize)
    grown = _grow(allowed.ravel(), np.pad(priority.astype(np.float64), 1).ravel(), seed, strides)
    return grown.reshape(allowed.shape)[1:-1, 1:-1, 1:-1]


@inline
def _is_one_piece(voxels: int, touching: int, neighbours: np.ndarray) -> bool:
    """Whether exactly one piece of `voxels` reaches into `touching`."""
    starts = voxels & touching
    piece, last = starts & -starts, 0
    while piece != last:
        fresh, last = piece & ~last, piece
        for bit in range(27):
            if fresh >> bit & 1:
                piece |= neighbours[bit] & voxels
    return starts != 0 and starts & ~piece == 0


@kernel
def _grow(allowed: np.ndarray, priority: np.ndarray, seed: int, strides: np.ndarray) -> np.ndarray:
    inside, queued = np.zeros(allowed.size, np.bool_), np.zeros(allowed.size, np.bool_)
    queue = [(0.0, seed)]
    while queue:
        voxel = heapq.heappop(queue)[1]
        queued[voxel], around = False, 0
        for bit in range(27):
            around |= int(inside[voxel + strides[bit]]) << bit
        if voxel == seed or (
            _is_one_piece(around & _NO_CORNERS, _FACES, _BY_FACE) and _is_one_piece(~around & _ALL, _ALL, _BY_ANY)
        ):
            inside[voxel] = True
            for neighbour in voxel + strides:
                if allowed[neighbour] and not inside[neighbour] and not queued[neighbour]:
                    queued[neighbour] = True
                    heapq.heappush(queue, (-priority[neighbour], neighbour))
    return inside
