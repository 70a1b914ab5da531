"""Whether a brain can change so, and whether the methods agree that it did."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bsiapp.common.labels import is_fluid
from bsiapp.common.methods import LESION_MASKS, METHODS
from bsiapp.record.model import MAIN

from .findings import Finding

_UNKNOWN_YEARS = 5.0
_FAILING = 3.0
_DISAGREEMENT = 0.65  # of the largest reading: the published BSI reads as little as 0.4 of the truth


@dataclass(frozen=True)
class _Limits:
    """Percentages: the error of a poor rescan, and the yearly loss and gain of the fastest diseases."""

    error: float
    loss: float
    gain: float


_BRAIN, _FLUID, _OTHER = _Limits(1.0, 4.0, 0.5), _Limits(6.0, 3.0, 40.0), _Limits(5.0, 12.0, 1.0)
# Under each age, the further yearly gain. A brain doubles in its first year, and adds 15% in its second
# (Knickmeyer et al. 2008).
_GROWTH = {1: 120.0, 2: 25.0, 6: 10.0, math.inf: 4.0}


@cache
def _limits(region: str) -> _Limits:
    return _BRAIN if region == "brain" else _FLUID if is_fluid(region) else _OTHER


def change_findings(table: Mapping[str, Any], growing_age: float | None = None) -> Iterator[Finding]:
    """Of a change `table`. `growing_age` is a child's, at the first visit."""
    growth = next((percent for years, percent in _GROWTH.items() if growing_age and growing_age < years), 0.0)
    names = ["comparison", "scheme", "session_from", "session_to", "region", "method", "interval_years"]
    readings: dict[tuple[str, str, str], dict[str, float]] = defaultdict(dict)
    for comparison, scheme, first, second, region, method, years, value in zip(
        *(np.asarray(table[name]).tolist() for name in [*names, "change_percent"]), strict=True
    ):
        if (comparison, scheme) != MAIN or math.isnan(value) or method == LESION_MASKS:
            continue
        limits, years = _limits(region), _UNKNOWN_YEARS if math.isnan(years) else years
        excess = abs(value) / (limits.error + abs(years) * (limits.gain + growth if value > 0 else limits.loss))
        if excess > 1:
            level, reason = "fail" if excess > _FAILING else "warn", f"A change of {value:+.1f}% is implausible"
            yield Finding("implausible", level, f"{reason} in this time.", (first, second), region, method)
        if not (method in METHODS and METHODS[method].noisy):
            readings[first, second, region][method] = value
    for (first, second, region), percent in readings.items():
        low, high = (pick(percent, key=percent.__getitem__) for pick in (min, max))
        if percent[high] - percent[low] > _limits(region).error + _DISAGREEMENT * max(map(abs, percent.values())):
            both = " against ".join(f"{percent[method]:+.1f}% by {method}" for method in (low, high))
            yield Finding("disagreement", "warn", f"The methods disagree: {both}.", (first, second), region, held=True)
