"""A participant's summary: for each region, one method's answer over all visits."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..bids.dataset import Visit
from ..bids.session_labels import DAYS_PER_YEAR
from ..derivatives.change_table import MEASURED_CHANGE
from ..derivatives.summary_table import COLUMNS
from ..measures import METHODS
from ..measures.analysis import Analysis
from ..measures.protocol import Change
from ..quality.findings import LEVELS, Finding, topics
from ..quality.limits import shows_whole_skull
from .rate import yearly_percent


def summary_table(
    table: pd.DataFrame,
    findings: Sequence[Finding],
    metrics: Mapping[str, Any],
    measured: Sequence[Visit],
    main: Analysis | None,
) -> pd.DataFrame:
    """`table` is the change table, and `main` the analysis of the visits that were `measured`."""
    rows, sessions, summary = table.query(MEASURED_CHANGE), [visit.session for visit in measured], []
    if main:
        rows = rows.query("session_from == @sessions[0] and session_to == @sessions[-1]")
    for region, candidates in rows.groupby("region", sort=False):
        row = min(candidates.to_dict("records"), key=lambda each: METHODS[each["method"]].preference)
        row |= {"n_visits": len(measured)} | _verdict(findings, row, sessions)
        if main:
            row |= {"volume_ml": row["volume_from_ml"]} | _rate(measured, main.results[row["method"]].changes[region])
        summary.append(row)
    covariates = _head_size(main) if main and shows_whole_skull(metrics) else {}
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


def _rate(visits: Sequence[Visit], change: Change) -> dict[str, float]:
    years = np.array([visit.time.days / DAYS_PER_YEAR if visit.time else math.nan for visit in visits])
    percent, reach = yearly_percent(years, change.volumes_ml[0] + change.change_ml[0], change.uncertainty)
    return {"annual_percent": percent, "annual_ci_low": percent - reach, "annual_ci_high": percent + reach}


def _head_size(main: Analysis) -> dict[str, float]:
    series = main.series
    intracranial = np.count_nonzero(series.intracranial) * series.grid.voxel_ml
    brain = next((region.masks for region in main.anatomy.regions if region.name == "brain"), series.tissue)[0]
    fraction = np.count_nonzero(brain > 0.5) * series.grid.voxel_ml / intracranial
    return {"intracranial_ml": intracranial, "brain_fraction": fraction}
