"""A participant's tables and page. They are made afresh from the record, so new times need no image work."""

import hashlib
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from ..bids.nifti import encode_volume
from ..bids.paths import json_text
from ..bids.tables import table_text
from ..common.methods import MAPPED
from ..record import layout
from ..record.kinds import KINDS
from ..record.layout import ParticipantFiles, own_file
from ..record.model import FORMAT_VERSION, record_text
from ..record.progress import Progress
from .report.participant_page import participant_page
from .results import changes, further, summary
from .results.findings import by_weight
from .results.further import yearly_map
from .results.view import Results
from .tables.visit import days_from_first, growing_age


def participant_files(results: Results, place: Callable[[str], Path]) -> ParticipantFiles:
    """The record, and all that is a view of it. `place` finds the record's own files."""
    record, name = results.record, results.record.participant
    files = ParticipantFiles(name)
    files.add(own_file(name, layout.SUMMARY), table_text(results.summary), summary.COLUMNS)
    files.add(own_file(name, layout.CHANGES), table_text(results.table), changes.COLUMNS)
    for kind in record.tables:
        files.add(own_file(name, kind), table_text(further.further_table(results, kind)), further.COLUMNS[kind])
    if test := record.recovery:
        sidecar = further.SLOPE_COLUMNS | {"ChangedSession": test.changed, "OtherSession": test.other}
        files.add(own_file(name, layout.SLOPES), table_text(further.slopes_table(test)), sidecar)
    findings = {"Findings": list(map(asdict, results.findings))}
    files.add(own_file(name, layout.METRICS), json_text(record.metrics | _growth(results) | findings))
    if MAPPED in record.settings.methods and (yearly := yearly_map(place, name, results.measured)):
        about = f"{MAPPED}: each voxel's change of volume, by a line through all dated visits; NaN where it isn't known"
        files.add(
            layout.yearly_map_file(name), partial(encode_volume, yearly), {"Description": about, "Units": "%/year"}
        )
    files.add(layout.page_file(name), participant_page(results, place))
    listed = {*record.files, *files.contents} - {own_file(name, layout.CHANGES)}
    files.add(own_file(name, layout.RECORD), record_text(record))
    files.add(own_file(name, layout.PROVENANCE), json_text(_provenance(results) | {"Files": sorted(listed)}))
    return files


def shown(results: Results) -> str:
    """A digest of all that those files take from the study, and not from the scans."""
    days, record = days_from_first(results.visits), results.record
    visits = [
        (v.session, f"{days[v.session]:.6f}", v.time and v.time.source, v.guessed_after, v.age_years)
        for v in results.visits
    ]
    return hashlib.sha256(repr([visits, results.findings, record.settings, record.inputs]).encode()).hexdigest()


def _growth(results: Results) -> dict[str, Any]:
    return {"GrowingAgeYears": growing_age(results.visits)} if results.record.settings.growing else {}


def _provenance(results: Results) -> dict[str, Any]:
    record, days = results.record, days_from_first(results.visits)
    visits = {
        visit.session: {
            "Scans": {f"bids:raw:{each.path}": each.sha256 for each in record.inputs.scans[visit.session]},
            "TimeSource": visit.time.source if visit.time else None,
            "Days": round(days[visit.session], 6) if visit.time else None,
            "OrderGuessed": bool(visit.guessed_after),
        }
        for visit in results.visits
    }
    about = {"FormatVersion": FORMAT_VERSION, "Version": record.version, "Settings": asdict(record.settings)}
    return about | record.run | {"Visits": visits, "Shows": shown(results)} | _growth(results)


def say_findings(results: Results, progress: Progress) -> None:
    leading, others = by_weight(results.findings, results.summary)
    for topic in [*leading, *others]:
        progress.say(f"{topic.level}: {topic}", detail=topic not in leading and not KINDS[topic.code].told)
