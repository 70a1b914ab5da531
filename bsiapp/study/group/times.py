"""The times that the group level uses: those in the results, unless `--visits` or the dataset now gives others."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsiapp.bids.paths import read_json
from bsiapp.common.errors import InputError
from bsiapp.common.words import some
from bsiapp.dataset.finding import Dataset
from bsiapp.derivatives.retiming import retimed
from bsiapp.record.findings import Finding, verdicts
from bsiapp.record.layout import qc_path

from ..results.changes import MEASURED_CHANGE
from ..results.plausibility import implausible_changes
from ..results.times import time_findings, timeless_findings
from ..tables.order import against_labels
from ..tables.session_labels import DAYS_PER_YEAR
from ..tables.study_tables import StudyTables
from ..tables.times.timetable import GIVEN, Timetable, Timing, is_planned
from ..tables.visit import Time, Visit, growing_age

Visits = Mapping[str, Sequence[Visit]]
_SAME_DAYS = 0.02  # the dry run's table has two decimals


@dataclass(frozen=True, eq=False)
class Timed:
    """The `changes` under each participant's `visits`; and the `findings` of those whose times are new."""

    changes: pd.DataFrame
    visits: dict[str, list[Visit]]
    findings: dict[str, list[Finding]]


def with_current_times(
    dataset: Dataset, tables: StudyTables, output: Path, changes: pd.DataFrame, measured: Visits
) -> Timed:
    """`measured` are the `stored_visits`. No participant's file is changed."""
    visits, timetable, new = dict[str, list[Visit]](), Timetable(tables), {}
    for name, stored in measured.items():
        scans = {visit.session: visit.scans for visit in stored}
        timing = timetable.of(name, scans)
        visits[name] = [replace(visit, age_years=timing.age_years) for visit in stored]
        if _outranks(timing, stored) or (dataset.order and not any(visit.time for visit in stored)):
            visits[name] = dataset.in_time(scans, timing)
            if not _alike(visits[name], stored) or _order_was_guessed(output, name, visits[name]):
                new[name] = visits[name]
    if not new:
        return Timed(changes, visits, {})
    mended = changes["participant_id"].isin(new)
    table, findings = retimed(changes[mended], new), {}
    qc = table["qc"].to_numpy(object, copy=True)
    for name, rows in table.groupby("participant_id", sort=False).indices.items():
        findings[str(name)], qc[rows] = _judged(output, str(name), table.iloc[rows], new[str(name)])
    whole, place = pd.concat([changes[~mended], table.assign(qc=qc)]), {name: n for n, name in enumerate(visits)}
    whole = whole.sort_values("participant_id", key=lambda names: names.map(place), kind="stable", ignore_index=True)
    return Timed(whole, visits, findings)


def stored_visits(
    changes: pd.DataFrame, records: Mapping[str, Mapping[str, Any]], root: Path
) -> dict[str, list[Visit]]:
    """Each participant's visits as the results have them. The earlier one is, the more pairs start from it."""
    columns = ["participant_id", "session_from", "session_to", "interval_years"]
    later: dict[str, dict[str, int]] = {}
    years: dict[str, dict[str, float]] = {}
    for name, first, second, interval in changes.query(MEASURED_CHANGE)[columns].drop_duplicates().to_numpy():
        counts, own = later.setdefault(name, {}), years.setdefault(name, {})
        counts[first], counts[second] = counts.get(first, 0) + 1, counts.get(second, 0)
        if not math.isnan(interval) and (not own or first in own):
            own.setdefault(second, own.setdefault(first, 0.0) + interval)

    def visit(name: str, session: str) -> Visit:
        about = records.get(name, {}).get("Visits", {}).get(session, {})
        source, days = about.get("TimeSource") or "the results", years[name].get(session, math.nan) * DAYS_PER_YEAR
        scans = tuple(root / uri.removeprefix("bids:raw:") for uri in about.get("Scans", ()))
        return Visit(session, scans, None if math.isnan(days) else Time(days, source, is_planned(source)))

    return {
        name: [visit(name, each) for each in sorted(own, key=lambda each: -own[each])] for name, own in later.items()
    }


