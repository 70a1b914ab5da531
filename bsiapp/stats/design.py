"""The size of a planned trial that is analysed by the mixed model."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .basic import Row
from .contrasts import GroupModel, Models
from .mixed import line_precision
from .power import Trial
from .rows import MEASURE, RESCAN_YEARS

_SIZES = ["n_per_arm", "n_treated", "n_total"]
_PLAN = ["visits", "duration_years", "dropout", "allocation"]
_COMPONENTS = ["sd_intercept", "sd_slope", "correlation", "sd_noise"]
_UNEQUAL = 0.01  # the p below which a group's spread is its own


def slope_variance(components: Mapping[Any, Any], trial: Trial) -> float:
    """The variance of an arm's mean slope, times the number who enter it. Those who leave count as far as they came."""
    first, slope, correlation, noise = (components[name] for name in _COMPONENTS)
    times, noise = np.array(trial.visits), max(noise, 1e-4 * slope)
    shared = correlation * first * slope
    between = np.array([[first**2, shared], [shared, slope**2]]) / noise**2
    count = np.arange(1.0, len(times) + 1)
    mean = np.cumsum(times) / count
    parts, _ = line_precision(count, mean, np.cumsum(times**2) - count * mean**2, between)
    xx, xy, yy = parts @ -np.diff((1 - trial.dropout) ** times, append=0)
    return float(noise**2 / (yy - xy**2 / xx))


def controls_needed(components: Mapping[Any, Any], trial: Trial) -> float:
    """Unrounded. `components` has the treatable `rate` too. The last term allows for Student's t (Guenther 1981)."""
    normal = trial.per_arm(components["rate"]) / 2 * slope_variance(components, trial) * (1 + 1 / trial.allocation)
    return float(normal + stats.norm.isf(trial.alpha / 2) ** 2 / (2 * (1 + trial.allocation)))


def design_table(models: Models, control: str | None, trial: Trial) -> pd.DataFrame:
    plan = [" ".join(f"{years:g}" for years in trial.visits), trial.visits[-1], trial.dropout, trial.allocation]
    rows = (
        dict(zip([*MEASURE, *_PLAN], [*measure, *plan], strict=True)) | row
        for measure, model in models.items()
        for group in model.groups
        for row in _designs(model, group, control, trial)
    )
    columns = [*MEASURE, "group", "reference", *_SIZES, *_PLAN, "rate", *_COMPONENTS, "note"]
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(_SIZES, "Int64"))


def _designs(model: GroupModel, group: str, control: str | None, trial: Trial) -> Iterator[Row]:
    components = {} if model.obstacle else _components(model, group, trial)
    for reference in [None, control] if control in model.groups and group != control else [None]:
        row: Row = {"group": group, "reference": reference or "none"}
        if model.obstacle:
            yield row | {"note": f"not estimable: {model.obstacle}"}
            continue
        rate = model.rate(group, reference)
        row |= components | {"rate": rate["estimate"]}
        if not rate["p"] < 0.05:
            yield row | {"note": f"not estimable: the rate doesn't differ from {'the controls' if reference else 0}"}
        elif rate["estimate"] * model.rate(group)["estimate"] < 0:
            yield row | {"note": "not estimable: the group changes less than the controls"}
        else:
            needed = controls_needed(row, trial)
            arms = [max(math.ceil(needed * share), 2) for share in (1, trial.allocation)]
            yield row | dict(zip(_SIZES, [*arms, sum(arms)], strict=True))


def _components(model: GroupModel, group: str, trial: Trial) -> Row:
    """Those of all groups together, unless this one's are clearly others."""
    followed, notes = model.lines[model.lines["span"] >= RESCAN_YEARS], []
    if _spreads_differ(followed, group) and not (own := model.only(group)).obstacle:
        model, notes = own, ["from this group alone, whose spread differs from the others'"]
    fit = model.fit
    first, slope = np.sqrt(fit.between.diagonal())
    values = [first, slope, fit.between[0, 1] / max(first * slope, 1e-30), math.sqrt(fit.noise)]
    options = [dict(zip(_COMPONENTS, values, strict=True))]
    if model.lines["count"].max() < 3:
        squares = followed["x_squares"].median()
        seen = slope**2 + fit.noise / squares
        extremes = [(first, math.sqrt(seen), 0, 0), (first, 0, 0, math.sqrt(seen * squares))]
        options = [dict(zip(_COMPONENTS, each, strict=True)) for each in extremes]
        notes.append("two visits can't tell noise from differing rates, so the worse for this trial is assumed")
    return max(options, key=lambda each: slope_variance(each, trial)) | {"note": "; ".join(notes)}


def _spreads_differ(lines: pd.DataFrame, group: str) -> bool:
    """By F tests, of the slopes about their group's mean and of the visits about their line."""
    by_group = lines.groupby("group", observed=True)["slope"]
    parts = [
        ((lines["slope"] - by_group.transform("mean")) ** 2, 1 - 1 / by_group.transform("size")),
        (lines["residual_squares"], lines["count"] - 2),
    ]
    own = lines["group"] == group
    for squares, freedom in parts:
        sums = np.array([[each[rows].sum() for each in (squares, freedom)] for rows in (own, ~own)])
        if sums.min() > 0:
            below = stats.f.cdf(sums[0, 0] / sums[0, 1] * sums[1, 1] / sums[1, 0], *sums[:, 1])
            if 2 * min(below, 1 - below) < _UNEQUAL:
                return True
    return False
