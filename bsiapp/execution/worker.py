"""One participant's job, and the process that it can run in, so that a crash takes nobody else."""

import os
import pickle
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ..bids.replacement import Replacement
from ..bids.session import Session
from ..bids.sharing import shareable, shareable_streams
from ..common.errors import InputError
from ..common.libraries import library_versions
from ..common.settings import Settings
from ..dataset.inputs import differences, other_making, portable
from ..images.anatomy.atlas import Atlas
from ..record.copies import copy_findings, marks_of
from ..record.layout import visit_map_file
from ..record.model import Inputs, Record, Stored
from ..record.progress import Progress
from ..record.revision import reproduces, with_revision
from ..record.store import Shelf
from ..study.participant import participant_files, say_findings, shown
from ..study.results.view import Results
from ..study.tables.visit import Visit
from .resources import limit_threads, reuse_memory

_REPORTED = 3  # the exit status of a worker that has said why it failed


@dataclass(frozen=True, eq=False)
class Job:
    """To have these `visits`, which are these `inputs`, measured with at least these `settings`."""

    bids_dir: Path
    visits: Sequence[Visit]
    shelf: Shelf
    settings: Settings
    inputs: Inputs
    progress: Progress
    library: Sequence[Atlas] = ()
    work_dir: Path | None = None

    def outdates(self, stored: Stored) -> list[str]:
        """Why the `stored` results can't be combined with this job's."""
        return differences(stored.record.inputs, self.inputs) + other_making(stored.record, self.settings)

    def to_measure(self, stored: Stored | None) -> Settings | None:
        """None if the `stored` results have it all. Where they still hold, they are measured again with the new."""
        if not stored or self.outdates(stored):
            return self.settings
        record = stored.record
        done = record.settings.covers(self.settings) and self.shelf.is_whole(record)
        return None if done else self.settings.joined(record.settings)

    def restated(self, record: Record) -> Record:
        """With the selection and the paths of this job, which the group level will check it by."""
        return replace(
            record, inputs=self.inputs, settings=portable(self.settings.joined(record.settings), self.bids_dir)
        )

    def run(self) -> bool:
        """Measure the participant in this process, and say whether that worked."""
        try:
            with self.shelf.claimed(self.progress.say):
                stored = self.shelf.readable()
                if settings := self.to_measure(stored):
                    self._measure(settings, stored)
        except Exception as error:
            report_failure(self.shelf, self.progress, error)
            return False
        return True

    def _measure(self, settings: Settings, stored: Stored | None) -> None:
        from ..images.imaging.parallel import together
        from ..images.pipeline.run import run_participant
        from ..images.pipeline.scan_cache import ScanCache

        progress, shelf, name = self.progress, self.shelf, self.shelf.participant
        if stored and differences(stored.record.inputs, self.inputs):
            shelf.set_aside()
        progress.say(f"measuring {len(self.visits)} visits", detail=progress.live)
        checksums = {self.bids_dir / each.path: each.sha256 for own in self.inputs.scans.values() for each in own}
        cache = ScanCache(self.work_dir, checksums) if self.work_dir else None
        sessions = [Session(visit.session, visit.scans, choice=visit.choice) for visit in self.visits]
        record, files = run_participant(self.bids_dir, sessions, settings, progress, self.library, cache)
        run = {"Command": _command(), "Libraries": library_versions(), "StageSeconds": dict(progress.seconds)}
        findings = [replace(each, reason=shareable(each.reason)) for each in record.findings]
        record = replace(self.restated(record), run=run, findings=findings)
        earlier = None if stored and not stored.private and reproduces(record, stored.record) else shelf.next_earlier()
        if stored:
            record = with_revision(record, stored.record, self.outdates(stored), earlier)
        results = Results.of(record, self.visits, copy_findings(marks_of(record)).get(name, ()))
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

    def run_apart(self, threads: int) -> bool:
        """`run` in a process of its own."""
        # The worker must import this very bsiapp, and nothing from the folder that it starts in.
        script = "import sys; sys.path[:] = sys.argv[1:]; from bsiapp.execution.worker import serve; serve()"
        orders = pickle.dumps((self, threads, sys.argv, os.getpid()))
        status = subprocess.run([sys.executable, "-P", "-c", script, *sys.path], input=orders).returncode
        if status not in (0, _REPORTED):
            cause = f"was killed ({signal.strsignal(-status)})" if status < 0 else f"ended with status {status}"
            advice = "If memory ran out, ask for more or lower --n-cpus."
            report_failure(self.shelf, self.progress, OSError(f"its process {cause}. {advice}"))
        return status == 0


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
    """Of each path, only its last name."""
    return shlex.join(re.sub(r"^(--[\w-]+=)?.*/(?=.)", r"\1", word) for word in sys.argv)


def report_failure(shelf: Shelf, progress: Progress, error: Exception) -> None:
    if isinstance(error, InputError | OSError):
        said = f"failed: {error}"
    elif isinstance(error, MemoryError):
        said = "failed: memory ran out. Ask for more, or lower --n-cpus."
    else:
        said = f"failed on a fault in bsiapp: {error!r}"
    progress.say(said)
    progress.say("".join(traceback.format_exception(error)), detail=True)
    shelf.note_failure(said)


def serve() -> None:
    """The worker's side of `Job.run_apart`."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    reuse_memory()
    job, threads, sys.argv, parent = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    limit_threads(threads)
    with shareable_streams(job.shelf.output):
        worked = job.run()
    sys.exit(0 if worked else _REPORTED)


def _end_with(parent: int) -> None:
    """An orphan would go on writing after the user has killed the run."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os.kill(os.getpid(), signal.SIGKILL)
