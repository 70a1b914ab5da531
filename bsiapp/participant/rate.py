"""One participant's yearly rate, from all visits."""

import math

import numpy as np

from ..measures.uncertainty import Uncertainty
from ..stats.rows import RESCAN_YEARS


def yearly_percent(years: np.ndarray, volumes: np.ndarray, uncertainty: Uncertainty | None) -> tuple[float, float]:
    """The slope of the line through the visits with known `years`, over its first volume; and its 95% half-width.

    Each visit is weighted by its precision. Visits that scatter about the line by more than that widen the interval.
    """
    dated = np.flatnonzero(np.isfinite(years))
    if len(dated) < 2 or np.ptp(years[dated]) < RESCAN_YEARS:
        return math.nan, math.nan
    years, volumes = years[dated] - years[dated].min(), volumes[dated]
    weights = 1 / uncertainty.of_each_visit()[dated] if uncertainty else np.ones(len(dated))
    centred = years - np.average(years, weights=weights)
    contrast = weights * centred / (weights @ centred**2)
    line = np.average(volumes, weights=weights) + (contrast @ volumes) * centred
    percent = float(100 * (contrast @ volumes) / line[years.argmin()])
    if not uncertainty:
        return percent, math.nan
    expected = -contrast @ uncertainty.variance[np.ix_(dated, dated)] @ contrast / 2
    scatter = weights @ (volumes / line - 1) ** 2 / max(len(dated) - 2, 1)
    return percent, uncertainty.half_width(max(expected, scatter / (weights @ centred**2)), percent)
