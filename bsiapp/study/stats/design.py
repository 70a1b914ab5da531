"""The size of a planned trial that is analysed as in `contrasts.tsv`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .basic import Row
from .contrasts import GroupModel, Models
from .power import Trial
from .rows import MEASURE, RESCAN_YEARS

_SIZES = ["n_per_arm", "n_treated", "n_total"]
_PLAN = ["visits", "duration_years", "dropout", "allocation"]
_COMPONENTS = ["sd_intercept", "sd_slope", "correlation", "sd_noise"]


def slope_variance(components: Mapping[Any, Any], trial: Trial) -> float:
    """The variance of an arm's mean slope, times the number who enter it. Those who leave count as far as they came."""
    shares, precisions = _leavers(components, trial)
    return float(1 / (shares @ precisions))


def _leavers(components: Mapping[Any, Any], trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    """For each visit but the first: the share for whom it is the last, and the precision of their slopes."""
    times, count = np.array(trial.visits), np.arange(1, len(trial.visits) + 1)
    squares = (np.cumsum(times**2) - np.cumsum(times) ** 2 / count)[1:]
    shares = -np.diff((1 - trial.dropout) ** times, append=0)[1:]
    return shares, 1 / (components["sd_slope"] ** 2 + components["sd_noise"] ** 2 / squares)


def worse_split(components: Mapping[Any, Any], trial: Trial) -> Row:
    """The `components`, with the SDs under which this `trial` needs more people, if the study can't tell them apart.

    Two visits, `two_visit_years` apart, show only the variance of the measured rates. It may be all noise, or none.
    """
    squares = components.get("two_visit_years", math.nan) ** 2 / 2
    if math.isnan(squares):
        return dict(components)
    variance = components["sd_slope"] ** 2 + components["sd_noise"] ** 2 / squares
    sds = (math.sqrt(variance), 0.0), (0.0, math.sqrt(variance * squares))
    splits = ({"sd_slope": spread, "sd_noise": noise} for spread, noise in sds)
    return dict(components) | max(splits, key=lambda each: slope_variance(each, trial))


def effect_in(components: Mapping[Any, Any], trial: Trial) -> tuple[float, float]:
    """The effect of the `rate` among the `components`; and the share who return in effect, as by Kish's formula."""
    shares, precisions = _leavers(components, trial)
    returning = min((shares @ precisions) ** 2 / (shares @ precisions**2), 1)
    return components["rate"] * math.sqrt(shares @ precisions), float(returning)


def design_table(models: Models, control: str | None, trial: Trial) -> pd.DataFrame:
    plan = [" ".join(f"{years:g}" for years in trial.visits), trial.visits[-1], trial.dropout, trial.allocation]
    rows = (
        dict(zip([*MEASURE, *_PLAN], [*measure, *plan], strict=True)) | row
        for measure, model in models.items()
        for group in model.groups
        for row in _designs(model, group, control, trial)
    )
    columns = [*MEASURE, "group", "reference", *_SIZES, *_PLAN, "rate", *_COMPONENTS, "note", "two_visit_years"]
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
        if math.isnan(rate["estimate"]):
            yield row | {"note": "not estimable: the change of scanner can't be told from time"}
        elif not rate["p"] < 0.05:
            yield row | {"note": f"not estimable: the rate doesn't differ from {'the controls' if reference else 0}"}
        elif rate["estimate"] * model.rate(group)["estimate"] < 0:
            yield row | {"note": "not estimable: the group changes less than the controls"}
        else:
            arms = trial.arms(*effect_in(row, trial))
            yield row | dict(zip(_SIZES, [*arms, sum(arms)], strict=True))


def _components(model: GroupModel, group: str, trial: Trial) -> Row:
    """The group's own. The size doesn't depend on the level's SD and correlation."""
    fit, courses, number = model.fit, model.courses, model.groups.index(group)
    own = model.lines[(model.lines["group"] == group) & (model.lines["span"] >= RESCAN_YEARS)]
    spread, squares, notes = fit.spread[number], own["x_squares"].median(), [model.caveat]
    # The one noise that would leave the slopes as precise as the visits' various errors do.
    errors = fit.noise[number] + courses.known[courses.seen & (courses.group == number)[:, None]]
    noise = max(1 / np.mean(1 / (errors + spread * squares)) - spread * squares, 0)
    found = {"sd_slope": math.sqrt(spread), "sd_noise": math.sqrt(noise)}
    if own["count"].max() < 3:
        found["two_visit_years"] = math.sqrt(2 * squares)
        notes.append("two visits can't tell noise from differing rates, so the worse for this trial is assumed")
    # A line's noise makes its level and its slope covary, and that is taken out.
    covariance = np.cov(own["intercept"], own["slope"])[0, 1] + noise * np.mean(own["x_mean"] / own["x_squares"])
    level = {"sd_intercept": own["intercept"].std()}
    level["correlation"] = np.clip(covariance / max(level["sd_intercept"] * found["sd_slope"], 1e-30), -1, 1) * (
        spread > 0
    )
    return worse_split(found, trial) | level | {"note": "; ".join(filter(None, notes))}
