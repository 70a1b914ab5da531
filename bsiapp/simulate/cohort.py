"""Who is in a simulated study, and what happens to them."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..images.simulation.protocol import Protocol


@dataclass(frozen=True)
class Group:
    name: str
    count: int
    yearly_percent: Mapping[str, float]


@dataclass(frozen=True)
class PlannedVisit:
    """`percent` is each region's change since the head was scanned; `confounds` names families of them."""

    session: str
    years: float
    percent: Mapping[str, float] = field(default_factory=dict)
    protocol: Protocol = field(default_factory=Protocol)
    runs: int = 1
    confounds: Sequence[str] = ()


@dataclass(frozen=True)
class PlannedParticipant:
    participant: str
    group: str
    visits: Sequence[PlannedVisit]


def plan_cohort(
    groups: Sequence[Group],
    years: Sequence[float],
    protocol: Protocol,
    runs: int = 1,
    rate_sd: float = 0.0,
    upgrade_year: float = math.inf,
    seed: int = 0,
    confounds: Sequence[str] = (),
    affected: Collection[int] = (),
) -> list[PlannedParticipant]:
    """Each participant changes linearly, at the group's rates times a log-normal pace with mean 1 and SD `rate_sd`.

    Every visit but the first has the `confounds`: in the participants with the numbers `affected`, or else in all.
    """
    rng, variance = np.random.default_rng([seed, 1]), math.log1p(rate_sd**2)
    plan = []
    for number, group in enumerate((each for each in groups for _ in range(each.count)), 1):
        pace, visits = rng.lognormal(-variance / 2, math.sqrt(variance)), []
        own = confounds if number in affected or not affected else ()
        for session, time in enumerate(sorted(years), 1):
            percent = {region: rate * pace * time for region, rate in group.yearly_percent.items()}
            used = protocol.upgraded() if time >= upgrade_year else protocol
            visits.append(PlannedVisit(f"ses-{session}", time, percent, used, runs, own if session > 1 else ()))
        plan.append(PlannedParticipant(f"sub-{number:02}", group.name, visits))
    return plan
