"""Views of the change table that several statistics need."""

import numpy as np
import pandas as pd

PRODUCT = "sym-sinc"
EXTERNAL = "external"
UNCHECKED = "unchecked"  # the qc of another tool's rows
EVERYONE = "all"
UNASSIGNED = "unassigned"
SHORTEST_RATE_DAYS = 30
RESCAN_YEARS = SHORTEST_RATE_DAYS / 365.25 - 1e-6  # the table has six decimals
MEASURE = ["method", "region"]
UNIT = ["participant_id", "group", *MEASURE, "scheme"]


def main_scheme(changes: pd.DataFrame) -> pd.DataFrame:
    return changes[changes["scheme"].isin([PRODUCT, EXTERNAL])]


def longitudinal(changes: pd.DataFrame) -> pd.DataFrame:
    return changes[changes["comparison"] == "longitudinal"]


def rescans(changes: pd.DataFrame) -> pd.DataFrame:
    """Back-to-back runs, and visits under 30 days apart."""
    close = (changes["comparison"] == "longitudinal") & (changes["interval_years"] < RESCAN_YEARS)
    return changes[close | (changes["comparison"] == "rescan")]


def at_end(pairs: pd.DataFrame, column: str) -> pd.DataFrame:
    """The pairs from (``session_from``) or to (``session_to``) the visit that each unit has most pairs with.

    That is its first or its last, unless failed rows have cut that one off from more visits than the next.
    """
    sessions = pairs.groupby([*UNIT, column], observed=True)["interval_years"].agg(["size", "max"]).reset_index()
    ends = sessions.sort_values(["size", "max"], kind="stable").drop_duplicates(UNIT, keep="last")
    return pairs.merge(ends[[*UNIT, column]])


def with_everyone(table: pd.DataFrame) -> pd.DataFrame:
    """`table`, and where it has several groups, all its rows again as one group."""
    table = table.astype({"group": str})
    return (
        pd.concat([table, table.assign(group=EVERYONE)], ignore_index=True) if table["group"].nunique() > 1 else table
    )


def changes_from_volumes(volumes: pd.DataFrame) -> pd.DataFrame:
    """A change table from another tool's ``participant_id session_id years method region volume_ml``.

    A column `place` outranks the years in ordering the visits.
    """
    ordered = volumes.sort_values("place" if "place" in volumes else "years", kind="stable").assign(
        order=np.arange(len(volumes), dtype=np.int32)
    )
    pairs = ordered.merge(ordered, on=["participant_id", *MEASURE], suffixes=("_from", "_to"))
    pairs = pairs[pairs["order_from"] < pairs["order_to"]]
    before, gained = pairs["volume_ml_from"], pairs["volume_ml_to"] - pairs["volume_ml_from"]
    years = pairs["years_to"] - pairs["years_from"]
    return pairs[["participant_id", *MEASURE]].assign(
        session_from=pairs["session_id_from"],
        session_to=pairs["session_id_to"],
        comparison="longitudinal",
        scheme=EXTERNAL,
        interval_years=years,
        volume_from_ml=before,
        change_ml=gained,
        change_percent=100 * gained / before,
        spc=100 * gained / (before + gained / 2),
        annual_percent=100 * gained / before / years.where(years >= RESCAN_YEARS),
        qc="pass",
        dice=np.nan,
        volume_to_ml=pairs["volume_ml_to"],
    )
