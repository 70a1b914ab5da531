"""New times for a participant who has been measured: the tables, the yearly map and the report, with no image work."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from ..bids.paths import read_json
from ..bids.visit import Visit
from ..derivatives.change_table import MEASURED_CHANGE
from ..derivatives.layout import ParticipantFiles, qc_path
from ..derivatives.reading import read_changes
from ..derivatives.retiming import retimed
from ..derivatives.slopes_table import read_slopes
from ..derivatives.standard import add_yearly_map, read_visit_maps
from ..errors import InputError
from ..progress import Progress
from ..quality.findings import verdicts
from ..quality.plausibility import change_findings
from ..quality.times import time_findings, timeless_findings
from ..report.participant_page import participant_page, pictures_of
from ..settings import Settings
from .checks import say_findings, settled
from .summary import summary_table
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
