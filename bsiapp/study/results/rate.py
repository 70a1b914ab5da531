"""One participant's yearly rate, from all visits."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from bsiapp.common.uncertainty import Z95, Uncertainty

from ..stats.rows import RESCAN_YEARS


def yearly_percent(years: np.ndarray, volumes: np.ndarray, uncertainty: Uncertainty | None) -> tuple[float, float]:
    """The slope of the line through the visits with known `years`, over its first volume; and its 95% half-width.

    Each visit is weighted by its precision. If the visits scatter about the line by more than that, all get the further
    variance that explains it (Paule and Mandel 1982). Few visits tell that variance poorly, so the interval is
    Student's for the scatter seen (Hartung and Knapp 2001), but never narrower than the known errors make it.
    """
    dated = np.flatnonzero(np.isfinite(years + volumes))
    if len(dated) < 2 or np.ptp(years[dated]) < RESCAN_YEARS or not volumes[dated][years[dated].argmin()]:
        return math.nan, math.nan
    years, volumes = years[dated], volumes[dated]
    own = uncertainty.of_each_visit()[dated] if uncertainty else np.ones(len(dated))

    def fit(further: float) -> tuple[np.ndarray, np.ndarray]:
        """The slope's coefficient for each volume, and the line."""
        weights = 1 / (own + further)
        centred = years - np.average(years, weights=weights)
        contrast = weights * centred / (weights @ centred**2)
        return contrast, np.average(volumes, weights=weights) + (contrast @ volumes) * centred

    def excess(further: float) -> float:
        return float(np.sum(((volumes - fit(further)[1]) / volumes.mean()) ** 2 / (own + further))) - (len(dated) - 2)

    further = brentq(excess, 0, len(dated) ** 2) if uncertainty and len(dated) > 2 and excess(0) > 0 else 0.0
    contrast, line = fit(further)
    percent = float(100 * (contrast @ volumes) / line[years.argmin()])
    if not uncertainty:
        return percent, math.nan
    variance = max(-contrast @ uncertainty.variance[np.ix_(dated, dated)] @ contrast / 2, own @ contrast**2)
    if spare := len(dated) - 2:
        scatter = (excess(further) + spare) / spare * (own + further) @ contrast**2
        shared = variance - own @ contrast**2
        variance = max(variance, shared + scatter * (stdtrit(spare, 0.975) / Z95) ** 2)
    return percent, uncertainty.half_width(variance, percent)
