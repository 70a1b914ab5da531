"""Equation 11: what the skull says of the scanner's geometry, once the visits are aligned."""

from dataclasses import dataclass

import numpy as np

from ..imaging.filters import HALF
from ..imaging.morphology import erode, signed_distance
from ..imaging.smoothing import smooth
from ..imaging.volume import Grid, Volume
from ..registration.skull import INNER_SKULL_MM, SkullFit, fit_skull
from ..series.series import Series

_SCALP_MM = (7.0, 11.0)
_LEAST_FOR_SCALE = 0.3  # of a shell must be in view
_LEAST_FOR_DISTORTION = 0.9  # for the skull to determine a distortion inside


@dataclass(frozen=True, eq=False)
class GradientDistortion:
    """The scanner's own change of volume: its logarithm is 0 at `centre`, and has `gradients` (visits, 3) per mm."""

    centre: np.ndarray
    gradients: np.ndarray

    def undone(self, visit: int, grid: Grid) -> np.ndarray:
        """What each voxel's volume at the visit must be multiplied by."""
        gradient = self.gradients[visit].astype(np.float32)
        return np.exp(float(gradient @ self.centre) - np.tensordot(gradient, grid.coordinates(), 1))


@dataclass(frozen=True, eq=False)
class Geometry:
    """The log of each visit's volume scale that is left on the inner `skull` and on the `scalp`; None if unseen.

    `distortion` is how the scale varies across the head.
    """

    skull: np.ndarray | None
    scalp: np.ndarray | None
    distortion: GradientDistortion | None


def skull_geometry(series: Series) -> Geometry:
    sparse = Volume(series.intracranial, series.grid.affine).crop(HALF)
    distance, covered = signed_distance(sparse).data, erode(series.coverage, 2)[HALF]
    level, centre = float(np.median(series.template[series.inside])), sparse.points().mean(axis=0)
    images = [Volume(smooth(image / level, 0.5), series.grid.affine) for image in series.aligned]

    def fit(near: float, far: float) -> tuple[SkullFit | None, float]:
        shell = (near < distance) & (distance < far)
        share = float(covered[shell].mean()) if shell.any() else 0.0
        points = sparse.with_data(shell & covered).points().T
        return fit_skull(images, [np.eye(4)] * len(images), points, centre) if share > _LEAST_FOR_SCALE else None, share

    (skull, share), (scalp, _) = fit(*INNER_SKULL_MM), fit(*_SCALP_MM)
    logs = [np.log(np.linalg.det(each.poses)) if each else None for each in (skull, scalp)]
    return Geometry(
        logs[0],
        logs[1],
        GradientDistortion(centre, skull.volume_gradients) if skull and share > _LEAST_FOR_DISTORTION else None,
    )
