"""The error of a scanner's gradients, as solid harmonics (Jovicich 2006)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import lpmv


class Term(NamedTuple):
    """``mm (r / radius)^degree P(cos θ) cos(order φ)`` along an `axis`, or with the `sine`. P is scipy's `lpmv`."""

    axis: int
    degree: int
    order: int
    sine: bool
    mm: float


@dataclass(frozen=True)
class GradientCoil:
    """Its axes are the magnet's: to the left, up and out of the bore, for one who lies in it head first and supine."""

    radius_mm: float
    terms: tuple[Term, ...]

    def displacement(self, points: np.ndarray) -> np.ndarray:
        """How far (3, ...) from their true places the `points` (3, ...) appear; both in mm, from the isocentre."""
        radius = np.linalg.norm(points, axis=0)
        cosine, angle = points[2] / np.maximum(radius, 1e-9), np.arctan2(points[1], points[0])
        total = np.zeros(points.shape)
        for axis, degree, order, sine, mm in self.terms:
            around = np.sin(order * angle) if sine else np.cos(order * angle)
            total[axis] += mm * (radius / self.radius_mm) ** degree * lpmv(order, degree, cosine) * around
        return total
