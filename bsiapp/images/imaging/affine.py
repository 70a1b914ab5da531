"""An affine transform that knows which space it starts in, and which it ends in."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from nibabel.affines import apply_affine

World = Literal["common", "scan", "atlas"]


@dataclass(frozen=True, eq=False)
class Affine:
    """`matrix` (4, 4) takes RAS millimetres of `source` to those of `target`.

    ``~a`` is the inverse, and ``a @ b`` applies `b` first. NumPy reads it as its matrix.
    """

    matrix: np.ndarray
    source: World
    target: World

    @classmethod
    def pose(cls, matrix: np.ndarray) -> "Affine":
        """From the participant's common space to a scan: the direction in which the scan's voxels are fetched."""
        return cls(matrix, "common", "scan")

    @property
    def volume_ratio(self) -> float:
        """A volume in the target over the same volume in the source."""
        return abs(float(np.linalg.det(self.matrix)))

    def apply(self, points: np.ndarray) -> np.ndarray:
        """Where the source's `points` (n, 3) lie in the target."""
        return apply_affine(self.matrix, points)

    def __invert__(self) -> "Affine":
        return Affine(np.linalg.inv(self.matrix), self.target, self.source)

    def __matmul__(self, first: "Affine") -> "Affine":
        if first.target != self.source:
            raise ValueError(f"a transform from the {self.source} space can't follow one to the {first.target} space")
        return Affine(self.matrix @ first.matrix, first.source, self.target)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.matrix, dtype, copy=copy)


AS_IT_LIES = Affine.pose(np.eye(4))  # for a scan whose own space is the common one
