"""Running many participants, so that one's failure is only its own."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

from ..bids.paths import write_atomically
from ..common.errors import InputError
from ..common.labels import LABELS
from ..dataset.ledger import Ledger
from ..images.imaging.scratch import free_scratch_gigabytes
from ..images.pipeline.library import load_library
from ..record.layout import log_file
from ..record.model import Observation, Stored
from ..record.progress import Countdown, Progress
from ..record.store import Shelf
from ..study.report.imaging_text import study_text
from ..study.report.prose import Prose
from ..study.results.view import Results, current_results
from ..study.tables.session_labels import natural_key
from .needs import HEADROOM
from .planning import Plan
from .publishing import is_shown, show
from .resources import available_gigabytes
from .worker import Job, report_failure


@dataclass(frozen=True)
class Outcome:
    """The results that there are now; the participants that had them already; the others; and notes on the output."""

    results: list[Results]
    up_to_date: list[str]
    skipped: list[str]
    failed: list[str]
    notes: list[str]


def run_participants(
    ledger: Ledger,
    plan: Plan,
    n_cpus: int,
    work_dir: Path | None = None,
    gigabytes: float | None = None,
) -> Outcome:
    """Run the plan's jobs, as many at once as `n_cpus` and `gigabytes` allow, and bring all tables up to date."""
    folder = next((job.settings.atlas_library for job in plan.jobs), None)
    structures = tuple(name for name in LABELS if any(name in job.settings.region_names for job in plan.jobs))
    library = load_library(Path(folder), structures) if folder and structures else ()
    plan.jobs = [replace(job, library=library, work_dir=work_dir) for job in plan.jobs]
    worked = dict(zip(plan.jobs, _run(plan, n_cpus, gigabytes), strict=True))
    failed = plan.failed + [job.progress.participant for job in plan.jobs if not worked[job]]
    (copies, notes), results, up_to_date = ledger.survey(), dict[str, Results](), []
    for job in [*plan.done, *filter(worked.get, plan.jobs)]:
        name = job.progress.participant
        try:
            stored, results[name] = results_of(job, copies)
            if not is_shown(job.shelf, stored, results[name]):
                show(job.shelf, stored, results[name], job.progress)
            elif job not in worked:
                up_to_date.append(name)
        except Exception as error:
            report_failure(job.shelf, job.progress, error)
            failed.append(name)
    if copies.keys() & results.keys():
        _show_copies(ledger, {name: own for name, own in copies.items() if name not in results})
    finished = [results[name] for name in sorted(results.keys() - failed, key=natural_key)]
    for name, text in Prose(study_text(finished, summary=True)).files.items() if finished else ():
        write_atomically(ledger.output / "logs" / name, text)
    return Outcome(finished, up_to_date, plan.skipped, failed, notes)


def results_of(job: Job, copies: Mapping[str, Sequence[Observation]]) -> tuple[Stored, Results]:
    """Of a job that is done."""
    if not (stored := job.shelf.read()) or job.outdates(stored):
        raise InputError("another job has measured it otherwise in the meantime. Run one command at a time.")
    return stored, Results.of(job.restated(stored.record), job.visits, copies.get(job.progress.participant, ()))


def _show_copies(ledger: Ledger, copies: Mapping[str, Sequence[Observation]]) -> None:
    """Those who were not selected fail too, if they share a scan with someone who was."""
    standings = {name: replace(ledger.standing(name), copies=own) for name, own in copies.items()}
    for name, results in current_results(standings, ledger.dataset.schedule)[0].items():
        shelf, stored = Shelf(ledger.output, name), standings[name].stored
        if stored and not stored.private and shelf.is_whole(stored.record) and not is_shown(shelf, stored, results):
            show(shelf, stored, results, Progress(name, ledger.output / log_file(name)))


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
