"""The scanner's scale and distortion, from the inner skull, which neither shrinks with the brain nor grows with weight.

What lies there is not constant in brightness: marrow is fat, and the scalp shines into the bone. So each patch of the
skull has a gain and an offset of its own, and a patch that still doesn't match counts for little.
Where little of the skull is in view, the fit fades into what is known of scanners.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.linalg import block_diag

from bsiapp.common.uncertainty import UNKNOWN_SCALE_SD
from bsiapp.common.volume import Volume

from ..imaging.parallel import thread_map
from ..imaging.regression import Patches, robust_sd, tukey_weights
from ..imaging.resample import sample_with_derivatives
from .groupwise import motion_derivatives
from .transforms import from_parameters, log

INNER_SKULL_MM = (2.0, 5.5)  # outside the intracranial mask. Nearer in, atrophy shows; farther out, the scalp does
SCALP_MM = (7.0, 11.0)
_FAT = (0.65, 0.8)  # of the brain's intensity: over this range a point turns from water to fat
_PATCH_MM = 10.0
_RADIUS_MM = 80.0
_ITERATIONS = 6
_FEWEST_POINTS = 100
_NOISE_FLOOR = 0.003  # of the brain's intensity
# The quadratic solid harmonics, as matrices Q of xᵀ Q x.
_HARMONICS = np.array(
    [
        [[0, 1, 0], [1, 0, 0], [0, 0, 0]],
        [[0, 0, 1], [0, 0, 0], [1, 0, 0]],
        [[0, 0, 0], [0, 0, 1], [0, 1, 0]],
        np.diag([1, -1, 0]),
        np.diag([1, 1, -2]),
    ]
)
# The parameters of a scan are 6 of its rigid pose, 6 of scale and shear, 3 by 5 harmonics, and its blur.
_SCALES, _DISTORTION, _COUNT = np.s_[6:9], np.s_[12:27], 28
# Between two visits: a coil's third-order error at 100 mm from its centre, the table's shift, and other distortion.
_COIL_ERROR_MM, _TABLE_SD_MM, _OTHER_SD_MM = 1.25, 15.0, 0.2

_STRETCH_SD = 0.005  # for each millimetre: about half of the skull's edges move, within 100 mm of its centre
_AXIS_VARIANCE = UNKNOWN_SCALE_SD**2 / 3 / 2  # of one scan's true scale along one axis


@dataclass(frozen=True, eq=False)
class SkullFit:
    """Each scan's pose, and what is left of its scale: the gradient (scans, 3) of the log of volume, per mm.

    `covariances` (scans, 4, 4) are of the log of volume at the centre, and that gradient. Those of two scans add.
    """

    poses: list[np.ndarray]
    volume_gradients: np.ndarray
    covariances: np.ndarray


def fit_skull(
    images: Sequence[Volume], poses: Sequence[np.ndarray], points: np.ndarray, centre: np.ndarray, fat: bool = False
) -> SkullFit:
    """Refine the affine `poses` of `images`, which are near 1 in the brain, on the skull's `points` (3, n).

    Fat is drawn out of place, so it is left out, unless it is the `fat` that is to be fitted.
    An error of the gradients is harmonic, so the skull determines it inside. Its quadratic part, which a shift of the
    table leaves between two visits, is fitted too, so that the poses have the scale at the brain's `centre`.
    """
    count, prior, to_volume = len(images), _prior_covariance(), _volume_derivatives()
    if points.shape[1] < _FEWEST_POINTS:
        return SkullFit(list(poses), np.zeros((count, 3)), np.array([to_volume @ prior @ to_volume.T] * count))
    own_share = (count - 1) / count  # of a scan's variance is in its difference from the mean of all
    patches, precision = Patches(points, _PATCH_MM), np.linalg.inv(prior * own_share)
    points, poses = points[:, patches.order], list(poses)
    relative = (points - centre[:, None]) / _RADIUS_MM
    harmonics = np.einsum("hij,in,jn->hn", _HARMONICS, relative, relative)
    units = np.r_[np.ones(3), np.full(9, 1 / _RADIUS_MM)]
    totals, weights = np.zeros((count, _COUNT)), [np.ones(points.shape[1])] * count
    for _ in range(_ITERATIONS):
        visits = zip(images, totals[:, _DISTORTION].reshape(count, 3, -1), poses, strict=True)
        sampled = np.array([sample_with_derivatives(image, points + c @ harmonics, pose) for image, c, pose in visits])
        mean, residuals = sampled.mean(axis=0), sampled[:, 0] - np.median(sampled[:, 0], axis=0)
        distorting = (mean[1:4, None] * harmonics).reshape(-1, points.shape[1])
        design = np.vstack([motion_derivatives(mean[1:4], relative, 12), distorting, mean[4]]).astype(np.float32)
        counted = np.interp(mean[0], _FAT, [1e-3, 1] if fat else [1, 1e-3])
        step = partial(_step, patches, design, mean[0], counted, precision)
        found, covariances, weights = zip(*thread_map(step, zip(residuals, weights, totals, strict=True)), strict=True)
        steps = np.array(found) - np.mean(found, axis=0)
        poses = [pose @ from_parameters(-step[:12] * units, centre) for pose, step in zip(poses, steps, strict=True)]
        totals[:, :-1] -= steps[:, :-1]
    return SkullFit(poses, totals @ to_volume[1:].T, to_volume @ np.array(covariances) @ to_volume.T / own_share)


def _prior_covariance() -> np.ndarray:
    """Of one scan's parameters, in mm at `_RADIUS_MM`. It says next to nothing of the rigid pose and the blur."""
    table = np.zeros((3, len(_HARMONICS)))
    # The derivatives along z of the solid harmonics x (x² + y² - 4 z²), its like in y, and z (1.5 (x² + y²) - z²).
    table[0, 1], table[1, 2], table[2, 4] = -4, -4, 1.5
    table *= _COIL_ERROR_MM * _TABLE_SD_MM * _RADIUS_MM**2 / 100**3
    distortion = np.outer(table, table) + _OTHER_SD_MM**2 * np.eye(table.size)
    scale = (UNKNOWN_SCALE_SD * _RADIUS_MM) ** 2 / 3
    return block_diag(10**2 * np.eye(6), scale * np.eye(6), distortion, 10**2) / 2


