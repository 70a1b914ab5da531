"""A visit: its scans, its time, and its place in their order, on which the sign of every change depends."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from bsiapp.bids.session import Session

from .session_labels import DAYS_PER_YEAR, comes_first, natural_key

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


def in_order(sessions: Collection[str], times: Mapping[str, Time], given: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The `sessions` in order, each with the earlier ones that only the alphabet put before it.

    Times count most, then the order that the user has `given`, and then the labels.
    """
    names = sorted(sessions, key=natural_key)
    before = np.eye(len(names), dtype=bool)

    def settle(pairs: Iterator[tuple[int, int]]) -> None:
        for a, b in pairs:
            if not before[a, b] and not before[b, a]:
                before[np.ix_(before[:, a], before[b])] = True

    days, pairs = [times[name].days if name in times else np.nan for name in names], permutations(range(len(names)), 2)
    settle((a, b) for a, b in pairs if days[a] < days[b])
    settle(combinations([names.index(name) for name in given if name in names], 2))
    labels = [name.removeprefix("ses-") for name in names]
    pairs = permutations(range(len(names)), 2)
    settle((a, b) for a, b in pairs if not before[a, b] and not before[b, a] and comes_first(labels[a], labels[b]))
    known = before.copy()
    settle(combinations(range(len(names)), 2))
    order = np.argsort(before.sum(axis=0))
    return {names[b]: tuple(names[a] for a in order[:n] if not known[a, b]) for n, b in enumerate(order)}


def contradiction(times: Mapping[str, Time], given: Sequence[str]) -> tuple[str, str] | None:
    """Two sessions that are `given` in the opposite order to their times."""
    pairs = combinations([name for name in given if name in times], 2)
    return next(((first, second) for first, second in pairs if times[first].days > times[second].days), None)


def against_labels(days: Mapping[str, float]) -> list[tuple[str, str]]:
    """The pairs of sessions, the earlier first, whose labels evidently run the other way."""
    pairs = permutations(days, 2)
    return [
        (a, b) for a, b in pairs if days[a] < days[b] and comes_first(b.removeprefix("ses-"), a.removeprefix("ses-"))
    ]
