"""Participants whose volumes are far from their group's, and the results without them. Nobody is dropped for it."""

import numpy as np
import pandas as pd

from .basic import Row
from .contrasts import GroupModel, Models
from .power import Trial
from .rates import KEYS
from .rows import MEASURE, UNIT

_FAR = 8.0  # robust SDs
_FEWEST = 5
_RESULTS = ["mean", "n_per_arm", "n_per_arm_over_reference", "difference"]
_COLUMNS = ["participant_id", *KEYS, "annual_percent", *(f"{n}{end}" for n in _RESULTS for end in ("", "_without"))]


def outlying(lines: pd.DataFrame) -> pd.Series:
    """Of `log_lines`: those with a wild slope, or a visit wildly off the line. A small group must show more."""
    spare = (lines["count"] - 2).where(lines["count"] > 2)
    centre = lines.groupby(KEYS, observed=True)["slope"].transform("median")
    sizes = lines[KEYS].assign(
        slope=(lines["slope"] - centre).abs(), scatter=np.sqrt(lines["residual_squares"] / spare)
    )
    by_group = sizes.groupby(KEYS, observed=True)
    count, sd = by_group.transform("count"), 1.4826 * by_group.transform("median")
    return ((sizes[["slope", "scatter"]] > _FAR * (1 + 10 / count) * sd) & (count >= _FEWEST) & (sd > 1e-6)).any(axis=1)


def outliers_table(
    rates: pd.DataFrame, logs: pd.DataFrame, models: Models, control: str | None, trial: Trial
) -> pd.DataFrame:
    """`rates` has the lines that the unweighted statistics use, and `logs` the same participants' `log_lines`."""
    logs = logs.merge(rates[UNIT])
    wild, rows = rates.merge(logs.loc[outlying(logs), UNIT]), list[Row]()
    by_measure = rates.groupby(MEASURE, observed=True)
    for measure, found in wild.groupby(MEASURE, observed=True):
        every, model, names = by_measure.get_group(measure), models[measure], found["participant_id"]
        versions = {"": (every, model), "_without": (every[~every["participant_id"].isin(names)], model.without(names))}
        for group, own in found.groupby("group", observed=True):
            results = {
                name + end: value
                for end, version in versions.items()
                for name, value in _results(*version, str(group), control, trial).items()
            }
            rows += [row | results for row in own.to_dict("records")]
    counts = [name for name in _COLUMNS if name.startswith("n_")]
    return pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(counts, "Int64"))


def _results(rates: pd.DataFrame, model: GroupModel, group: str, control: str | None, trial: Trial) -> Row:
    own, theirs = (rates.loc[rates["group"] == name, "annual_percent"] for name in (group, control))

    def size(rate: float) -> float:
        return trial.per_arm(rate / own.std()) if abs(rate) > 0 and own.std() > 0 else np.nan

    results = {"mean": own.mean(), "n_per_arm": size(own.mean())}
    if control and group != control:
        results["n_per_arm_over_reference"] = size(own.mean() - theirs.mean())
        results["difference"] = model.contrast(group, control).get("difference", np.nan)
    return results
