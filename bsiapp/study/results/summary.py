"""A participant's summary: for each region, one method's answer over all visits."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bsiapp.common.labels import both_sides
from bsiapp.common.methods import preference
from bsiapp.common.uncertainty import Uncertainty
from bsiapp.record.layout import ALONE
from bsiapp.record.model import MAIN, Comparison, Record

from ..tables.visit import Visit, visit_years
from .changes import COLUMNS as CHANGE
from .changes import Columns, outcomes
from .findings import LEVELS, Finding, topics
from .rate import day_to_day_bound, yearly_percent

COLUMNS: dict[str, dict[str, Any]] = {
    "region": CHANGE["region"],
    "method": {"Description": "robust; without it, the best of the methods that ran; volumetry for one visit"},
    "n_visits": {"Description": "The number of visits that were measured"},
    "interval_years": {"Description": "From the first measured visit to the last", "Units": "year"},
    "volume_ml": {
        "Description": "The region's volume at the first measured visit; for the brain, the ventricles and the "
        "tissues, from that visit's scans alone",
        "Units": "mL",
    },
    "change_percent": {"Description": "From the first measured visit to the last; negative is shrinkage", "Units": "%"},
    "ci_low_percent": CHANGE["ci_low_percent"],
    "ci_high_percent": CHANGE["ci_high_percent"],
    "annual_percent": {
        "Description": "The slope of a line through all dated visits, weighted by their precision, over the line's "
        "first volume; n/a if they span under 30 days",
        "Units": "%/year",
    },
    "annual_ci_low": {"Description": "The lower end of the 95% interval of annual_percent", "Units": "%/year"},
    "annual_ci_high": {"Description": "The upper end of that interval", "Units": "%/year"},
    "qc": CHANGE["qc"] | {"Description": "Quality control, over all visits"},
    "reason": {"Description": "Why qc is not pass"},
    "intracranial_ml": {
        "Description": "The volume inside the skull at the first measured visit, in every row; n/a if its scan is "
        "stripped or cuts it",
        "Units": "mL",
    },
    "brain_fraction": {
        "Description": "Brain tissue at the first measured visit over intracranial_ml, in every row",
        "Units": "1",
    },
    "day_to_day_percent": {
        "Description": "The bound, either way, that change_percent stays within for 95% of people whose brain only "
        "varies from day to day; the measurement's error is included",
        "Units": "%",
    },
    "normalised_ml": {
        "Description": "volume_ml in a head of the ICBM 152 template's size, for the brain, the ventricles and the "
        "tissues; n/a if that visit's scan cuts the brain",
        "Units": "mL",
    },
}
VOLUMETRY = "volumetry"  # stands for the method where there is one visit

Row = dict[str, Any]


def leading_rows(changes: Columns, findings: Sequence[Finding], measured: Sequence[Visit]) -> Iterator[Row]:
    """For each region, the best method's change from the first `measured` visit to the last, under all `findings`."""
    sessions, best = [visit.session for visit in measured], dict[str, int]()
    wanted = (changes["comparison"] == MAIN[0]) & (changes["scheme"] == MAIN[1])
    if sessions:
        wanted &= (changes["session_from"] == sessions[0]) & (changes["session_to"] == sessions[-1])
    for n in np.flatnonzero(wanted):
        region = changes["region"][n]
        best[region] = min(best.get(region, n), n, key=lambda each: preference(str(changes["method"][each])))
    for n in best.values():
        row = {name: column[n] for name, column in changes.items()}
        yield row | _verdict(findings, row, sessions)


def lone_rows(record: Record, findings: Sequence[Finding]) -> Iterator[Row]:
    """The volumes of a participant's only visit."""
    ml = {region: volume for _, region, volume, _ in record.tables.get(ALONE, ())}
    cut = [each.region for each in findings if each.code == "cut" and each.region]
    ml |= dict.fromkeys(cut or ([] if ml else record.settings.region_names or ["brain"]), math.nan)
    ml |= {name: ml[left] + ml[right] for name, (left, right) in both_sides(ml).items()}
    for region, volume in ml.items():
        row = {"region": region, "method": VOLUMETRY, "volume_ml": volume, "ci_low_percent": math.nan}
        yield row | _verdict(findings, row, record.main.sessions)


def summary_table(record: Record, rows: Sequence[Row], visits: Sequence[Visit]) -> pd.DataFrame:
    """From the `leading_rows` or the `lone_rows`."""
    main, first = outcomes(record), _first_alone(record, visits)
    measured = [visit for visit in visits if visit.session in main.sessions]
    own = {
        region: {"volume_ml": ml, "normalised_ml": normalised}
        for session, region, ml, normalised in record.tables.get(ALONE, ())
        if session == first
    }
    more = [
        {"n_visits": len(measured)}
        | (_over_time(main, row, measured) if len(measured) > 1 else {})
        | own.get(row["region"], {})
        for row in rows
    ]
    table = pd.DataFrame([row | each for row, each in zip(rows, more, strict=True)])
    if len(table) and measured and measured[0].session in measured[-1].guessed_after:
        table[["change_percent", "ci_low_percent", "ci_high_percent"]] = np.nan  # it has no sign
    return table.assign(**head_size(record, visits)).reindex(columns=list(COLUMNS))


def _first_alone(record: Record, visits: Sequence[Visit]) -> str | None:
    """The first session that passed its own checks, whatever became of the others."""
    passed = {*record.main.sessions, *record.heads, *(row[0] for row in record.tables.get(ALONE, ()))}
    return next((visit.session for visit in visits if visit.session in passed), None)


def head_size(record: Record, visits: Sequence[Visit]) -> dict[str, float]:
    if not (head := record.heads.get(_first_alone(record, visits) or "")):
        return {}
    intracranial, brain = head
    return {"intracranial_ml": intracranial, "brain_fraction": brain / intracranial}


def _verdict(findings: Sequence[Finding], row: Row, sessions: Sequence[str]) -> Row:
    """A visit that was left out doesn't fail the others, but the reader must know of it."""
    has_interval = not math.isnan(row["ci_low_percent"])
    own = [each for each in findings if each.touches(row["region"], row["method"], has_interval)]
    kept = [each for each in own if not sessions or set(each.sessions) <= set(sessions)]
    left_out = [each for each in own if each.level == "fail" and each not in kept]
    reasons = [*map(str, topics(kept)), *(f"Left out: {topic}" for topic in topics(left_out))]
    levels = ["warn" if left_out else "pass", *(each.verdict for each in kept)]
    return {"qc": max(levels, key=LEVELS.index), "reason": " ".join(reasons) or None}


def _over_time(main: Comparison, row: Row, visits: Sequence[Visit]) -> Row:
    own = next(each for each in main.volumes if (each.method, each.region) == (row["method"], row["region"]))
    places = [main.sessions.index(visit.session) for visit in visits]
    volumes = row["volume_from_ml"] + np.array([own.gained(places[0], place) for place in places])
    error = Uncertainty(np.array(own.variance)[np.ix_(places, places)], own.relative) if own.variance else None
    percent, reach = yearly_percent(visit_years(visits), volumes, error)
    return {
        "volume_ml": row["volume_from_ml"],
        "annual_percent": percent,
        "annual_ci_low": percent - reach,
        "annual_ci_high": percent + reach,
        "day_to_day_percent": day_to_day_bound(row["region"], row["sd_percent"]),
    }
