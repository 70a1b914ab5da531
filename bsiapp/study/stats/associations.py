"""How the rate of atrophy goes with a score, a dose or a biomarker: one more term in the model of the contrast."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .basic import Row, false_discovery_rates
from .contrasts import GroupModel, Models
from .rows import EVERYONE, MEASURE

COLUMNS = [*MEASURE, "column", "kind", "estimate", "ci_low", "ci_high", "p", "q", "se", "df", "n", "sd", "note"]
_FEWEST = 5

Predictors = Mapping[tuple[str, str], pd.Series]  # each participant's value, by column and kind


@dataclass(frozen=True, eq=False)
class Association:
    """A `row` of the table; and each participant's `value`, `group`, and `rate` as if with the usual covariates."""

    row: Row
    points: pd.DataFrame


def associations(models: Models, predictors: Predictors) -> Iterator[Association]:
    for (method, region), model in models.items():
        for (column, kind), values in predictors.items():
            row, points = _related(model, values.dropna())
            yield Association({"method": method, "region": region, "column": column, "kind": kind} | row, points)


def associations_table(found: list[Association]) -> pd.DataFrame:
    table = pd.DataFrame([each.row for each in found], columns=COLUMNS)
    return table.assign(q=false_discovery_rates(table, ["method", "column", "kind"]))


def _related(whole: GroupModel, values: pd.Series) -> tuple[Row, pd.DataFrame]:
    """Within the groups, or their difference would pass for an association; but across them for such as a dose."""
    lines = whole.lines[whole.lines["participant_id"].isin(values.index)]
    own = values.reindex(lines["participant_id"].astype(str))
    row: Row = {"n": len(own), "sd": own.std(), "note": ""}
    if len(own) < _FEWEST or not own.std() > 1e-9 * own.abs().max():
        return row | {"note": f"not estimable: it needs {_FEWEST} participants, whose values differ"}, pd.DataFrame()
    groups = lines.set_index(own.index)["group"]
    if (own.groupby(groups, observed=True).nunique() == 1).all():
        lines, row["note"] = lines.assign(group=EVERYONE), "not adjusted for the group, which decides this value"
    model = GroupModel.of(whole.visits, whole.covariates if whole.covariates.size else None, lines, values)
    if model.obstacle:
        return row | {"note": f"not estimable: {model.obstacle}"}, pd.DataFrame()
    fit, place = model.fit.sandwich, model.terms.shape[1] - 1
    found = fit.test(1.0 * (np.arange(len(fit.coefficients)) == place))
    if np.isnan(found["p"]):
        return row | {"note": "not estimable: it repeats a covariate, or rests on one participant"}, pd.DataFrame()
    others, names = model.terms[:, :place] @ fit.coefficients[:place], model.covariates.index
    rates = model.lines["slope"].to_numpy() - others + others.mean()
    points = pd.DataFrame({"value": values.reindex(names), "group": groups.reindex(names), "rate": rates})
    return row | found | {"n": len(names)}, points.dropna()
