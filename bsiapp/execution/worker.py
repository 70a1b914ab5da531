"""One participant's job, and the process that it can run in, so that a crash takes nobody else."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..bids.sharing import shareable_streams
from ..common.errors import InputError
from ..common.settings import Settings
from ..dataset.inputs import differences, other_making, portable
from ..record.model import Inputs, Record, Stored
from ..record.progress import Progress
from ..record.store import Shelf
from ..study.tables.visit import Visit
from .resources import limit_threads, reuse_memory

if TYPE_CHECKING:
    from ..images.anatomy.atlas import Atlas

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
    library: Sequence["Atlas"] = ()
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
        from .publishing import measure  # it brings the imaging libraries, which planning can do without

        try:
            with self.shelf.claimed(self.progress.say):
                stored = self.shelf.readable()
                if settings := self.to_measure(stored):
                    measure(self, settings, stored)
        except Exception as error:
            report_failure(self.shelf, self.progress, error)
            return False
        return True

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
