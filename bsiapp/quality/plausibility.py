"""Whether a brain can change so, and whether the methods agree that it did."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..derivatives.change_table import MEASURED_CHANGE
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


_LIMITS = {"brain": _Limits(1.0, 4.0, 0.5), "ventricles": _Limits(6.0, 3.0, 40.0)}
_OTHER = _Limits(5.0, 12.0, 1.0)


def change_findings(table: pd.DataFrame) -> Iterator[Finding]:
    rows = table.query(MEASURED_CHANGE).dropna(subset="change_percent")
    for (first, second, region), part in rows.groupby(["session_from", "session_to", "region"], sort=False):
        limits, percent = _LIMITS.get(region, _OTHER), part.set_index("method")["change_percent"]
        years = np.nan_to_num(part["interval_years"].iloc[0], nan=_UNKNOWN_YEARS)
        for method, value in percent.items():
            excess = abs(value) / (limits.error + years * (limits.gain if value > 0 else limits.loss))
            if excess > 1:
                level = "fail" if excess > _FAILING else "warn"
                yield Finding(
                    "implausible",
                    level,
                    f"A change of {value:+.1f}% is implausible in this time.",
                    (first, second),
                    region,
                    method,
                )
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
