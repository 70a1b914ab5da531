"""From scans to a record, and from a record to its tables and page, in the participant's folder."""

import re
import shlex
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ..bids.replacement import Replacement
from ..bids.session import Session
from ..common.libraries import library_versions
from ..common.settings import Settings
from ..dataset.inputs import differences
from ..images.imaging.parallel import together
from ..images.pipeline import run as pipeline
from ..images.pipeline.loading import ScanCache
from ..record.copies import copy_findings, marks_of
from ..record.layout import visit_map_file
from ..record.model import Stored
from ..record.progress import Progress
from ..record.store import Shelf, reproduces, with_revision
from ..study.participant import participant_files, say_findings, shown
from ..study.results.view import Results

if TYPE_CHECKING:
    from .worker import Job


def measure(job: "Job", settings: Settings, stored: Stored | None) -> None:
    """Put a new record and its views in place of the `stored` ones. The caller has claimed the participant."""
    progress, shelf, name = job.progress, job.shelf, job.shelf.participant
    if stored and differences(stored.record.inputs, job.inputs):
        shelf.set_aside()
    progress.say(f"measuring {len(job.visits)} visit{'s' * (len(job.visits) > 1)}", detail=progress.live)
    checksums = {job.bids_dir / each.path: each.sha256 for own in job.inputs.scans.values() for each in own}
    cache = ScanCache(job.work_dir, checksums) if job.work_dir else None
    sessions = [Session(visit.session, visit.scans, choice=visit.choice) for visit in job.visits]
    record, files = pipeline.run_participant(job.bids_dir, sessions, settings, progress, job.library, cache)
    run = {"Command": _command(), "Libraries": library_versions(), "StageSeconds": dict(progress.seconds)}
    record = replace(job.restated(record), run=run)
    earlier = None if stored and not stored.private and reproduces(record, stored.record) else shelf.next_earlier()
    if stored:
        record = with_revision(record, stored.record, job.outdates(stored), earlier)
    results = Results.of(record, job.visits, copy_findings(marks_of(record)).get(name, ()))
    with progress.stage("writing"), shelf.replacement as new:
        # The page and the yearly map are made from the small files, while the large ones are written.
        small = {each.file for each in record.pictures} | {visit_map_file(name, each) for each in record.runs}
        writes = {path: partial(new.write, path, content) for path, content in files.contents.items()}
        together(*(write for path, write in writes.items() if path in small))
        large = (write for path, write in writes.items() if path not in small)
        views = together(partial(_write_views, results, new.path, new), *large)[0]
        shelf.commit(new, [*files.contents, *views], (), earlier)
    say_findings(results, progress)
    progress.say("done", detail=True)


def _write_views(results: Results, place: Callable[[str], Path], new: Replacement) -> list[str]:
    files = participant_files(results, place)
    for name, content in files.contents.items():
        new.write(name, content)
    return list(files.contents)


def is_shown(shelf: Shelf, stored: Stored, results: Results) -> bool:
    """Whether the tables and the page in the output are those of these `results`."""
    whole = all((shelf.output / name).exists() for name in shelf.files())
    return whole and not stored.outdated and stored.shows == shown(results)


def show(shelf: Shelf, stored: Stored, results: Results, progress: Progress) -> None:
    """Write the tables and the page of the `stored` record again."""
    with shelf.claimed(progress.say), shelf.replacement as new:
        if (now := shelf.read()) and now.record.run == stored.record.run:  # or another job has measured it since
            progress.say("its tables and report are made again from its record, and no image is measured")
            shelf.commit(new, _write_views(results, shelf.output.joinpath, new), results.record.files, None)
            say_findings(results, progress)


def _command() -> str:
    """Of each path, only its last name; and not even that of what is often named after the patient."""
    words, flag = [], ""
    for word in sys.argv:
        name, sign, _ = word.partition("=")
        flag = name if word.startswith("--") else flag
        if flag in ("--scans", "--output") and word != flag:
            word = f"{flag}=..." if name == flag and sign else "..."
        words.append(re.sub(r"^(--[\w-]+=)?.*/(?=.)", r"\1", word))
    return shlex.join(words)
