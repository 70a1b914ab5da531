"""Affine transforms that know their direction; and the one place where RAS becomes ITK's LPS."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes

from bsiapp.common.volume import Grid

World = Literal["common", "scan", "atlas"]

_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_SCANNER = 1  # NIfTI's code of a form in the scanner's own space
_SQUARE = 1e-4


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


def itk_affine(header: Any) -> np.ndarray | None:
    """From a NIfTI `header`'s voxel indices to RAS, in its own units, as ITK 5 reads it; None if ITK refuses it.

    ITK takes only axes at right angles, prefers the qform unless the sform is the scanner's, and gives either the voxel
    sizes that the header states.
    """
    sform = header.get_sform()
    axes = sform[:3, :3] / np.maximum(voxel_sizes(sform), 1e-30)
    usable = header["sform_code"] > 0 and np.abs(axes @ axes.T - np.eye(3)).max() <= _SQUARE
    if usable and (header["sform_code"] == _SCANNER or header["qform_code"] <= 0):
        return sform * np.r_[header["pixdim"][1:4] / voxel_sizes(sform), 1]
    return header.get_qform() if header["qform_code"] > 0 else None


def itk_transform_text(pose: np.ndarray) -> str:
    """An ITK text transform with which ANTs fetches voxels as `resample` does with `pose` (4, 4)."""
    lps = _RAS_TO_LPS @ pose @ _RAS_TO_LPS
    parameters = " ".join(f"{value:.12g}" for value in [*lps[:3, :3].ravel(), *lps[:3, 3]])
    return (
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        f"Parameters: {parameters}\nFixedParameters: 0 0 0\n"
    )


def itk_displacements(field: np.ndarray, grid: Grid) -> np.ndarray:
    """A field (3, *grid) in voxels as ITK stores it: (*grid, 1, 3) in LPS millimetres."""
    lps = np.tensordot((_RAS_TO_LPS @ grid.affine)[:3, :3].astype(np.float32), field, 1)
    return np.moveaxis(lps, 0, -1)[:, :, :, None]
