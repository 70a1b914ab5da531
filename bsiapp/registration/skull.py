"""The scanner's scale and distortion, from the inner skull, which neither shrinks with the brain nor grows with weight.

What lies there is not constant in brightness: marrow is fat, and the scalp shines into the bone. So each patch of the
skull has a gain and an offset of its own, and a patch that still doesn't match counts for little.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..imaging.m_estimators import robust_sd, tukey_weights
from ..imaging.parallel import thread_map
from ..imaging.patches import Patches
from ..imaging.resample import sample_with_derivatives
from ..imaging.volume import Volume
from .groupwise import motion_derivatives
from .transforms import from_parameters

INNER_SKULL_MM = (2.0, 5.5)  # outside the intracranial mask. Nearer in, atrophy shows; farther out, the scalp does
_FAT = (0.65, 0.8)  # of the brain's intensity: points fade out over this range, since fat is drawn out of place
_PATCH_MM = 10.0
_RADIUS_MM = 80.0
_ITERATIONS = 6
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


@dataclass(frozen=True, eq=False)
class SkullFit:
    """Each scan's pose, and what is left of its scale: the gradient (scans, 3) of the log of volume, per mm."""

    poses: list[np.ndarray]
    volume_gradients: np.ndarray


def fit_skull(
    images: Sequence[Volume], poses: Sequence[np.ndarray], points: np.ndarray, centre: np.ndarray
) -> SkullFit:
    """Refine the affine `poses` of `images`, which are near 1 in the brain, on the skull's `points` (3, n).

    An error of the gradients is harmonic, so the skull determines it inside. Its quadratic part, which a shift of the
    table leaves between two visits, is fitted too, so that the poses have the scale at the brain's `centre`.
    """
    patches = Patches(points, _PATCH_MM)
    points, poses = points[:, patches.order], list(poses)
    relative = (points - centre[:, None]) / _RADIUS_MM
    harmonics = np.einsum("hij,in,jn->hn", _HARMONICS, relative, relative)
    units = np.r_[np.ones(3), np.full(9, 1 / _RADIUS_MM)]
    coefficients, weights = np.zeros((len(images), 3, len(harmonics))), [np.ones(points.shape[1])] * len(images)
    for _ in range(_ITERATIONS):
        visits = zip(images, coefficients, poses, strict=True)
        sampled = np.array([sample_with_derivatives(image, points + b @ harmonics, pose) for image, b, pose in visits])
        mean, residuals = sampled.mean(axis=0), sampled[:, 0] - np.median(sampled[:, 0], axis=0)
        distorting = (mean[1:4, None] * harmonics).reshape(-1, points.shape[1])
        design = np.vstack([motion_derivatives(mean[1:4], relative, 12), distorting, mean[4]]).astype(np.float32)
        fits = thread_map(partial(_step, patches, design, mean[0]), zip(residuals, weights, strict=True))
        steps, weights = np.array([step for step, _ in fits]), [each for _, each in fits]
        steps -= steps.mean(axis=0)
        poses = [pose @ from_parameters(-step[:12] * units, centre) for pose, step in zip(poses, steps, strict=True)]
        coefficients -= steps[:, 12:-1].reshape(coefficients.shape)
    return SkullFit(poses, 2 * np.einsum("vih,hij->vj", coefficients, _HARMONICS) / _RADIUS_MM**2)


def _step(
    patches: Patches, design: np.ndarray, level: np.ndarray, visit: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares step for a visit's residual and weights, and its next weights."""
    fat_free = np.interp(level, _FAT, [1, 1e-3])
    residual, level, weights = (each.astype(np.float32) for each in (visit[0], level, visit[1] * fat_free))
    design, residual = (patches.unexplained(each, level, weights).astype(float) for each in (design, residual))
    weighted = design * weights
    step = np.linalg.lstsq(weighted @ design.T, weighted @ residual, rcond=1e-10)[0]
    left = residual - step @ design
    sd, mismatch = max(robust_sd(left), _NOISE_FLOOR), patches.mean(left**2, fat_free)
    return step, tukey_weights(left, sd) / (1 + (mismatch / max(np.median(mismatch), _NOISE_FLOOR**2)) ** 2)
