"""One participant's yearly rate, and the published figures of day-to-day variation and ageing to read it against."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from bsiapp.common.labels import is_fluid
from bsiapp.common.uncertainty import Z95, Uncertainty

from ..stats.rows import RESCAN_YEARS

# The SD, in percent, of the change between two days. Opfer et al. 2018 (J Neurol 265:1158) give the brain's, by SIENA.
_TISSUE_SD = 0.28
# Maclaren et al. 2014 (Sci Data 1:140037): one volume varies by 3.40% between days, and by 1.58% within a session.
_VENTRICLES_SD = math.sqrt(2 * (3.40**2 - 1.58**2))

# Opfer et al. 2018 (Neurobiol Aging 65:1): the brain's yearly change in 117 healthy adults, in percent, by SIENA.
HEALTHY_AGES = (45.0, 55.0, 65.0, 75.0)
HEALTHY_MEAN = (-0.15, -0.30, -0.46, -0.61)
HEALTHY_LIMIT = (-0.52, -0.77, -1.05, -1.45)  # one in twenty loses more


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


def day_to_day_bound(region: str, sd_percent: float) -> float:
    """The change, either way, that 95% of pairs of scans stay within if only the day differs.

    `sd_percent` is the measurement's own. No figure is published for a part of the brain, so it takes the whole's.
    """
    return Z95 * math.hypot(sd_percent, _VENTRICLES_SD if is_fluid(region) else _TISSUE_SD)


def healthy_rates(age: float) -> tuple[float, float] | None:
    """The mean and the limit at this age; None outside the ages for which they are published."""
    if not HEALTHY_AGES[0] <= age <= HEALTHY_AGES[-1]:
        return None
    return float(np.interp(age, HEALTHY_AGES, HEALTHY_MEAN)), float(np.interp(age, HEALTHY_AGES, HEALTHY_LIMIT))
