"""Running many participants, so that one's failure is only its own."""

import math
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from ..bids.nifti import Header, read_header
from ..bids.paths import sha256
from ..common.errors import AbsentContentError, InputError, SelectionError
from ..common.labels import LABELS
from ..common.progress import Countdown, Progress
from ..common.settings import Settings
from ..dataset.finding import Dataset
from ..images.imaging.scratch import free_scratch_gigabytes
from ..images.pipeline.library import load_library
from ..images.reading.coils import read_coil_file
from ..images.reading.gradients import coil_files, visit_gradients
from ..record.layout import change_table_path, prepare_output, write_citation
from ..record.store import read_metrics, read_provenance
from ..study.report.imaging_text import study_text
from ..study.report.prose import Prose
from ..study.tables.visit import Visit, growing_age
from . import state
from .needs import HEADROOM, Need, needed_gigabytes, shortfalls
from .resources import available_gigabytes
from .worker import Job, report_failure


@dataclass
class Plan:
    """The jobs to run, those that only apply new times, and the participants that need none."""

    jobs: list[Job] = field(default_factory=list)
    retimings: list[Job] = field(default_factory=list)
    done: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    shapes: dict[Job, list[tuple[int, ...]]] = field(default_factory=dict)  # of each job's scans

    def needs(self, threads: int) -> list[Need]:
        """Of each job, with so many `threads`."""
        return [needed_gigabytes(shapes, job.settings, threads) for job, shapes in self.shapes.items()]

    def say_shortfalls(self, threads: int, memory: float, free_scratch: float = math.inf) -> None:
        """The estimates are rough and a machine may swap, so a job that seems too large is still tried."""
        for job, need in zip(self.shapes, self.needs(threads), strict=True):
            for shortfall in shortfalls(need, memory, free_scratch, tempfile.gettempdir()):
                job.progress.say(shortfall)


@dataclass(frozen=True)
class Outcome:
    """The participants that have results now, those of them that had already, and the others."""

    finished: list[str]
    up_to_date: list[str]
    skipped: list[str]
    failed: list[str]


def plan_jobs(
    dataset: Dataset, participants: Sequence[str], output: Path, settings: Settings, verbose: int = 0
) -> Plan:
    """Read everyone's tables and headers first, so that what is wrong with them shows at once."""
    for path in coil_files(settings.gradient_coefficients):
        read_coil_file(path)
    prepare_output(output, dataset.root)
    plan, any_scan, checksum = Plan(), False, cache(_checksum)
    for participant in participants:
        progress = Progress(participant, output / "logs" / f"{participant}.log", verbose)
        try:
            visits = dataset.visits(participant, progress.say)
            any_scan |= bool(visits) or dataset.is_excluded(participant)
            if len(visits) < 2:
                progress.say(f"skipped: change needs two sessions with a T1w scan, and it has {len(visits)}")
                plan.skipped.append(participant)
                continue
            headers, errors = usable_headers(visits)
            visit_gradients(settings.gradient_coefficients, dataset.root, visits)
            own = replace(settings, growing=bool(growing_age(visits)))
            digest = state.fingerprint(dataset.root, participant, visits, own, checksum)
            absent = [error for error in errors.values() if isinstance(error, AbsentContentError)]
            measured = state.is_done(output, participant, digest)
            if absent and not measured and change_table_path(output, participant).exists():
                raise absent[0]  # results that may rest on it are worth more than new ones without it
        except Exception as error:
            report_failure(progress, error)
            if not isinstance(error, AbsentContentError):
                state.withdraw(output, participant)
            plan.failed.append(participant)
            continue
        checksums = {scan: checksum(scan) for visit in visits for scan in visit.scans}
        job = Job(dataset.root, visits, output, own, progress, digest, checksums)
        if not measured:
            plan.jobs.append(job)
            plan.shapes[job] = [each.shape for each in headers]
        elif state.is_done(output, participant, digest, state.timing(visits)):
            plan.done.append(participant)
        else:
            plan.retimings.append(job)
    if not any_scan and not plan.failed:
        raise SelectionError(f"No T1w scan in {dataset.root} is selected. Check the labels and the filter file.")
    return plan


def _checksum(path: Path) -> str | None:
    """None for a file that can't be read, which costs only its run."""
    try:
        return sha256(path)
    except OSError:
        return None


def usable_headers(visits: Sequence[Visit]) -> tuple[list[Header], dict[Path, InputError]]:
    """Those that can be read, and what is wrong with the other scans. Two visits need one."""
    headers, errors = [], {}
    for scan in (scan for visit in visits for scan in visit.scans):
        try:
            headers.append(read_header(scan))
        except InputError as error:
            errors[scan] = error
    lost = [visit for visit in visits if errors.keys() >= set(visit.scans)]
    if lost and len(visits) - len(lost) < 2:
        raise next((each for each in errors.values() if isinstance(each, AbsentContentError)), errors[lost[0].scans[0]])
    return headers, errors


def run_participants(
    dataset: Dataset,
    participants: Sequence[str],
    output: Path,
    settings: Settings,
    n_cpus: int,
    verbose: int = 0,
    work_dir: Path | None = None,
    gigabytes: float | None = None,
) -> Outcome:
    """Measure each participant that isn't up to date, as many at once as `n_cpus` and `gigabytes` allow."""
    plan = plan_jobs(dataset, participants, output, settings, verbose)
    structures = tuple(name for name in settings.region_names if name in LABELS)
    library = (
        load_library(Path(settings.atlas_library), structures)
        if settings.atlas_library and structures and plan.jobs
        else ()
    )
    plan.jobs = [replace(job, library=library, work_dir=work_dir) for job in plan.jobs]
    outcomes = {job.progress.participant: job.run() for job in plan.retimings}
    outcomes |= zip((job.progress.participant for job in plan.jobs), _run(plan, n_cpus, gigabytes), strict=True)
    failed = plan.failed + [name for name, worked in outcomes.items() if not worked]
    finished = [name for name in participants if name in plan.done or outcomes.get(name)]
    if finished:
        prose = Prose(study_text(read_provenance(output, finished), read_metrics(output, finished), summary=True))
        write_citation(output / "logs", prose.markdown, prose.bibtex)
    return Outcome(finished, plan.done, plan.skipped, failed)


def _run(plan: Plan, n_cpus: int, gigabytes: float | None) -> list[bool]:
    memory, scratch = min(available_gigabytes(), gigabytes or math.inf), free_scratch_gigabytes()

    def fit(count: int) -> bool:
        largest = max(need.memory_with(scratch / count) for need in plan.needs(n_cpus // count))
        return count * HEADROOM * largest <= memory

    workers = next((count for count in range(min(len(plan.jobs), n_cpus), 1, -1) if fit(count)), 1)
    plan.say_shortfalls(n_cpus // workers, memory, scratch)
    if len(plan.jobs) <= 1:
        return [job.run() for job in plan.jobs]
    for job in plan.jobs:
        job.progress.live &= workers == 1
    pool, countdown = ThreadPoolExecutor(workers), Countdown([len(job.visits) for job in plan.jobs], workers)

    def run(job: Job) -> bool:
        with countdown.one(len(job.visits)):
            return job.run_apart(n_cpus // workers)

    try:
        return list(pool.map(run, plan.jobs))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
