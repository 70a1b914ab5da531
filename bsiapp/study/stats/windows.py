"""The study's scheduled visits, and which scan stands for each.

The schedule is that of the sessions' labels where those mark times, and else that of the times themselves. Either way a
scan with a time counts for the nearest visit, as in a trial's windows of analysis.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .rows import RESCAN_YEARS

BASELINE = "baseline"
_FEWEST, _LEAST_SHARE = 4, 0.05  # of the participants make a visit a scheduled one
_MOST_VISITS = 12
_ON_TIME = 0.8  # of the scans must be near their label's usual time
_REACH = 0.5  # of a visit's time: no scan farther off stands for it
_FINAL_SHARE = 0.25  # a later visit that fewer attend is an extension of the study


@dataclass(frozen=True, eq=False)
class Windows:
    """`years` has the usual time of each visit after the baseline, in order; NaN if it is unknown.

    `scans` has the `visit`, if any, of each `participant_id` and `session_id`.
    """

    years: pd.Series
    scans: pd.DataFrame
    by_label: bool

    @cached_property
    def final(self) -> str | None:
        """The visit that completes the study."""
        counts = self.scans["visit"].value_counts().reindex(self.years.index)
        return next(iter(counts.index[counts >= _FINAL_SHARE * counts.max()][::-1]), None)


def visit_windows(scans: pd.DataFrame) -> Windows:
    """From ``participant_id session_id years``: each participant's scans in order, and their times from the first."""
    scans = scans.assign(place=scans.groupby("participant_id").cumcount())
    first, later = scans[scans["place"] == 0], scans[(scans["place"] > 0) & ~(scans["years"] < RESCAN_YEARS)]
    fewest = max(_FEWEST, _LEAST_SHARE * later["participant_id"].nunique())
    # Whoever begins with what is a follow-up for the others has no baseline.
    as_later, as_first = (first["session_id"].map(each["session_id"].value_counts()) for each in (later, first))
    first = first[~((as_later > as_first) & (as_later >= fewest))]
    later = later[later["participant_id"].isin(first["participant_id"])]

    labels = later.groupby("session_id").agg(n=("place", "size"), years=("years", "median"), place=("place", "mean"))
    labels = labels[labels["n"] >= fewest].sort_values(["n", "years", "place"], ascending=[False, True, True])
    dated = later.dropna(subset="years")
    by_label = dated.empty or _near(dated["years"], dated["session_id"].map(labels["years"])).mean() >= _ON_TIME
    found = _of_labels(labels["years"]) if by_label else _of_times(dated["years"].to_numpy(), fewest)
    years = pd.Series(dict(list(found)[:_MOST_VISITS]), dtype=float)
    years = years.loc[(years if years.notna().all() else labels["place"][years.index]).sort_values().index]

    visit, known = later["session_id"].where(later["session_id"].isin(years.index)), years.dropna()
    if len(known):
        nearest = known.index[np.abs(dated[["years"]].to_numpy() - known.to_numpy()).argmin(axis=1)]
        visit = visit.mask(later["years"].notna(), pd.Series(nearest, dated.index))
    off = (later["years"] / visit.map(years) - 1).abs()
    later = later.assign(visit=visit, off=off)[visit.notna() & ~(off > _REACH)].sort_values(["off", "place"])
    visits = pd.concat([first.assign(visit=BASELINE), later.drop_duplicates(["participant_id", "visit"])])["visit"]
    return Windows(years, scans[["participant_id", "session_id"]].assign(visit=visits), bool(by_label))


def _near(years: Any, target: Any) -> Any:
    """Within a third of the time, and four months at most."""
    return abs(years - target) <= np.minimum(target, 1) / 3


def _of_labels(times: pd.Series) -> Iterator[tuple[str, float]]:
    """Labels for one time, such as m12 and y1, are one visit, named by the first."""
    taken: list[float] = []
    for label, years in times.items():
        if not any(abs(years - each) <= min(each, 1) / 6 for each in taken):
            taken.append(years)
            yield str(label), years


def _of_times(years: np.ndarray, fewest: float) -> Iterator[tuple[str, float]]:
    """The month with the most scans near it, then that for the scans that are left, and so on."""
    months = np.unique(np.rint(12 * years).clip(1))[:, None] / 12
    while len(years) and (near := _near(years, months)).sum(axis=1).max() >= fewest:
        own = near[near.sum(axis=1).argmax()]
        usual = float(np.median(years[own]))
        yield f"month-{12 * usual:.0f}", usual
        years = years[~own & ~_near(years, usual)]
