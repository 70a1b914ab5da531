"""The findings that depend on the study's tables: of the times, and of whether a brain can change so in them."""

import math
import shlex
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from bsiapp.common.labels import is_fluid
from bsiapp.common.methods import LESION_MASKS, METHODS
from bsiapp.record.model import MAIN

from ..tables.visit import Visit, against_labels
from .findings import Finding

_UNKNOWN_YEARS = 5.0
_FAILING = 3.0
_DISAGREEMENT = 0.65  # of the largest reading: the published BSI reads as little as 0.4 of the truth

_OF_TABLES = {"unused-times": "note", "time-conflict": "warn"}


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


def unknown_order(visits: Sequence[Visit]) -> str:
    flag = shlex.join(["--session-order", *(visit.session.removeprefix("ses-") for visit in visits)])
    return f"Neither times nor labels tell which visit came first. Add {flag}, in their true order."


def time_findings(visits: Sequence[Visit]) -> Iterator[Finding]:
    if len(visits) == 1:
        yield Finding("one-visit", "note", "Change needs a second scan, so only volumes were measured.")
        return
    for code, text in dict.fromkeys(remark for visit in visits for remark in visit.remarks):
        if code in _OF_TABLES:
            yield Finding(code, _OF_TABLES[code], text)
    for visit in visits:
        here = (visit.session,)
        for earlier in visit.guessed_after:
            yield Finding("unknown-order", "fail", unknown_order(visits), (earlier, visit.session))
        if visit.time is None:
            yield Finding("undated", "note", "Its time is unknown, so it has no rates.", here)
        elif visit.time.nominal:
            yield Finding("planned-time", "warn", f"Its time comes from {visit.time.source}, and is no date.", here)
    for a, b in combinations(visits, 2):
        theirs = dict(a.scanner)
        if any(theirs.get(name, value) != value for name, value in b.scanner):
            yield Finding(
                "scanner", "warn", "By the study's tables, they were on two scanners.", (a.session, b.session)
            )
    times = {visit.session: visit.time for visit in visits if visit.time}
    for first, second in against_labels({session: time.days for session, time in times.items()}):
        reason = f"Their labels run the other way than their times, from {times[first].source}. The times were used."
        yield Finding("time-order", "warn", reason, (first, second))
