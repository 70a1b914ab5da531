"""Equation 6: what the skull says of the scanner's geometry, once the visits are aligned."""

from dataclasses import dataclass

import numpy as np

from bsiapp.common.uncertainty import UNKNOWN_SCALE_SD
from bsiapp.common.volume import Grid, Volume

from ..imaging.filters import HALF
from ..imaging.morphology import erode, signed_distance
from ..imaging.parallel import thread_map
from ..imaging.scratch import kept
from ..imaging.smoothing import smooth
from ..registration.skull import INNER_SKULL_MM, SCALP_MM, SkullFit, false_stretches, fat_shifts, fit_skull
from ..series.series import Series, once_a_series


@dataclass(frozen=True, eq=False)
class GradientDistortion:
    """The scanner's own change of volume: its logarithm is 0 at `centre`, and has `gradients` (visits, 3) per mm."""

    centre: np.ndarray
    gradients: np.ndarray

    def undone(self, visit: int, grid: Grid) -> np.ndarray:
        """What each voxel's volume at the visit must be multiplied by."""
        *slopes, offset = -self.gradients[visit] @ grid.affine[:3]
        x, y, z = np.ix_(*(np.exp(slope * np.arange(size)) for slope, size in zip(slopes, grid.shape, strict=True)))
        return (np.exp(offset + self.gradients[visit] @ self.centre) * x * y).astype(np.float32) * z.astype(np.float32)


@dataclass(frozen=True, eq=False)
class Geometry:
    """The `distortion` that is corrected, and what is not.

    `skull` is the log of each visit's volume scale that is left on the inner skull, and `covariances` (visits, 4, 4)
    are of that and of the distortion's gradient. `scalp` is the like on the scalp, of which a share is `scalp_unseen`.
    `fat_shifts` (visits, 3) show a change of the readout, mm.
    """

    distortion: GradientDistortion
    skull: np.ndarray
    covariances: np.ndarray
    scalp: np.ndarray
    scalp_unseen: float
    fat_shifts: np.ndarray


@once_a_series
def skull_geometry(series: Series) -> Geometry:
    sparse = Volume(series.intracranial, series.grid.affine).crop(HALF)
    distance, covered = signed_distance(sparse).data, erode(series.coverage, 2)[HALF]
    level, centre = float(np.median(series.template[series.inside])), sparse.points().mean(axis=0)
    images = [Volume(kept(smooth(image / level, 0.5)), series.grid.affine) for image in series.aligned]

    still = [np.eye(4)] * len(images)

    def fit(near: float, far: float, fat: bool) -> tuple[SkullFit, float]:
        shell = (near < distance) & (distance < far)
        points = sparse.with_data(shell & covered).points().T
        return fit_skull(images, still, points, centre, fat), 1 - points.shape[1] / max(shell.sum(), 1)

    (skull, _), (scalp, unseen) = thread_map(lambda zone: fit(*zone), ((*INNER_SKULL_MM, False), (*SCALP_MM, True)))
    # The alignment has taken a scale out. As far as the skull says nothing, the headers' scale is the likelier one.
    removed = np.log([runs[0].pose.volume_ratio for runs in series.sources])
    unsupported = removed * skull.covariances[:, 0, 0] / (UNKNOWN_SCALE_SD**2 / 2)
    on_skull, on_scalp = (np.log(np.linalg.det(each.poses)) - unsupported for each in (skull, scalp))
    shifts, covariances = fat_shifts(still, scalp.poses, centre), skull.covariances.copy()
    for n, stretch in enumerate(false_stretches(skull.poses, shifts, centre)):
        on_skull[n] -= np.log(np.linalg.det(stretch.transform))
        covariances[n, 0, 0] += stretch.variance
    return Geometry(GradientDistortion(centre, skull.volume_gradients), on_skull, covariances, on_scalp, unseen, shifts)
