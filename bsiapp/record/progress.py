"""Progress: each stage as a live line on a terminal, and as a plain line in the participant's log."""

import re
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from datetime import datetime
from pathlib import Path

from rich.console import Console
from rich.text import Text

from ..bids.sharing import private, shareable


class Progress:
    """Times one participant's stages, and says what is happening. Without a log file it is silent.

    The terminal names a scan by the user's own file, where it has such an original.
    """

    def __init__(
        self, participant: str, log_file: Path | None, verbose: int = 0, originals: Mapping[str, Path] | None = None
    ) -> None:
        self._originals = {name: path for name, path in (originals or {}).items() if name.startswith(f"{participant}_")}
        self.participant = participant
        self.seconds: dict[str, float] = {}
        self._log_file = log_file
        self._verbose = verbose > 0
        self.live = log_file is not None and sys.stderr.isatty()

    def say(self, message: str, detail: bool = False) -> None:
        """Log `message`, and show it unless it is a `detail` that wasn't asked for."""
        if self._log_file is None:
            return
        if self._verbose or not detail:
            shown = message
            for name, path in self._originals.items():
                shown = re.sub(rf"(/[^:]*?/anat/)?{re.escape(name)}", private(path).replace("\\", r"\\"), shown)
            print(f"{self.participant}: {shown}\n", end="", file=sys.stderr, flush=True)  # one write: jobs share it
        with suppress(OSError):  # a full disk is reported by the write that matters
            self._log_file.parent.mkdir(exist_ok=True)
            with self._log_file.open("a", encoding="utf-8") as log:
                log.write(f"{datetime.now():%H:%M:%S} {shareable(message)}\n")

    @contextmanager
    def stage(self, name: str, aside: bool = False) -> Iterator[None]:
        """One that runs `aside` from the others has no live line."""
        self.say(name, detail=True)
        label = Text(f"{self.participant}: {name}")
        spinner: AbstractContextManager[object] = (
            Console(stderr=True).status(label) if self.live and not aside else nullcontext()
        )
        start = time.perf_counter()
        with spinner:
            yield
        elapsed = time.perf_counter() - start
        self.seconds[name] = round(self.seconds.get(name, 0) + elapsed, 2)
        self.say(f"{name} took {elapsed:.1f} s", detail=True)


class Countdown:
    """Says how many participants are done, and the time left. Their `sizes` are in proportion to their work."""

    def __init__(self, sizes: Sequence[int], workers: int) -> None:
        self._sizes, self._workers, self._lock = sizes, workers, threading.Lock()
        self._done: list[int] = []
        self._seconds, self._start = 0.0, time.monotonic()

    @contextmanager
    def one(self, size: int) -> Iterator[None]:
        start = time.monotonic()
        yield
        with self._lock:
            now = time.monotonic()
            self._seconds += now - start
            self._done.append(size)
            whole = self._seconds / sum(self._done) * sum(self._sizes) / self._workers
            left = f"; {_duration(whole - (now - self._start))} left" if len(self._done) < len(self._sizes) else ""
            print(f"{len(self._done)} of {len(self._sizes)} done{left}\n", end="", file=sys.stderr, flush=True)


def _duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    return (
        "under a minute" if minutes < 1 else f"about {minutes} min" if minutes < 120 else f"about {minutes / 60:.0f} h"
    )
