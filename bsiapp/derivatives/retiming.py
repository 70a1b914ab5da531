"""A finished change table under other times, and so perhaps in another order."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..common.uncertainty import Z95
from ..study.stats.rows import PRODUCT, SHORTEST_RATE_DAYS
from ..study.tables.session_labels import DAYS_PER_YEAR
from ..study.tables.visit import Visit


def retimed(changes: pd.DataFrame, visits: Mapping[str, Sequence[Visit]]) -> pd.DataFrame:
    """The rows of `changes`, whose participants have these `visits` in the order of time. `qc` is left as it was."""
    rows = [
        (name, visit.session, number, place, visit.time.days if visit.time else np.nan)
        for number, (name, own) in enumerate(visits.items())
        for place, visit in enumerate(own)
    ]
    known = pd.DataFrame(rows, columns=["participant_id", "session", "number", "place", "days"])
    known = known.set_index(["participant_id", "session"])

    def ends(table: pd.DataFrame) -> list[pd.DataFrame]:
        pairs = (pd.MultiIndex.from_frame(table[["participant_id", end]]) for end in ("session_from", "session_to"))
        return [known.reindex(each).set_axis(table.index) for each in pairs]

    table = changes.reset_index(drop=True)
    first, second = ends(table)
    backward = first["place"] > second["place"]
    wrong = (table["comparison"] != "rescan") & (backward != (table["comparison"] == "reversed"))
    # Which scan stayed on its own voxels is what an asymmetric row tests, so it keeps its direction.
    renamed = wrong & table["scheme"].str.startswith("asym")
    table.loc[renamed, "comparison"] = np.where(backward[renamed], "reversed", "longitudinal")
    table.loc[wrong & ~renamed] = _turned(table[wrong & ~renamed])

    first, second = ends(table)
    days = (second["days"] - first["days"]).mask(table["comparison"] == "rescan", 0.0)
    table["interval_years"] = days / DAYS_PER_YEAR
    table["annual_percent"] = table["change_percent"] * DAYS_PER_YEAR / days.where(days.abs() >= SHORTEST_RATE_DAYS)
    main = (table["comparison"] == "longitudinal") & (table["scheme"] == PRODUCT)
    order = np.lexsort([second["place"] * main, first["place"] * main, ~main, first["number"]])
    return table.iloc[order].reset_index(drop=True)


def _turned(rows: pd.DataFrame) -> pd.DataFrame:
    """Each row from its later visit to its earlier one."""
    before = rows["volume_to_ml"].fillna(rows["volume_from_ml"] + rows["change_ml"])
    gained, stretch = -rows["change_ml"], rows["volume_from_ml"] / before
    percent, reach = 100 * gained / before, rows["ci_high_percent"] - rows["change_percent"]
    # Only the part of the interval that grows with the change is a share of the first volume.
    fixed = (Z95 * rows["sd_percent"]).fillna(reach)
    reach = np.sqrt(fixed**2 + (reach**2 - fixed**2).clip(lower=0) * stretch**2)
    return rows.assign(
        session_from=rows["session_to"],
        session_to=rows["session_from"],
        volume_from_ml=before,
        volume_to_ml=rows["volume_from_ml"],
        change_ml=gained,
        change_percent=percent,
        spc=100 * gained / (before + gained / 2),
        ci_low_percent=percent - reach,
        ci_high_percent=percent + reach,
    )
