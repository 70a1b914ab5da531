"""A visit: its scans, its time, and what must be said of how they were found."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bsiapp.bids.session import Session

from .session_labels import DAYS_PER_YEAR

GROWN_YEARS = 18  # the skull has all but stopped growing by then


@dataclass(frozen=True)
class Time:
    """Days since an origin that the participant's visits share, and where that was read. A `nominal` one is a plan.

    `place` is its file and line. If it stands there as a bare number, `unit` is the days in one.
    """

    days: float
    source: str
    nominal: bool = False
    place: str = field(default="", compare=False)
    unit: float = field(default=0.0, compare=False)


class Remark(NamedTuple):
    """`code` is that of the finding which it becomes."""

    code: str
    text: str


@dataclass(frozen=True)
class Visit(Session):
    """A session in time. Nothing but the alphabet puts it after the sessions `guessed_after`.

    `age_years` may be rough, or that of another of the participant's visits. `scanner` has what each column of the
    study's tables says of the machine, by its meaning.
    """

    time: Time | None
    guessed_after: tuple[str, ...] = ()
    age_years: float | None = None
    remarks: tuple[Remark, ...] = ()
    scanner: tuple[tuple[str, str], ...] = ()


def visit_years(visits: Iterable[Visit]) -> np.ndarray:
    """NaN for those without a time."""
    return np.array([visit.time.days / DAYS_PER_YEAR if visit.time else np.nan for visit in visits])


def growing_age(visits: Iterable[Visit]) -> float | None:
    """The least age at the `visits`, if the skull may still grow at it."""
    youngest = min((visit.age_years for visit in visits if visit.age_years), default=GROWN_YEARS)
    return youngest if youngest < GROWN_YEARS else None


def days_from_first(visits: Collection[Visit]) -> dict[str, float]:
    """By session; NaN for those without a time. Only these leave the study's own tables, and never a date."""
    first = min((visit.time.days for visit in visits if visit.time), default=0.0)
    return {visit.session: visit.time.days - first if visit.time else np.nan for visit in visits}
