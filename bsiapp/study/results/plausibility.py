"""Whether a brain can change so, and whether the methods agree that it did."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import pandas as pd

from bsiapp.common.labels import is_fluid
from bsiapp.record.findings import Finding

from ..stats.rows import PRODUCT
from .changes import MEASURED_CHANGE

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


def change_findings(table: pd.DataFrame, growing_age: float | None = None) -> Iterator[Finding]:
    yield from implausible_changes(table, growing_age)
    yield from _disagreements(table)


def implausible_changes(table: pd.DataFrame, growing_age: float | None = None) -> Iterator[Finding]:
    """`growing_age` is a child's, at the first visit."""
    growth = next((percent for years, percent in _GROWTH.items() if growing_age and growing_age < years), 0.0)
    names = ["comparison", "scheme", "session_from", "session_to", "region", "method", "interval_years"]
    for comparison, scheme, first, second, region, method, years, value in zip(
        *(table[name].to_numpy() for name in [*names, "change_percent"]), strict=True
    ):
        limits, years = _limits(region), _UNKNOWN_YEARS if math.isnan(years) else years
        excess = abs(value) / (limits.error + abs(years) * (limits.gain + growth if value > 0 else limits.loss))
        if excess > 1 and (comparison, scheme) == ("longitudinal", PRODUCT):
            level, reason = "fail" if excess > _FAILING else "warn", f"A change of {value:+.1f}% is implausible"
            yield Finding("implausible", level, f"{reason} in this time.", (first, second), region, method)


def _disagreements(table: pd.DataFrame) -> Iterator[Finding]:
    rows = table.query(MEASURED_CHANGE).dropna(subset="change_percent")
    for (first, second, region), part in rows.groupby(["session_from", "session_to", "region"], sort=False):
        limits, percent = _limits(region), part.set_index("method")["change_percent"]
        percent = percent.drop(
            "seg-cross", errors="ignore"
        )  # a noisy baseline, which is no evidence against the others
        if percent.max() - percent.min() > limits.error + _DISAGREEMENT * percent.abs().max():
            readings = " against ".join(
                f"{percent[method]:+.1f}% by {method}" for method in (percent.idxmin(), percent.idxmax())
            )
            yield Finding(
                "disagreement", "warn", f"The methods disagree: {readings}.", (first, second), region, held=True
            )
