"""Whether two groups part at a steady rate: the model of the contrast again, with a bend at each scheduled visit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .basic import Row
from .contrasts import GroupModel, Models
from .rows import MEASURE
from .slopes import weighted_fit
from .windows import Windows

BENT = "not linear"
LEVEL = 0.01  # the report leads with another analysis, so this is stricter than usual
_SLIGHT = 0.2  # of the steeper slope. A large study can show a bend that changes no conclusion
_SLOPES = [f"{part}{end}" for part in ("early", "late") for end in ("", "_ci_low", "_ci_high", "_p")]
COLUMNS = [*MEASURE, "group", "reference", "verdict", "p", "session_id", "years", *_SLOPES]


def linearity_table(models: Models, windows: Windows, reference: str | None) -> pd.DataFrame:
    """The clearest bend of each contrast. Its `p` allows for how many were tried, by Bonferroni."""
    knots = windows.years.dropna()[:-1]
    rows = (
        dict(zip(MEASURE, measure, strict=True)) | row
        for measure, model in models.items()
        if reference in model.groups and not model.obstacle
        for row in _bends(model, knots, str(reference))
    )
    table = pd.DataFrame(rows, columns=COLUMNS).dropna(subset="p")
    tried = table.groupby([*MEASURE, "group"])["p"]
    table = table.assign(p=(table["p"] * tried.transform("size")).clip(upper=1)).loc[sorted(tried.idxmin())]
    slight = (table["late"] - table["early"]).abs() < _SLIGHT * table[["early", "late"]].abs().max(axis=1)
    return table.assign(verdict=np.where(table["p"] < LEVEL, np.where(slight, "nearly linear", BENT), "not detected"))


def _bends(model: GroupModel, knots: pd.Series, reference: str) -> Iterator[Row]:
    courses, rates = model.courses, model.courses.design.shape[2] - len(model.scanners)
    for visit, years in knots.items():
        beyond = 1 - years / np.maximum(courses.years, years)
        design = np.dstack([courses.design, courses.design[..., :rates] * beyond[..., None]])
        fit = weighted_fit(replace(courses, design=design), model.fit.weighting)
        for group in (group for group in model.groups if group != reference):
            weights = model.weights(group, reference)
            early, bend = np.r_[weights, np.zeros(rates)], np.r_[0 * weights, weights[:rates]]
            row = {"group": group, "reference": reference, "session_id": visit, "years": years}
            for part, found in (("early", fit.test(early)), ("late", fit.test(early + bend))):
                row |= {part: found["estimate"]} | {
                    f"{part}_{name}": found[name] for name in ("ci_low", "ci_high", "p")
                }
            yield row | {"p": fit.test(bend)["p"]}
