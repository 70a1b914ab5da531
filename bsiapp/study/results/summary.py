"""A participant's summary: for each region, one method's answer over all visits."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bsiapp.common.methods import preference
from bsiapp.common.uncertainty import Z95, Uncertainty
from bsiapp.derivatives.summary_table import COLUMNS
from bsiapp.images.checks.limits import shows_whole_skull
from bsiapp.record.findings import LEVELS, Finding, topics

from ..tables.visit import Visit, visit_years
from .changes import MEASURED_CHANGE
from .norms import day_to_day_bound
from .rate import yearly_percent


def summary_table(
    table: pd.DataFrame, findings: Sequence[Finding], metrics: Mapping[str, Any], measured: Sequence[Visit]
) -> pd.DataFrame:
    """From the change `table`, and the quality `metrics`."""
    rows, sessions, summary = table.query(MEASURED_CHANGE), [visit.session for visit in measured], []
    longest = rows.query("session_from == @sessions[0] and session_to == @sessions[-1]") if measured else rows
    for region, candidates in longest.groupby("region", sort=False):
        row = min(candidates.to_dict("records"), key=lambda each: preference(each["method"]))
        row |= {"n_visits": len(measured)} | _verdict(findings, row, sessions)
        if measured:
            own = rows[(rows["region"] == region) & (rows["method"] == row["method"])].dropna(subset="change_ml")
            row |= {"volume_ml": row["volume_from_ml"]} | _rate(measured, own)
            row["day_to_day_percent"] = day_to_day_bound(row["region"], row["sd_percent"])
        summary.append(row)
    covariates = {}
    if measured and shows_whole_skull(metrics):
        first = metrics["Visits"][sessions[0]]
        covariates = {"intracranial_ml": first["HeadMl"], "brain_fraction": first["BrainMl"] / first["HeadMl"]}
    return pd.DataFrame(summary).assign(**covariates).reindex(columns=list(COLUMNS))


def _verdict(findings: Sequence[Finding], row: Mapping[str, Any], sessions: Sequence[str]) -> dict[str, Any]:
    """A visit that was left out doesn't fail the others, but the reader must know of it."""
    has_interval = not math.isnan(row["ci_low_percent"])
    own = [each for each in findings if each.touches(row["region"], row["method"], has_interval)]
    kept = [each for each in own if not sessions or set(each.sessions) <= set(sessions)]
    left_out = [each for each in own if each.level == "fail" and each not in kept]
    reasons = [*map(str, topics(kept)), *(f"Left out: {topic}" for topic in topics(left_out))]
    levels = ["warn" if left_out else "pass", *(each.verdict for each in kept)]
    return {"qc": max(levels, key=LEVELS.index), "reason": " ".join(reasons) or None}


def _rate(visits: Sequence[Visit], pairs: pd.DataFrame) -> dict[str, float]:
    """`pairs` has one measure's row for each two of the `visits`."""
    place = {visit.session: n for n, visit in enumerate(visits)}
    earlier, later = (pairs[end].map(place).to_numpy() for end in ("session_from", "session_to"))
    first = pairs[earlier == 0]
    volumes = np.full(len(visits), first["volume_from_ml"].iloc[0])
    volumes[later[earlier == 0]] += first["change_ml"]
    error = None
    if pairs["sd_percent"].notna().all():
        variance, widest = np.zeros((len(visits),) * 2), pairs.loc[pairs["change_percent"].abs().idxmax()]
        variance[earlier, later] = variance[later, earlier] = (pairs["sd_percent"] / 100) ** 2
        excess = ((widest["ci_high_percent"] - widest["change_percent"]) / Z95) ** 2 - widest["sd_percent"] ** 2
        error = Uncertainty(variance, math.sqrt(max(excess, 0)) / max(abs(widest["change_percent"]), 1e-3))
    percent, reach = yearly_percent(visit_years(visits), volumes, error)
    return {"annual_percent": percent, "annual_ci_low": percent - reach, "annual_ci_high": percent + reach}
