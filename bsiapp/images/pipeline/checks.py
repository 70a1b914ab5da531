"""Quality control before the measurement, and after it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bsiapp.bids.nifti import read_header
from bsiapp.bids.protocol import readable_protocol
from bsiapp.bids.session import Session
from bsiapp.bids.sharing import shareable
from bsiapp.common.errors import InputError, OrientationError
from bsiapp.common.labels import COMPARTMENTS, without_side
from bsiapp.common.settings import Settings
from bsiapp.record.model import Observation

from ..checks.choice import Choice, left_out
from ..checks.findings import atlas_findings, image_findings, region_findings, stripped_visits, wrong_rows
from ..checks.images import image_metrics
from ..checks.protocol import identity_findings, protocol_findings
from ..checks.runs import examine_runs
from ..measures.results import Analysis, Hemisphere
from ..reading.gradients import Gradients
from ..series.scan import Scan
from .alone import Alone


def screen_visits(
    bids_dir: Path | None, visits: Sequence[Session], scans: Mapping[Path, Scan], unusable: Mapping[Path, InputError]
) -> tuple[list[Session], list[Observation], dict[str, Any]]:
    """The visits with only the runs to be measured; what speaks against comparing them; and the metrics behind that."""
    runs = examine_runs(scans, {path: readable_protocol(bids_dir, path) or {} for path in scans})
    usable = {visit.session: [runs[path] for path in visit.scans if path in runs] for visit in visits}
    choice, findings = Choice({session: own for session, own in usable.items() if own}), []
    for session, path in ((each.session, path) for each in visits for path in each.scans if path in unusable):
        cause = {"cause": shareable(str(unusable[path]).replace(str(path), path.name).rpartition(". ")[0] + ".")}
        turned = isinstance(unusable[path], OrientationError)
        lost = Observation("orientation" if turned else "unreadable", "fail", cause, (session,))
        findings.append(left_out(session, "orientation" if turned else "bad-run", cause) if usable[session] else lost)
    visits = [replace(visit, scans=tuple(run.path for run in choice.runs.get(visit.session, ()))) for visit in visits]
    identities = [choice.identities[runs[path]] for visit in visits for path in visit.scans]
    unwarped = [path for path, scan in scans.items() if scan.image.distortion]
    findings += [
        *choice.findings,
        *protocol_findings(bids_dir, visits, unwarped),
        *identity_findings(visits, identities),
    ]
    matches = {run.path.name: round(each.correlation, 4) for run, each in choice.identities.items()}
    metrics = {"MatchCorrelation": matches, "Scans": {path.name: run.metrics for path, run in runs.items()}}
    return visits, findings, metrics | {"Runs": {visit.session: [p.name for p in visit.scans] for visit in visits}}


def unwarping_findings(visits: Sequence[Session], gradients: Mapping[Path, Gradients]) -> Iterator[Observation]:
    for visit in visits:
        if any(gradients[scan].through_slices for scan in visit.scans if scan in gradients):
            yield Observation("unwarped", "note", sessions=(visit.session,))


def side_findings(visits: Sequence[Session], settings: Settings) -> list[Observation]:
    sideless = all(read_header(scan).sideless for visit in visits for scan in visit.scans)  # else a flip would show
    sided = [name for name in settings.region_names if name != without_side(name)] if sideless else []
    return [Observation("header", "warn", {"form": "sideless"}, region=name) for name in sided]


def accepted(visits: Sequence[Session], findings: Sequence[Observation]) -> list[Session]:
    """The visits that have not failed."""
    rejected = {session for finding in findings if finding.level == "fail" for session in finding.sessions}
    return [visit for visit in visits if visit.session not in rejected]


def lone_findings(alone: Alone, found: Analysis, settings: Settings) -> Iterator[Observation]:
    """Of a participant's only visit."""
    if found.mended.scans[0][0].stripped:
        yield Observation("stripped", "warn", {"form": "lone"})
    yield from (Observation("cut", "fail", {"form": "lone"}, region=name) for name in alone.cut)
    if priors := found.anatomy.priors:
        yield from atlas_findings(priors.correlation, _by_atlas(list(alone.ml), settings))
    yield from region_findings(found)


def _by_atlas(names: Sequence[str], settings: Settings) -> list[str]:
    return [name for name in names if not settings.segmentations or name in COMPARTMENTS]


def review(
    main: Analysis, scans: Mapping[Session, Sequence[Scan]], settings: Settings, screened: Sequence[Observation]
) -> tuple[list[Observation], dict[str, Any]]:
    """The findings and metrics of the aligned images. `scans` has the visits that were measured.

    What was found when they were `screened` may fail some methods' rows.
    """
    sessions = [visit.session for visit in scans]
    metrics = image_metrics(main, list(scans.values()), sessions)
    by_atlas = _by_atlas(settings.region_names, settings)
    findings = [*_analysis_findings(main), *image_findings(metrics, by_atlas), *region_findings(main)]
    findings += wrong_rows(main.results, sessions, [*screened, *findings])
    if settings.growing:
        findings = [Observation("growth", "warn"), *(each for each in findings if each.code != "scale")]
    if main.alignment.dof < settings.dof and not stripped_visits(metrics):
        findings.append(Observation("no-skull", "warn"))
    return findings, metrics


def _analysis_findings(main: Analysis) -> Iterator[Observation]:
    for method, result in main.results.items():
        if any(each.cortex.mesh.euler_number != 2 for each in result.of(Hemisphere)):
            yield Observation("topology", "warn", method=method)
