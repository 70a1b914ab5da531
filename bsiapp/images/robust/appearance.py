"""How a visit's bias field, contrast and sharpness differ from the template's: equations 4 and 5.

They are fitted only where the image is locally flat, because a moving edge changes nothing there. The bottoms of sulci
and the crests of thin gyri are flat too, so these voxels still cover the range from CSF to white matter.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..imaging.fields import gradient
from ..imaging.filters import HALF, blur_derivatives, doubled, local_moments
from ..imaging.m_estimators import robust_sd, tukey_weights
from ..imaging.parallel import thread_map
from ..imaging.scratch import kept
from ..imaging.smoothing import smooth, smooth_halved
from .bias import LocalGain
from .contrast import Curves, looked_up, table_rows
from .tuning import Tuning

_PURE_WINDOW_MM = 1.2  # a voxel and its nearest neighbours


@dataclass(frozen=True, eq=False)
class Appearance:
    """For each visit: the log of its bias field, its curve's coefficients (knots,), and its blur on each axis, mm²."""

    log_gains: list[np.ndarray]
    curves: np.ndarray
    blurs: np.ndarray

    def __add__(self, other: "Appearance") -> "Appearance":
        log_gains = [kept(old + new) for old, new in zip(self.log_gains, other.log_gains, strict=True)]
        return Appearance(log_gains, self.curves + other.curves, self.blurs + other.blurs)


class AppearanceModel:
    """The linear model of a visit's difference from the `template`.

    `atrophy` holds what each form of loss at the brain's surface would add. These are fitted too, so that they pass for
    nothing else.
    """

    def __init__(
        self, template: np.ndarray, inside: np.ndarray, curves: Curves, atrophy: Sequence[np.ndarray], tuning: Tuning
    ) -> None:
        self._template, self._inside, self._curves, self._tuning = template, inside[HALF], curves, tuning
        self._rows, self._blurring, self._level = (
            table_rows(template),
            blur_derivatives(template),
            self._sparse(template),
        )
        self._regressors = thread_map(lambda table: self._sparse(looked_up(table, self._rows)), curves.tables)
        self._regressors += [self._sparse(each) for each in (*self._blurring, *atrophy)]
        steepness = np.sum(gradient(smooth(template, tuning.appearance_blur_mm))[:, *HALF] ** 2, axis=0)
        variance = np.maximum(local_moments(template, _PURE_WINDOW_MM)[1][HALF], 0)
        self._flat = self._inside / (1 + steepness / np.float32(tuning.flat_gradient**2)) ** 2
        self._pure = self._inside / (1 + variance / np.float32(tuning.pure_sd**2)) ** 4

    def fit(self, differences: Sequence[np.ndarray], known: np.ndarray, least_sd: float) -> Appearance:
        """Equation 4: what to add to each visit's appearance, whose curves are `known` so far."""
        columns, knots, terms = [self._sparse(each) for each in differences], known.shape[1], len(self._regressors)
        spread = np.sqrt(np.mean(np.square(columns), axis=0))
        inliers = tukey_weights(spread, max(2 * robust_sd(spread[self._inside]), least_sd))

        # The bias field has too many unknowns to be fitted with the rest, so it is taken out of both sides first.
        local = LocalGain(self._level, self._flat * inliers, self._tuning.bias_window_mm / 2)
        columns = [*self._regressors, *columns]
        gains = np.array(thread_map(local.fit, columns))
        left = np.array([(c - self._level * g)[self._inside] for c, g in zip(columns, gains, strict=True)], float)
        weights = [(each * inliers)[self._inside] for each in (self._flat, self._pure)]
        flat, pure = ((left[:terms] * each) @ left.T / each.sum() for each in weights)

        penalty = np.zeros((terms, terms))
        penalty[:knots, :knots] = self._tuning.curve_stiffness * self._curves.roughness
        found = _solve(flat[:, :terms] + penalty, flat[:, terms:] - penalty[:, :knots] @ known.T)
        in_pure = pure[:knots, terms:] + pure[:knots, :knots] @ known.T - pure[:knots, knots:terms] @ found[knots:]
        found[:knots] = self.constrained(known.T + found[:knots], pure[:knots, :knots], in_pure) - known.T
        log_gains = gains[terms:] - np.tensordot(found.T.astype(np.float32), gains[:terms], 1)
        shape, blurs = self._template.shape, found[knots : knots + len(self._blurring)]
        return Appearance([kept(doubled(each, shape)) for each in log_gains], found[:knots].T, blurs.T)

    def constrained(self, free: np.ndarray, normal: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Equation 5: the `free` curves (knots, visits), as far as pure tissue shows that the contrast has changed.

        Tissue lost from narrow sulci darkens the intensities between CSF and grey matter, as a curve would. But no
        scanner changes those and leaves the pure tissues as they were. So visits whose pure tissues are alike share
        what their curves have beyond linear mixing. `normal` and `right` are the normal equations in pure tissue.
        """
        mixtures, clear = self._curves.mixtures, self._tuning.clear_contrast
        tissues = _solve(mixtures.T @ normal @ mixtures, mixtures.T @ right)
        changes = np.linalg.norm(tissues[:, :, None] - tissues[:, None], axis=0)
        alike = clear**4 / (2 * changes**4 + clear**4)
        beyond = free - mixtures @ tissues
        shared = beyond @ (alike / alike.sum(axis=0))
        return mixtures @ tissues + shared + np.mean(beyond - shared, axis=1, keepdims=True)

    def predicted(self, found: Appearance, visit: int) -> np.ndarray:
        """The difference from the template that this appearance gives a visit."""
        total = looked_up(found.curves[visit] @ self._curves.tables, self._rows)
        total += self._template * found.log_gains[visit]
        for blur, derivative in zip(found.blurs[visit].tolist(), self._blurring, strict=True):
            total += blur * derivative
        return total

    def _sparse(self, image: np.ndarray) -> np.ndarray:
        return smooth_halved(image, self._tuning.appearance_blur_mm)


def _solve(normal: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(normal, right, rcond=1e-8)[0]
