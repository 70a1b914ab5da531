"""Who needs measuring. Everyone's tables and headers are read first, so that what is wrong with them shows at once."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..bids.nifti import Header, read_header
from ..common.errors import AbsentContentError, InputError, NewerFormatError, SelectionError
from ..common.settings import Settings
from ..dataset.ledger import Ledger
from ..images.reading.coils import read_coil_file
from ..images.reading.gradients import coil_files, visit_gradients
from ..record.layout import log_file, prepare_output
from ..record.model import Stored
from ..record.progress import Progress
from ..record.standing import ALL_SESSIONS, NO_SCAN
from ..record.store import Shelf
from ..study.tables.visit import Visit, growing_age
from .needs import Need, needed_gigabytes, shortfalls
from .worker import Job, report_failure


@dataclass
class Plan:
    """The `jobs` to run, with all that they will measure; those that are `done`; and the participants without one."""

    jobs: list[Job] = field(default_factory=list)
    done: list[Job] = field(default_factory=list)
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


def job_for(ledger: Ledger, visits: Sequence[Visit], settings: Settings, progress: Progress) -> Job:
    name, settings = progress.participant, replace(settings, growing=bool(growing_age(visits)))
    inputs = ledger.inputs(name, visits, settings)
    return Job(ledger.dataset.root, visits, Shelf(ledger.output, name), settings, inputs, progress)


def plan_jobs(ledger: Ledger, participants: Sequence[str], settings: Settings, verbose: int = 0) -> Plan:
    dataset, output = ledger.dataset, ledger.output
    for path in coil_files(settings.gradient_coefficients):
        read_coil_file(path)
    _check_selection(ledger, participants)
    prepare_output(output, dataset.home)
    plan = Plan()
    for name in participants:
        shelf, progress = Shelf(output, name), Progress(name, output / log_file(name), verbose, dataset.originals)
        try:
            if shelf.replacement.unfinished:
                with shelf.claimed(progress.say):
                    progress.say("the files of a killed run were moved into place", detail=True)
            _add(plan, ledger, shelf.readable(), settings, progress)
        except Exception as error:
            report_failure(shelf, progress, error)
            if not isinstance(error, AbsentContentError | NewerFormatError):
                shelf.set_aside()
            plan.failed.append(name)
    return plan


def _add(plan: Plan, ledger: Ledger, stored: Stored | None, settings: Settings, progress: Progress) -> None:
    dataset, name = ledger.dataset, progress.participant
    visits = dataset.visits(name, progress.say, stored)
    if not visits:
        progress.say(NO_SCAN)
        plan.skipped.append(name)
        shelf = Shelf(ledger.output, name)
        shelf.note_failure(None)
        if stored and ledger.standing(name).status != "current":
            shelf.set_aside()
        return
    headers, errors = usable_headers(visits)
    visit_gradients(settings.gradient_coefficients, dataset.root, visits)
    job = job_for(ledger, visits, settings, progress)
    # Results that rest on a scan are worth more than new ones without it.
    used = {scan for own in stored.record.runs.values() for scan in own} if stored else set()
    for scan, error in errors.items():
        if isinstance(error, AbsentContentError) and scan.name in used:
            raise error
    if needed := job.to_measure(stored):
        plan.jobs.append(job := replace(job, settings=needed))
        plan.shapes[job] = [each.shape for each in headers]
    else:
        plan.done.append(job)


def _check_selection(ledger: Ledger, participants: Sequence[str]) -> None:
    """Refuse a selection without a scan, or one that splits people by session, before anything is written."""
    dataset, most = ledger.dataset, 0
    wanted = [name for name in participants if not dataset.is_excluded(name)]
    for name in wanted:
        try:
            most = max(most, len(dataset.chosen(name, dataset.scans(name))))
        except (InputError, OSError):  # planning reports it, as this participant's failure
            return
        if most > 1:
            return
    if wanted and not most:
        raise SelectionError(f"No T1w scan in {dataset.root} is selected. Check the labels and the filter file.")
    unsplit = replace(dataset, sessions=(), filters={k: v for k, v in dataset.filters.items() if k != "session"})
    if any(len(unsplit.scans(name)) > len(dataset.scans(name)) for name in wanted):
        raise SelectionError(f"Nobody who is selected in {dataset.root} has two visits. {ALL_SESSIONS}")


def usable_headers(visits: Sequence[Visit]) -> tuple[list[Header], dict[Path, InputError]]:
    """Those that can be read, and what is wrong with the other scans. Two visits need one, as does a lone one."""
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
