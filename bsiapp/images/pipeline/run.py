"""One person's visits, from scans to a record and the images beside it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

from bsiapp.bids.session import Session
from bsiapp.common.errors import InputError
from bsiapp.common.labels import NORMALISED
from bsiapp.common.settings import Settings
from bsiapp.record.layout import ALONE, ParticipantFiles
from bsiapp.record.model import MAIN, Comparison, Inputs, Record, Source
from bsiapp.record.progress import Progress
from bsiapp.version import __version__

from ..anatomy.atlas import Atlas
from ..imaging.parallel import thread_map, together
from ..measures.results import Analysis
from ..reading.gradients import Gradients, visit_gradients
from ..reading.segmentations import UserMask
from ..registration.groupwise import NoOverlapError
from ..series.scan import Scan
from ..writing.files import measurement_files
from ..writing.pictures import draw_pictures
from .alone import Alone, measure_alone, names_alone
from .analysis import analyse, further_tables, recorded
from .bias_tests import BiasTests
from .checks import accepted, lone_findings, review, screen_visits, side_findings, unwarping_findings
from .loading import ScanCache, load_visits
from .recovery import recovery_slopes
from .segmentations import read_user_masks, with_lesions


@dataclass(frozen=True, eq=False)
class Outcome:
    """A participant's `record`, as yet without files, and what lies behind it. Faulty visits aren't `measured`.

    The `analysis` of a participant's only visit has regions, and no method's results.
    """

    record: Record
    scans: Mapping[Session, Sequence[Scan]]
    measured: list[Session]
    analysis: Analysis | None


def run_participant(
    bids_dir: Path,
    visits: Sequence[Session],
    settings: Settings,
    progress: Progress,
    library: Sequence[Atlas] = (),
    cache: ScanCache | None = None,
) -> tuple[Record, ParticipantFiles]:
    """The record, and the images and pictures that it names, yet to be written."""
    gradients = visit_gradients(settings.gradient_coefficients, bids_dir, visits)
    found = measure_participant(bids_dir, visits, settings, progress, library, cache, gradients)
    with progress.stage("report"):
        files, drawn = together(
            lambda: measurement_files(progress.participant, bids_dir, found.measured, found.analysis, settings.outputs),
            lambda: draw_pictures(found.record, found.scans, found.analysis),
        )
    files.contents |= {picture.file: content for picture, content in drawn}
    return replace(found.record, pictures=[picture for picture, _ in drawn], files=sorted(files.contents)), files


def measure_participant(
    bids_dir: Path | None,
    visits: Sequence[Session],
    settings: Settings,
    progress: Progress,
    library: Sequence[Atlas] = (),
    cache: ScanCache | None = None,
    gradients: Mapping[Path, Gradients] = MappingProxyType({}),
) -> Outcome:
    """A faulty visit is left out, and fails. Maps and pictures run from the first of the `visits` to the last."""
    name, given = progress.participant, dict[Session, dict[str, UserMask]]()
    loaded, unusable = load_visits(visits, gradients, progress, cache)
    with progress.stage("quality control"):
        visits, findings, metrics = screen_visits(bids_dir, visits, loaded, unusable)
    findings += [*unwarping_findings(visits, gradients), *side_findings(visits, settings)]
    scans = {visit: [loaded[path] for path in visit.scans] for visit in visits if visit.scans}
    if settings.lesion_masks:
        scans, unmarked = with_lesions(Path(settings.lesion_masks), name, scans)
        findings += unmarked
    passed = {visit: scans[visit] for visit in accepted(visits, findings)}
    if settings.segmentations and passed:
        with progress.stage("segmentations"):
            given, metrics["Segmentations"] = read_user_masks(name, passed, settings, progress.say)
    lone, tables = len(visits) == 1, dict[str, list[list[Any]]]()
    measured = passed if lone or len(passed) > 1 else {}
    sessions, recovery = [visit.session for visit in measured], None

    def by_itself(visit: Session) -> tuple[Alone, Analysis | None]:
        masks = {key: mask for key, mask in given[visit].items() if lone or key in NORMALISED} if given else None
        alone, found = measure_alone(passed[visit], names_alone(settings, lone), masks, library)
        return alone, found if lone else None

    def volumes() -> dict[str, tuple[Alone, Analysis | None]]:
        with progress.stage("each visit's volumes", aside=True):
            return dict(zip((visit.session for visit in passed), thread_map(by_itself, passed), strict=True))

    def changes() -> tuple[Analysis | None, list[Comparison]]:
        return _measure(measured, given, settings, progress, library) if sessions[1:] else (None, [])

    try:
        (main, comparisons), apart = together(changes, volumes)  # the registration leaves a processor idle
    except NoOverlapError as error:
        raise InputError("the scans share too little of the head. Try --dof 6, or leave one out.") from error
    if lone and measured:
        alone, main = apart[sessions[0]]
        comparisons = [Comparison(*MAIN, sessions, [])]
        findings += lone_findings(alone, main, settings)
    elif main:
        if not comparisons[0].volumes:
            raise InputError("none of the regions was found in every visit. Check that the scans cover them.")
        if settings.recovery_test:
            masks = [given[visit] for visit in measured if given]
            recovery, failures = recovery_slopes(main, measured, settings, progress, masks, library)
            findings += failures
        with progress.stage("quality control"):
            image_findings, image_metrics = review(main, measured, settings, findings)
        findings, metrics = findings + image_findings, image_metrics | metrics
        tables = further_tables(sessions, main.results)
    rows = [row for session, (alone, _) in apart.items() for row in alone.rows(session)]
    record = Record(
        name,
        __version__,
        settings,
        Inputs({visit.session: [Source(path.name) for path in visit.scans] for visit in visits}),
        {visit.session: {path.name: loaded[path].digest for path in visit.scans} for visit in visits},
        comparisons,
        findings,
        metrics,
        {session: alone.head for session, (alone, _) in apart.items() if math.isfinite(alone.head[0])},
        tables | ({ALONE: rows} if rows else {}),
        recovery,
    )
    return Outcome(record, scans, list(measured), main)


def _measure(
    scans: Mapping[Session, Sequence[Scan]],
    given: Mapping[Session, Mapping[str, UserMask]],
    settings: Settings,
    progress: Progress,
    library: Sequence[Atlas],
) -> tuple[Analysis, list[Comparison]]:
    visits = list(scans)

    def run(order: Sequence[int]) -> Analysis:
        ordered = [visits[n] for n in order]
        masks = [given[visit] for visit in ordered if given]
        return analyse([scans[visit] for visit in ordered], settings, progress, masks, library)

    main = run(range(len(visits)))
    comparisons = [Comparison(*MAIN, [visit.session for visit in visits], recorded(main.results))]
    if settings.bias_tests:
        comparisons += BiasTests(visits, main.mended.scans, main, run, settings, progress, library).comparisons()
    return main, comparisons
