"""Equation 6: what one curve and one blur leave unexplained, and a registration would take for change.

Movement, k-space and vendors' filters act as a linear filter, and a curve of contrast meets tissue that is brighter in
some parts of the head than in others. Both vary slowly across the head.
"""

import numpy as np

from ..imaging.fields import gradient
from ..imaging.filters import HALF, doubled
from ..imaging.m_estimators import normal_equations, robust_sd, tukey_weights
from ..imaging.patches import Patches
from ..imaging.polynomial import monomials
from ..imaging.scratch import kept_map
from ..imaging.smoothing import smooth
from .comparison import Comparison
from .contrast import Variation

_RADIUS_MM = 70.0
_DEGREE = 2  # a head that turns is blurred by the square of the distance from its pivot
_POINTS_A_TERM = 200


def artefacts(
    compared: Comparison, inside: np.ndarray, atrophy: np.ndarray, contrast: Variation, typicality: np.ndarray
) -> list[np.ndarray]:
    """The part of each visit's difference that filters, or a `contrast` that varies, explain.

    A local gain and offset are fitted beside it, and so is `atrophy`, the effect of a shift of the brain's surface.
    Edges count most: elsewhere a filter would be fitted to the noise.
    """
    template, tuning = compared.template, compared.tuning
    points = 2 * np.argwhere(inside[HALF]).T
    patches = Patches(points, tuning.filter_patch_mm)
    at, centre = tuple(points[:, patches.order]), points.mean(axis=1).astype(np.float32)
    scales = tuning.filter_scale_mm * np.array([1, 2, 4])
    details = [smooth(template, scale * axis) - template for axis in np.eye(3) for scale in scales]
    damping = np.r_[np.zeros(len(details)), np.full(len(contrast.regressors), tuning.curve_ridge**2)]
    details += contrast.regressors
    places = monomials(
        (2 * np.indices(inside[HALF].shape, np.float32) - centre[:, None, None, None]) / _RADIUS_MM, _DEGREE
    )
    if points.shape[1] < _POINTS_A_TERM * len(details) * len(places):  # a thin slab
        places = places[:1]
    columns = np.array([each[at] for each in (*details, atrophy, *compared.differences)])
    columns = patches.unexplained(columns, template[at], np.ones(points.shape[1], np.float32)).astype(np.float32)
    design = np.empty((len(details) * len(places) + 1, points.shape[1]), np.float32)
    varying = design[:-1].reshape(len(details), len(places), -1)
    np.multiply(columns[: len(details), None], places[:, *np.floor_divide(at, 2)], out=varying)
    design[-1], wanted = columns[len(details)], columns[len(details) + 1 :]
    damping = np.r_[np.repeat(damping, len(places)), 0] * points.shape[1]
    steepness = np.sum(gradient(smooth(template, tuning.appearance_blur_mm))[:, *at] ** 2, axis=0)
    roots = on_edges = np.sqrt(steepness / (steepness + np.float32(tuning.filter_gradient**2)))
    for _ in range(2):
        normal, right = normal_equations(design, wanted, roots)
        normal += np.diag(1e-5 * normal.diagonal() + damping)
        found = _solve(normal, right, damping > 0, contrast.loadings).T.astype(np.float32)
        spread = _spread(wanted - found @ design, typicality.astype(np.float32))
        roots = on_edges * np.sqrt(tukey_weights(spread, max(2 * robust_sd(spread), 1e-3)))

    def predicted(coefficients: np.ndarray) -> np.ndarray:
        strengths = np.tensordot(coefficients[:-1].reshape(len(details), -1), places, 1)
        return np.asarray(
            sum(doubled(each, template.shape) * detail for each, detail in zip(strengths, details, strict=True))
        )

    return kept_map(predicted, found)


def _spread(residuals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted SD over the visits of `residuals` (visits, n). An odd visit must not decide the others' outliers."""
    return np.sqrt(np.average((residuals - np.average(residuals, 0, weights)) ** 2, 0, weights))


def _solve(normal: np.ndarray, right: np.ndarray, tied: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """The least-squares coefficients (terms, visits), if those of the `tied` terms are multiples of the `loadings`.

    A curve varies in one way over the head, and in each visit as far as the visit has that curve. Left free, a third
    visit's curve would explain some of the atrophy between two others.
    """
    found, free = np.linalg.lstsq(normal, right)[0], ~tied
    found[tied] = np.outer(found[tied] @ loadings, loadings)
    found[free] = np.linalg.lstsq(normal[free][:, free], right[free] - normal[free][:, tied] @ found[tied])[0]
    return found
