"""Running many participants, so that one's failure is only its own."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

from ..bids.dataset import Dataset, Visit
from ..bids.gradients import coil_files, read_coil, visit_gradients
from ..bids.nifti import Header, read_header
from ..bids.paths import sha256
from ..derivatives.layout import prepare_output
from ..errors import AbsentContentError, InputError, SelectionError
from ..participant.library import load_library
from ..progress import Countdown, Progress
from ..settings import Settings
from . import state
from .resources import available_gigabytes, needed_gigabytes
from .worker import Job, report_failure


@dataclass
class Plan:
    """The jobs to run, and the participants that need none."""

    jobs: list[Job] = field(default_factory=list)
    done: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)
    gigabytes: float = 0.0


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
        read_coil(path)
    prepare_output(output, dataset.root)
    plan, any_scan, checksum = Plan(), False, cache(sha256)
    for participant in participants:
        progress = Progress(participant, output / "logs" / f"{participant}.log", verbose)
        try:
            visits = dataset.visits(participant, progress.say)
            any_scan |= bool(visits)
            if len(visits) < 2:
                progress.say(f"skipped: change needs two sessions with a T1w scan, and it has {len(visits)}")
                plan.skipped.append(participant)
                continue
            headers = [header for visit in visits for header in _usable_headers(visit)]
            visit_gradients(settings.gradient_coefficients, dataset.root, visits)
            digest = state.fingerprint(dataset.root, participant, visits, settings, checksum)
        except Exception as error:
            report_failure(progress, error)
            if not isinstance(error, AbsentContentError):
                state.withdraw(output, participant)
            plan.failed.append(participant)
            continue
        if state.is_done(output, participant, digest):
            plan.done.append(participant)
        else:
            checksums = {scan: checksum(scan) for visit in visits for scan in visit.scans}
            plan.jobs.append(Job(dataset.root, visits, output, settings, progress, digest, checksums))
            plan.gigabytes = max(plan.gigabytes, needed_gigabytes([each.shape for each in headers], settings))
    if not any_scan and not plan.failed:
        raise SelectionError(f"No T1w scan in {dataset.root} is selected. Check the labels and the filter file.")
    return plan


def _usable_headers(visit: Visit) -> list[Header]:
    """A bad run will be left out, unless all are bad."""
    headers, errors = [], []
    for scan in visit.scans:
        try:
            headers.append(read_header(scan))
        except AbsentContentError:
            raise
        except InputError as error:
            errors.append(error)
    if not headers:
        raise errors[0]
    return headers


def run_participants(
    dataset: Dataset,
    participants: Sequence[str],
    output: Path,
    settings: Settings,
    n_cpus: int,
    verbose: int = 0,
    work_dir: Path | None = None,
) -> Outcome:
    """Measure each participant that isn't up to date."""
    plan = plan_jobs(dataset, participants, output, settings, verbose)
    structures = tuple(name for name in settings.region_names if name != "brain")
    library = (
        load_library(Path(settings.atlas_library), structures)
        if settings.atlas_library and structures and plan.jobs
        else ()
    )
    plan.jobs = [replace(job, library=library, work_dir=work_dir) for job in plan.jobs]
    outcomes = dict(zip((job.progress.participant for job in plan.jobs), _run(plan, n_cpus), strict=True))
    failed = plan.failed + [name for name, worked in outcomes.items() if not worked]
    finished = [name for name in participants if name in plan.done or outcomes.get(name)]
    return Outcome(finished, plan.done, plan.skipped, failed)


def _run(plan: Plan, n_cpus: int) -> list[bool]:
    if len(plan.jobs) <= 1:
        return [job.run() for job in plan.jobs]
    workers = max(1, min(len(plan.jobs), n_cpus, int(available_gigabytes() // plan.gigabytes)))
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
