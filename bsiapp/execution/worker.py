"""One participant's job, and the process that it can run in, so that a crash takes nobody else."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from ..bids.tsv import table_text
from ..common.errors import InputError
from ..common.progress import Progress
from ..common.settings import Settings
from ..derivatives.provenance import describe_run, describe_visits
from ..images.anatomy.atlas import Atlas
from ..images.writing.standard import yearly_map_path
from ..study.tables.visit import Visit
from . import state
from .resources import limit_threads, reuse_memory

_REPORTED = 3  # the exit status of a worker that has said why it failed


@dataclass(frozen=True, eq=False)
class Job:
    bids_dir: Path
    visits: Sequence[Visit]
    output: Path
    settings: Settings
    progress: Progress
    fingerprint: str
    checksums: Mapping[Path, str | None]
    library: Sequence[Atlas] = ()
    work_dir: Path | None = None

    def run(self) -> bool:
        """Measure the participant in this process, and say whether that worked."""
        participant = self.progress.participant
        try:
            with state.claim(self.output, participant, self.progress.say):
                if not state.is_done(self.output, participant, self.fingerprint):
                    state.withdraw(self.output, participant)
                    self._measure()
                elif not state.is_done(self.output, participant, self.fingerprint, state.timing(self.visits)):
                    self._retime()
        except Exception as error:
            report_failure(self.progress, error)
            return False
        return True

    def _measure(self) -> None:
        from ..images.pipeline.run import run_participant
        from ..images.pipeline.scan_cache import ScanCache

        progress = self.progress
        progress.say(f"measuring {len(self.visits)} visits", detail=progress.live)
        cache = ScanCache(self.work_dir, self.checksums) if self.work_dir else None
        table, files = run_participant(self.bids_dir, self.visits, self.settings, progress, self.library, cache)
        with progress.stage("writing"):
            record = describe_run(self.bids_dir, self.visits, self.checksums, self.settings, progress.seconds)
            digests = {"Fingerprint": self.fingerprint, "Timing": state.timing(self.visits)}
            files.publish(self.output, table_text(table), record | digests)
        progress.say("done", detail=True)

    def _retime(self) -> None:
        from ..images.pipeline.retiming import retime_participant

        self.progress.say("only the times have changed, so no image is measured again")
        table, files = retime_participant(self.output, self.visits, self.settings, self.progress)
        record = {"Visits": describe_visits(self.bids_dir, self.visits, self.checksums)}
        yearly = yearly_map_path(Path(), files.participant)
        stale = [yearly, yearly.with_name(yearly.name.replace(".nii.gz", ".json"))]
        files.amend(self.output, table_text(table), record | {"Timing": state.timing(self.visits)}, stale)

    def run_apart(self, threads: int) -> bool:
        """`run` in a process of its own."""
        # The worker must import this very bsiapp, and nothing from the folder that it starts in.
        script = "import sys; sys.path[:] = sys.argv[1:]; from bsiapp.execution.worker import serve; serve()"
        orders = pickle.dumps((self, threads, sys.argv, os.getpid()))
        status = subprocess.run([sys.executable, "-P", "-c", script, *sys.path], input=orders).returncode
        if status not in (0, _REPORTED):
            cause = f"was killed ({signal.strsignal(-status)})" if status < 0 else f"ended with status {status}"
            self.progress.say(f"failed: its process {cause}. If memory ran out, ask for more or lower --n-cpus.")
        return status == 0


def report_failure(progress: Progress, error: Exception) -> None:
    if isinstance(error, InputError | OSError):
        progress.say(f"failed: {error}")
    elif isinstance(error, MemoryError):
        progress.say("failed: memory ran out. Ask for more, or lower --n-cpus.")
    else:
        progress.say(f"failed on a fault in bsiapp: {error!r}")
    progress.say("".join(traceback.format_exception(error)), detail=True)


def serve() -> None:
    """The worker's side of `Job.run_apart`."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    reuse_memory()
    job, threads, sys.argv, parent = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    limit_threads(threads)
    sys.exit(0 if job.run() else _REPORTED)


def _end_with(parent: int) -> None:
    """An orphan would go on writing after the user has killed the run."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os.kill(os.getpid(), signal.SIGKILL)
