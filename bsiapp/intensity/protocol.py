"""How a visit's bias field, contrast and sharpness differ from those of the mean of all visits.

The fit rests on voxels without a gradient: a moving edge leaves no mark there, and valleys and ridges supply every
intensity. Images have white matter near 1, on 1 mm voxels.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..imaging.fields import gradient
from ..imaging.filters import HALF, bends, doubled, local_moments
from ..imaging.parallel import thread_map
from ..imaging.robust import robust_sd, tukey_weights
from ..imaging.smoothing import smooth, smooth_halved
from .curves import Curves, table_rows
from .gain import LocalGain

_GAIN_WINDOW_MM = 6.0
_FIT_BLUR_MM = 0.7
_STEEP = 0.03  # a gradient, per mm, at which a voxel's weight has fallen to a quarter
_MIXED = 0.03  # a local SD at which a voxel no longer counts as pure tissue
_CLEAR_CHANGE = 0.015  # of CSF and grey matter between two visits; rescans stay well under it
_CURVE_STIFFNESS = 1e-4


@dataclass(frozen=True, eq=False)
class Differences:
    """For each visit the log of its gain, the coefficients of its curve, and its blur along each axis (mm²)."""

    log_gains: list[np.ndarray]
    curves: np.ndarray
    blurs: np.ndarray


class ProtocolModel:
    """The linear model of a visit's difference from `mean`. `shift` is what a shift of the brain's surface would do."""

    def __init__(self, mean: np.ndarray, inside: np.ndarray, curves: Curves, shift: np.ndarray) -> None:
        self._mean, self._curves, self._inside, self._rows = mean, curves, inside[HALF], table_rows(mean)
        self._bends = bends(mean)
        # Unequal noise would pass for unequal blur, so the fit sees everything smoothed once more.
        self._level = _sparse(mean)
        self._terms = thread_map(lambda table: _sparse(table[self._rows]), curves.tables)
        self._terms += [_sparse(each) for each in (*self._bends, shift)]
        slope = np.sum(gradient(smooth(mean, _FIT_BLUR_MM))[:, *HALF] ** 2, axis=0)
        self._flat = self._inside / (1 + slope / np.float32(_STEEP**2)) ** 2
        self._pure = self._inside / (1 + np.maximum(local_moments(mean, 1.2)[1][HALF], 0) / np.float32(_MIXED**2)) ** 4

    def fit(self, differences: Sequence[np.ndarray], known: np.ndarray, least_sd: float) -> Differences:
        """What to add to each visit's model, whose curves are `known` so far. It sums to zero over the visits."""
        columns, count = [_sparse(each) for each in differences], known.shape[1]
        spread = np.sqrt(np.mean(np.square(columns), axis=0))
        usual = tukey_weights(spread, max(2 * robust_sd(spread[self._inside]), least_sd))
        local = LocalGain(self._level, self._flat * usual, _GAIN_WINDOW_MM / 2)
        columns = [*self._terms, *columns]
        gains = np.array(thread_map(local.fit, columns))
        left = np.array([(c - self._level * g)[self._inside] for c, g in zip(columns, gains, strict=True)], float)
        terms, weights = len(self._terms), [(each * usual)[self._inside] for each in (self._flat, self._pure)]
        flat, pure = ((left[:terms] * each) @ left.T / each.sum() for each in weights)

        stiffness = np.zeros((terms, terms))
        stiffness[:count, :count] = _CURVE_STIFFNESS * self._curves.roughness
        found = _solve(flat[:, :terms] + stiffness, flat[:, terms:] - stiffness[:, :count] @ known.T)
        unexplained = pure[:count, terms:] + pure[:count, :count] @ known.T - pure[:count, count:terms] @ found[count:]
        found[:count] = self._believed(known.T + found[:count], pure[:count, :count], unexplained) - known.T
        log_gains = gains[terms:] - np.tensordot(found.T.astype(np.float32), gains[:terms], 1)
        return Differences([doubled(each, self._mean.shape) for each in log_gains], found[:count].T, found[count:-1].T)

    def _believed(self, free: np.ndarray, normal: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The `free` curves (knots, visits), as far as pure tissue shows that the contrast has changed at all.

        Tissue lost from narrow sulci darkens the intensities between CSF and grey matter, as a curve would. But no
        scanner changes those and leaves the pure tissues as they were. So visits whose pure tissues are alike share
        what their curves have beyond linear mixing.
        """
        mixtures = self._curves.mixtures
        tissues = _solve(mixtures.T @ normal @ mixtures, mixtures.T @ right)
        changes = np.linalg.norm(tissues[:, :, None] - tissues[:, None], axis=0)
        alike = _CLEAR_CHANGE**4 / (2 * changes**4 + _CLEAR_CHANGE**4)
        beyond = (free - mixtures @ tissues) @ (alike / alike.sum(axis=0))
        return mixtures @ tissues + beyond - beyond.mean(axis=1, keepdims=True)

    def predicted(self, found: Differences, visit: int) -> np.ndarray:
        total = (
            self._mean * found.log_gains[visit] + (found.curves[visit] @ self._curves.tables).astype("f4")[self._rows]
        )
        for blur, bend in zip(found.blurs[visit].tolist(), self._bends, strict=True):
            total += blur * bend
        return total


def _sparse(image: np.ndarray) -> np.ndarray:
    return smooth_halved(image, _FIT_BLUR_MM)


def _solve(normal: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(normal, right, rcond=1e-8)[0]