def _volume_derivatives() -> np.ndarray:
    """From a scan's parameters to the log of its volume at the centre, and its gradient per mm: (4, parameters)."""
    rows = np.zeros((4, _COUNT))
    rows[0, _SCALES] = 1 / _RADIUS_MM
    rows[1:, _DISTORTION] = 2 * np.einsum("hij->jih", _HARMONICS).reshape(3, -1) / _RADIUS_MM**2
    return rows


def _step(
    patches: Patches,
    design: np.ndarray,
    level: np.ndarray,
    counted: np.ndarray,
    precision: np.ndarray,
    visit: tuple[np.ndarray, ...],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a visit's residual, weights and parameters so far: the likeliest step, its covariance, and new weights."""
    residual, level, weights = (each.astype(np.float32) for each in (visit[0], level, visit[1] * counted))
    design, residual = (patches.unexplained(each, level, weights).astype(float) for each in (design, residual))
    weighted = design * weights
    normal, right = weighted @ design.T, weighted @ residual
    inverse = np.linalg.pinv(normal, 1e-10, hermitian=True)
    left = residual - inverse @ right @ design
    sd, mismatch = max(robust_sd(left), _NOISE_FLOOR), patches.mean(left**2, counted)
    # Neighbouring points err together, so the variance that counts is that of whole patches.
    scores = patches.sums(weighted * left)
    variance = max(np.sum(scores * (inverse @ scores)) / len(normal), sd**2)
    covariance = np.linalg.inv(normal / variance + precision)
    next_weights = tukey_weights(left, sd) / (1 + (mismatch / max(np.median(mismatch), _NOISE_FLOOR**2)) ** 2)
    return covariance @ (right / variance + precision @ visit[2]), covariance, next_weights


class Stretch(NamedTuple):
    """The part of a pose's scale that is likelier to be fat's, as a `transform`; and the `variance` left in its log."""

    transform: np.ndarray
    variance: float


def fat_shifts(on_brain: Sequence[np.ndarray], on_fat: Sequence[np.ndarray], centre: np.ndarray) -> np.ndarray:
    """From the poses that align each: how far every scan's fat lies from the median scan's (scans, 3), mm."""
    moved = np.array([apply_affine(np.linalg.solve(a, b), centre) for a, b in zip(on_brain, on_fat, strict=True)])
    return moved - np.median(moved, axis=0)


def false_stretches(poses: Sequence[np.ndarray], shifts: np.ndarray, centre: np.ndarray) -> list[Stretch]:
    """For the `poses` that align the skulls, if their fat has these `shifts`. It is never more than fat could do.

    Fat is drawn elsewhere along the readout, by a distance that depends on the bandwidth. When that changes, the marrow
    moves and the bone around it doesn't, so the skull seems to stretch. How far the scalp's fat has moved against the
    brain tells how little the skull's scale can be trusted in that direction.
    """
    logs, found = np.array([log(pose)[:3, :3] for pose in poses]), []
    for own, shift in zip(logs - np.median(logs, axis=0), shifts, strict=True):
        along, sd = shift / (np.linalg.norm(shift) + 1e-12), _STRETCH_SD * np.linalg.norm(shift)
        doubt = sd**2 / (sd**2 + _AXIS_VARIANCE * (len(poses) - 1) / len(poses))
        stretch = np.expm1(np.clip(doubt * along @ own @ along, -2 * sd, 2 * sd)) * np.outer(along, along)
        found.append(Stretch(from_matvec(np.eye(3) + stretch, -stretch @ centre), doubt * _AXIS_VARIANCE))
    return found
