"""New times for a participant who has been measured: the tables, the yearly map and the report, with no image work."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from bsiapp.bids.paths import read_json
from bsiapp.common.errors import InputError
from bsiapp.common.progress import Progress
from bsiapp.common.settings import Settings
from bsiapp.derivatives.retiming import retimed
from bsiapp.derivatives.slopes_table import read_slopes
from bsiapp.record.findings import verdicts
from bsiapp.record.layout import ParticipantFiles, qc_path
from bsiapp.record.store import read_changes
from bsiapp.study.report.participant_page import participant_page, pictures_of
from bsiapp.study.results.changes import MEASURED_CHANGE
from bsiapp.study.results.plausibility import change_findings
from bsiapp.study.results.summary import summary_table
from bsiapp.study.results.times import time_findings, timeless_findings
from bsiapp.study.tables.visit import Visit

from ..writing.standard import add_yearly_map, read_visit_maps
from .checks import say_findings, settled
from .writing import add_records


def retime_participant(
    output: Path, visits: Sequence[Visit], settings: Settings, progress: Progress
) -> tuple[pd.DataFrame, ParticipantFiles]:
    """The change table, and the other files that depend on times, yet to be written."""
    name = progress.participant
    metrics = read_json(qc_path(output, name), InputError)
    table = retimed(read_changes(output, [name]), {name: visits})
    rows = table.query(MEASURED_CHANGE).dropna(subset="change_ml")
    measured = [visit for visit in visits if visit.session in {*rows["session_from"], *rows["session_to"]}]
    new = [*time_findings(visits), *change_findings(table, metrics.get("GrowingAgeYears"))]
    findings = [each for each in timeless_findings(metrics) if each.code != "disagreement"]
    findings += settled(new, table, measured)
    table["qc"] = verdicts(table, findings)
    metrics["Findings"] = [asdict(finding) for finding in findings]
    summary = summary_table(table, findings, metrics, measured)
    say_findings(findings, summary, progress)

    files, earlier = ParticipantFiles(name), pictures_of((output / f"{name}.html").read_text("utf-8"))
    if maps := read_visit_maps(output, name, [visit.session for visit in measured]):
        add_yearly_map(files, measured, maps)
    page = participant_page(
        summary, table, findings, metrics, visits, measured, earlier, settings, read_slopes(output, name)
    )
    add_records(files, summary, metrics, page)
    return table, files
