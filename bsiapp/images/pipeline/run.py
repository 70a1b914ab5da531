"""One person's visits, from scans to the change table and the files beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any

import pandas as pd

from bsiapp.common.errors import InputError
from bsiapp.common.progress import Progress
from bsiapp.common.settings import Settings
from bsiapp.derivatives.slopes_table import Slopes, add_slopes
from bsiapp.record.findings import Finding, verdicts
from bsiapp.record.layout import ParticipantFiles
from bsiapp.study.report.participant_page import participant_page
from bsiapp.study.results.changes import Row, change_rows
from bsiapp.study.results.plausibility import change_findings
from bsiapp.study.results.summary import summary_table
from bsiapp.study.tables.visit import Visit

from ..anatomy.atlas import Atlas
from ..imaging.parallel import together
from ..imaging.scratch import release_memory
from ..measures.analysis import Analysis
from ..reading.gradients import Gradients, visit_gradients
from ..reading.segmentations import UserMask
from ..registration.groupwise import NoOverlapError
from ..series.scan import Scan
from ..writing.pictures import Pictures
from .analysis import analyse
from .bias_tests import BiasTests
from .checks import accepted, review, say_findings, screen_visits, settled, unwarping_findings
from .lesions import with_lesions
from .loading import load_visits
from .recovery import recovery_slopes
from .scan_cache import ScanCache
from .segmentations import read_user_masks
from .table import change_table
from .writing import add_figures, add_records, measurement_files


@dataclass(frozen=True, eq=False)
class Outcome:
    """A participant's change `table`, and what lies behind it. Of the `visits`, faulty ones aren't `measured`."""

    table: pd.DataFrame
    summary: pd.DataFrame
    findings: list[Finding]
    metrics: dict[str, Any]
    visits: list[Visit]
    measured: list[Visit]
    scans: Mapping[Visit, Sequence[Scan]]
    analysis: Analysis | None
    slopes: Slopes | None = None


def run_participant(
    bids_dir: Path,
    visits: Sequence[Visit],
    settings: Settings,
    progress: Progress,
    library: Sequence[Atlas] = (),
    cache: ScanCache | None = None,
) -> tuple[pd.DataFrame, ParticipantFiles]:
    """The change table, and the other files, yet to be written."""
    gradients = visit_gradients(settings.gradient_coefficients, bids_dir, visits)
    found = measure_participant(bids_dir, visits, settings, progress, library, cache, gradients)
    tables = found.summary, found.table, found.findings, found.metrics
    with progress.stage("report"):
        release_memory()
        pictures = Pictures(found.analysis, [each.session for each in found.measured]) if found.analysis else None
        images = found.scans, pictures
        files, page = together(
            lambda: measurement_files(progress.participant, bids_dir, found.measured, found.analysis, settings.outputs),
            lambda: participant_page(*tables, found.visits, found.measured, images, settings, found.slopes),
        )
        add_figures(files, found.measured, found.scans, pictures)
        if found.slopes:
            add_slopes(files, found.slopes)
        add_records(files, found.summary, found.metrics, page)
    return found.table, files


def measure_participant(
    bids_dir: Path | None,
    visits: Sequence[Visit],
    settings: Settings,
    progress: Progress,
    library: Sequence[Atlas] = (),
    cache: ScanCache | None = None,
    gradients: Mapping[Path, Gradients] = MappingProxyType({}),
) -> Outcome:
    """A faulty visit is left out, and fails."""
    name, given = progress.participant, dict[Visit, dict[str, UserMask]]()
    loaded, unusable = load_visits(visits, gradients, progress, cache)
    with progress.stage("quality control"):
        visits, findings, metrics = screen_visits(bids_dir, visits, loaded, unusable)
    findings += unwarping_findings(visits, gradients)
    scans = {visit: [loaded[path] for path in visit.scans] for visit in visits if visit.scans}
    if settings.lesion_masks:
        scans, unmarked = with_lesions(Path(settings.lesion_masks), name, scans)
        findings += unmarked
    measured = {visit: scans[visit] for visit in accepted(visits, findings)}
    if settings.segmentations and measured:
        with progress.stage("segmentations"):
            given, metrics["Segmentations"] = read_user_masks(name, measured, settings, progress.say)

    try:
        main, rows = _measure(measured, given, settings, progress, library) if measured else (None, [])
    except NoOverlapError as error:
        whose = f"the scans in {bids_dir / name}" if bids_dir else "the scans"
        raise InputError(f"{whose} share too little of the head. Try --dof 6, or leave one out.") from error
    table = change_table(name, visits, list(measured), rows, settings)

    slopes = None
    if main and settings.recovery_test:
        masks = [given[visit] for visit in measured if given]
        slopes, failures = recovery_slopes(main, measured, settings, progress, masks, library)
        findings += failures

    with progress.stage("quality control"):
        image_findings, image_metrics = review(main, measured, settings) if main else ([], {})
        findings += [*image_findings, *change_findings(table, image_metrics.get("GrowingAgeYears"))]
        findings = settled(findings, table, list(measured))
        table["qc"] = verdicts(table, findings)
    metrics = image_metrics | metrics | {"Findings": [asdict(finding) for finding in findings]}
    summary = summary_table(table, findings, metrics, list(measured))
    say_findings(findings, summary, progress)
    return Outcome(table, summary, findings, metrics, visits, list(measured), scans, main, slopes)


def _measure(
    scans: Mapping[Visit, Sequence[Scan]],
    given: Mapping[Visit, Mapping[str, UserMask]],
    settings: Settings,
    progress: Progress,
    library: Sequence[Atlas],
) -> tuple[Analysis, list[Row]]:
    visits = list(scans)

    def run(order: Sequence[int]) -> Analysis:
        ordered = [visits[n] for n in order]
        masks = [given[visit] for visit in ordered if given]
        return analyse([scans[visit] for visit in ordered], settings, progress, masks, library)

    main = run(range(len(visits)))
    rows = list(change_rows(progress.participant, visits, main.results))
    if settings.bias_tests:
        rows += BiasTests(visits, main.mended.scans, main, run, settings, progress, library).rows()
    return main, rows
