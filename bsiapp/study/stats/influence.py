"""Whether one participant, or one visit, decides a result. Nobody is dropped for it.

The few with the largest share in the estimate are left out in turn, whole and visit by visit, and it is made again.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .basic import Row
from .contrasts import FEWEST, GroupModel
from .rates import participant_lines
from .sandwich import t_test
from .sessions import group_difference
from .slopes import Courses, fit_slopes

_LEVEL = 0.05
_FAR = 0.5  # standard errors
_TRIED = 2  # participants, at each end of each ranking
_TRIED_VISITS = 4
_VISIT_SUFFICES = 0.8  # of its participant's shift


class Without(NamedTuple):
    """A `result` without a participant's `session`, or with none, without all of them."""

    participant: str
    session: str | None
    result: Mapping[str, float]


def decisive(whole: Row, others: Iterable[Without]) -> Without | None:
    """Of those that move the `whole` result by half its error, or across p = 0.05, the one that matters most."""

    def shift(each: Without) -> float:
        return abs(each.result["estimate"] - whole["estimate"])

    tested = (each for each in others if each.result.get("se", 0) > 0)
    found = [
        each
        for each in tested
        if shift(each) > _FAR * whole["se"] or (each.result["p"] < _LEVEL) != (whole["p"] < _LEVEL)
    ]
    # Without a sound visit of three, the slope moves too; but only without the faulty one does the error shrink.
    return max(
        found, key=lambda each: shift(each) / each.result["se"] / (_VISIT_SUFFICES if each.session else 1), default=None
    )


def _ends(*rankings: np.ndarray) -> list[int]:
    return sorted({int(n) for each in rankings for n in (*np.argsort(each)[:_TRIED], *np.argsort(each)[-_TRIED:])})


def _odd_visits(years: np.ndarray, values: np.ndarray) -> list[int]:
    """Those that pull most on the slope of their line, if they leave one."""
    if len({*years}) < 3:
        return []
    centred = years - years.mean()
    leverage = 1 / len(years) + centred**2 / (centred @ centred)
    pull = centred * (values - values.mean() - centred * (centred @ values) / (centred @ centred)) / (1 - leverage)
    return np.argsort(-np.abs(pull))[:_TRIED_VISITS].tolist()


def contrasts_without(model: GroupModel, group: str, reference: str) -> Iterator[Without]:
    courses, (visits, rows), weights = model.courses, model.followed, model.weights(group, reference)
    people = np.unique(rows)
    lines, sizes = model.lines.iloc[people], np.bincount(courses.group)
    # A wild visit can also act through the noise of its group.
    apart = lines["slope"] - lines.groupby("group", observed=True)["slope"].transform("median")
    noisy = int(np.argmax(lines["residual_squares"].to_numpy()))
    for n in sorted({*_ends(model.fit.sandwich.shares(weights), apart.to_numpy()), noisy}):
        own = visits[rows == people[n]]
        name = str(own["participant_id"].iloc[0])
        if sizes[courses.group[n]] > FEWEST:
            rest = Courses(*(np.delete(each, n, axis=0) for each in vars(courses).values()))
            yield Without(name, None, fit_slopes(rest).sandwich.test(weights))
        for place in _odd_visits(courses.years[n, : len(own)], courses.values[n, : len(own)]):
            seen = courses.seen.copy()
            seen[n, place] = False
            yield Without(
                name, own["session_id"].iloc[place], fit_slopes(replace(courses, seen=seen)).sandwich.test(weights)
            )


def means_without(percent: pd.Series, se: float, visits: pd.DataFrame | None) -> Iterator[Without]:
    """Of the mean of each participant's `percent`, which has this `se`, and may be the slope through their `visits`."""
    shared = max(se**2 - percent.var() / len(percent), 0)  # what the scanners' offsets add

    def mean(values: pd.Series) -> Row:
        error = np.sqrt(values.var() / len(values) + shared)
        return t_test(values.mean(), error, len(values) - 1) if error > 0 else {}

    for name in percent.index[_ends(percent.to_numpy())] if len(percent) > FEWEST else ():
        yield Without(name, None, mean(percent.drop(name)))
        if visits is not None:
            own = visits[visits["participant_id"] == name].reset_index(drop=True)
            for place in _odd_visits(own["years"].to_numpy(), own["volume_ml"].to_numpy()):
                rest = own.drop(place)
                for rate in participant_lines(rest.assign(years=rest["years"] - rest["years"].min()))["annual_percent"]:
                    yield Without(name, own["session_id"][place], mean(percent.mask(percent.index == name, rate)))


def differences_without(rows: pd.DataFrame, group: str, covariates: pd.DataFrame | None) -> Iterator[Without]:
    """Of the difference in `percent` between the `rows` of that group and the rest, for a study without times."""
    member = (rows["group"] == group).to_numpy()
    apart = rows["percent"] - rows["percent"].groupby(member).transform("mean")
    for n in _ends(*(apart.to_numpy() * each for each in (member, ~member))):
        kept = np.arange(len(rows)) != n
        yield Without(str(rows["participant_id"].iloc[n]), None, group_difference(rows[kept], member[kept], covariates))