def _outranks(timing: Timing, stored: Sequence[Visit]) -> bool:
    """Whether the times that can be read now replace the `stored` ones.

    A dataset that merely lacks times replaces none. One whose times are now known to be false does.
    """
    old, new = [visit.time for visit in stored if visit.time], list(timing.times.values())
    if any(GIVEN in time.source and not time.nominal for time in new):
        return True
    if any(GIVEN in time.source and not time.nominal for time in old):
        return False
    if new and not new[0].nominal:
        return len(new) >= len(old) or timing.doubted or old[0].nominal
    from_dataset = all(time.source != "the results" for time in old)
    return (timing.doubted and from_dataset and bool(old)) or (bool(new) and all(time.nominal for time in old))


def _alike(first: Sequence[Visit], second: Sequence[Visit]) -> bool:
    marks = ([(v.session, v.time and v.time.nominal) for v in visits] for visits in (first, second))
    if next(marks) != next(marks):
        return False
    shifts = [a.time.days - b.time.days for a, b in zip(first, second, strict=True) if a.time and b.time]
    return max(shifts, default=0) - min(shifts, default=0) < _SAME_DAYS


def _order_was_guessed(output: Path, name: str, visits: Sequence[Visit]) -> bool:
    """Whether the results warn of an order that is now known."""
    if any(visit.time or visit.guessed_after for visit in visits) or not (path := qc_path(output, name)).exists():
        return False
    return any(each.get("code") == "unknown-order" for each in read_json(path, InputError)["Findings"])


def _judged(output: Path, name: str, rows: pd.DataFrame, visits: Sequence[Visit]) -> tuple[list[Finding], np.ndarray]:
    """The findings under new times, and the `qc` of the participant's `rows`."""
    if (path := qc_path(output, name)).exists():
        metrics = read_json(path, InputError)
        kept = timeless_findings(metrics)
    else:  # nothing says why a row has its verdict, so it stands
        metrics, ends = {}, rows[rows["qc"] != "pass"][["qc", "session_from", "session_to", "region", "method"]]
        kept = [Finding("", qc, "", (a, b), region, method) for qc, a, b, region, method in ends.to_numpy()]
    findings = [*kept, *time_findings(visits), *implausible_changes(rows, metrics.get("GrowingAgeYears"))]
    return findings, verdicts(rows, findings)


def visits_table(visits: Visits, groups: Mapping[str, str]) -> pd.DataFrame:
    """The order and times that were used, in the form that `--visits` takes."""
    rows = []
    for name, own in visits.items():
        first = min((visit.time.days for visit in own if visit.time), default=0)
        rows += [
            (name, v.session, *((v.time.days - first, v.time.source) if v.time else (np.nan, None)), groups.get(name))
            for v in own
        ]
    return pd.DataFrame(rows, columns=["participant_id", "session_id", "days", "time_source", "group"])


def planned(visits: Visits) -> list[str]:
    return [name for name, own in visits.items() if any(visit.time and visit.time.nominal for visit in own)]


def time_notes(visits: Visits, renewed: Sequence[str], records: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """`renewed` are the participants whose results got other times here."""
    if renewed:
        yield (
            f"The times or order of {some(renewed)} are not those in their own files, which were left as they are. "
            "To update those too, rerun the participant level with the same options; it measures no image again."
        )
    if names := planned(visits):
        yield f"The times of {some(names)} are only planned, so their rates are rough. Give real ones with --visits."
    days = {name: {v.session: v.time.days for v in own if v.time} for name, own in visits.items()}
    if names := [name for name, own in days.items() if against_labels(own)]:
        yield f"The times of {some(names)} contradict the order of their sessions' labels. Check them in visits.tsv."
    if names := [name for name, own in visits.items() if any(visit.guessed_after for visit in own)]:
        yield f"Only the alphabet orders the visits of {some(names)}, so signs may be wrong. Give --session-order."
    for code in ("time-conflict", "unused-times"):
        said = {name: text for name, own in visits.items() for each, text in own[0].remarks if each == code}
        if said:
            yield f"{next(iter(said.values()))} The like holds for {some(list(said))}."
    kept = {name for name, record in records.items() if record.get("Settings", {}).get("growing")}
    if kept:
        yield f"The skulls of {some(sorted(kept))} may grow, so the scanner's drift stays in their results."
    if names := [name for name in records if name not in kept and growing_age(visits.get(name, ()))]:
        yield (
            f"By their ages the skulls of {some(names)} may grow, but that growth was removed as the scanner's scale. "
            "Run the participant level for them again, with those ages."
        )
