"""Equation 6: what one curve and one blur leave unexplained, and a registration would take for change.

Movement, k-space and vendors' filters act as a linear filter, and a curve of contrast meets tissue that is brighter in
some parts of the head than in others. Both vary slowly across the head.
"""

from collections.abc import Sequence

import numpy as np

from ..imaging.fields import gradient
from ..imaging.filters import HALF, doubled
from ..imaging.m_estimators import robust_sd, tukey_weights
from ..imaging.parallel import thread_map
from ..imaging.patches import Patches
from ..imaging.polynomial import monomials
from ..imaging.smoothing import smooth
from .comparison import Comparison

_RADIUS_MM = 70.0
_DEGREE = 2  # a head that turns is blurred by the square of the distance from its pivot
_POINTS_A_TERM = 200


def artefacts(
    compared: Comparison, inside: np.ndarray, atrophy: np.ndarray, contrasts: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """The part of each visit's difference that filters or the `contrasts` explain.

    A local gain and offset are fitted beside it, and so is `atrophy`, the effect of a shift of the brain's surface.
    Edges count most: there a filter matters, and elsewhere it would be fitted to the noise.
    """
    template, tuning = compared.template, compared.tuning
    points = 2 * np.argwhere(inside[HALF]).T
    patches = Patches(points, tuning.filter_patch_mm)
    at, centre = tuple(points[:, patches.order]), points.mean(axis=1).astype(np.float32)
    scales = tuning.filter_scale_mm * np.array([1, 2, 4])
    details = [smooth(template, scale * axis) - template for axis in np.eye(3) for scale in scales]
    damping = np.r_[np.zeros(len(details)), np.full(len(contrasts), tuning.faint_curve**2)]
    details += contrasts
    places = monomials(
        (2 * np.indices(inside[HALF].shape, np.float32) - centre[:, None, None, None]) / _RADIUS_MM, _DEGREE
    )
    if points.shape[1] < _POINTS_A_TERM * len(details) * len(places):  # a thin slab
        places = places[:1]
    columns = np.array([each[at] for each in (*details, atrophy, *compared.differences)])
    columns = patches.unexplained(columns, template[at], np.ones(points.shape[1], np.float32)).astype(np.float32)
    varying = columns[: len(details), None] * places[:, *np.floor_divide(at, 2)]
    design, wanted = np.vstack([*varying, columns[len(details)]]), columns[len(details) + 1 :]
    damping = np.r_[np.repeat(damping, len(places)), 0] * points.shape[1]
    steepness = np.sum(gradient(smooth(template, tuning.appearance_blur_mm))[:, *at] ** 2, axis=0)
    roots = on_edges = np.sqrt(steepness / (steepness + np.float32(tuning.filter_gradient**2)))
    for _ in range(2):
        weighted = design * roots
        normal = (weighted @ weighted.T).astype(float)
        normal += np.diag(1e-5 * normal.diagonal() + damping)
        found = np.linalg.lstsq(normal, weighted @ (wanted * roots).T)[0].T.astype(np.float32)
        spread = np.sqrt(np.mean((wanted - found @ design) ** 2, axis=0))
        roots = on_edges * np.sqrt(tukey_weights(spread, max(2 * robust_sd(spread), 1e-3)))

    def predicted(coefficients: np.ndarray) -> np.ndarray:
        strengths = np.tensordot(coefficients[:-1].reshape(len(details), -1), places, 1)
        return np.asarray(
            sum(doubled(each, template.shape) * detail for each, detail in zip(strengths, details, strict=True))
        )

    return thread_map(predicted, found)
