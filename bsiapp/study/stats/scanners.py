"""Scanners that change during a study: their offsets, and the volumes without them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .basic import Row, fit_lines
from .contrasts import GroupModel, Models
from .rows import MEASURE, UNIT

COLUMNS = [*MEASURE, "scanner", "reference", "n", "offset_percent", "ci_low", "ci_high", "p", "note"]
UNTOLD = "not estimable: it can't be told from time"


def with_scanners(visits: pd.DataFrame, scanners: pd.DataFrame | None) -> pd.DataFrame:
    """`scanners` has ``participant_id session_id scanner`` for those who changed, and `method` unless all share it."""
    if scanners is None or scanners.empty:
        return visits
    return visits.assign(scanner=visits[list(scanners)[:-1]].astype(str).merge(scanners, "left")["scanner"].fillna(""))


def scanners_table(models: Models) -> pd.DataFrame:
    """How much more each scanner reads than its `reference`, from the `n` participants who moved to it or from it."""

    def rows() -> Iterator[Row]:
        for measure, model in models.items():
            for scanner, reference in model.scanners.items():
                row = dict(zip(MEASURE, measure, strict=True)) | {"scanner": scanner, "reference": reference}
                row["n"] = model.switched.loc[model.switched["scanner"] == scanner, "participant_id"].nunique()
                if model.obstacle:
                    yield row | {"note": f"not estimable: {model.obstacle}"}
                    continue
                found = model.fit.sandwich.test(model.offset(scanner))
                note = "it rests on one participant, and has no interval" if np.isnan(found["p"]) else model.caveat
                yield (
                    row
                    | found
                    | {"offset_percent": found["estimate"], "note": UNTOLD if np.isnan(found["estimate"]) else note}
                )

    return pd.DataFrame(rows(), columns=COLUMNS)


def without_offsets(visits: pd.DataFrame, models: Models) -> tuple[pd.DataFrame, pd.Series]:
    """The `visits`, each as if on its participant's first scanner, where that can be told from time.

    Also the variance, in percent a year squared, that the offsets' error adds to each measure's and group's mean rate.
    """
    volumes, variances = visits["volume_ml"].to_numpy(copy=True), {}
    changing = {measure: model for measure, model in models.items() if model.scanners and not model.obstacle}
    places = visits.groupby(MEASURE, observed=True).indices if changing else {}
    for measure, model in changing.items():
        own, sandwich = visits.iloc[places[measure]], model.fit.sandwich
        steps = _steps(own, model)
        volumes[places[measure]] *= np.exp(-steps @ sandwich.coefficients / 100)
        for group, rows in own.groupby("group", observed=True).indices.items():
            shares = [
                fit_lines(own.iloc[rows].assign(step=step), UNIT, "years", "step")["slope"].mean() if step.any() else 0
                for step in steps[rows].T
            ]
            weights = np.nan_to_num(shares)
            variances[*measure, group] = np.fmax(
                sandwich.test(weights)["se"] ** 2, weights @ sandwich.working @ weights
            )
    return visits.assign(volume_ml=volumes), pd.Series(variances, dtype=float)


def _steps(visits: pd.DataFrame, model: GroupModel) -> np.ndarray:
    """(visits, terms): the weights that give each visit's offset from its participant's first."""
    first = visits.groupby("participant_id", observed=True)["scanner"].transform("first")
    codes, moves = pd.MultiIndex.from_arrays([visits["scanner"], first]).factorize()
    weights = [model.offset(scanner) - model.offset(start) for scanner, start in moves]
    return np.array([each * model.fit.sandwich.is_estimable(each) for each in weights])[codes]
