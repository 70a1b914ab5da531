"""A triangle mesh whose vertices may move."""

import numpy as np
import trimesh
from scipy import sparse
from skimage.measure import marching_cubes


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
