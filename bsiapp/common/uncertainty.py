"""The error of one participant's volumes, and the intervals that follow from it."""

import math
from dataclasses import dataclass

import numpy as np

Z95 = 1.959964  # 95% of a normal distribution lies within so many SDs
UNKNOWN_SCALE_SD = 0.0041  # Clarkson et al. 2009: phantoms differ by 0.33% on average between a patient's visits


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """``variance[a, b]`` is that of the relative change from visit a to visit b, had nothing changed.

    Visits that share a protocol share its error, so this is more than a variance for each visit. The size of a change
    is uncertain too, with the `relative` SD. `noise` is the part of the variance that no other region shares.
    """

    variance: np.ndarray
    relative: float = 0.0
    noise: np.ndarray | None = None

    def half_width(self, variance: float, percent: float) -> float:
        """Of the 95% interval around `percent`, whose relative change has this `variance`."""
        return Z95 * math.hypot(100 * math.sqrt(variance), self.relative * percent)

    def of_each_visit(self) -> np.ndarray:
        """Half the variance against the visit that it is most like."""
        return np.where(np.eye(len(self.variance)), np.inf, self.variance).min(axis=1) / 2
