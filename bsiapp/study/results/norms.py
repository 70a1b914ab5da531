"""Published figures against which one person's change is read: day-to-day variation, and healthy ageing."""

import math

import numpy as np

from bsiapp.common.labels import is_fluid
from bsiapp.common.uncertainty import Z95

# The SD, in percent, of the change between two days. Opfer et al. 2018 (J Neurol 265:1158) give the brain's, by SIENA.
_TISSUE_SD = 0.28
# Maclaren et al. 2014 (Sci Data 1:140037): one volume varies by 3.40% between days, and by 1.58% within a session.
_VENTRICLES_SD = math.sqrt(2 * (3.40**2 - 1.58**2))

# Opfer et al. 2018 (Neurobiol Aging 65:1): the brain's yearly change in 117 healthy adults, in percent, by SIENA.
HEALTHY_AGES = (45.0, 55.0, 65.0, 75.0)
HEALTHY_MEAN = (-0.15, -0.30, -0.46, -0.61)
HEALTHY_LIMIT = (-0.52, -0.77, -1.05, -1.45)  # one in twenty loses more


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
