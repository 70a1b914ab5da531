"""Replacing many files, all together or not at all."""

import fcntl
import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from .paths import write_atomically

Content = str | bytes | Iterator[bytes] | Callable[[], bytes]
_Move = Sequence[str]  # from and to, under the root


class Replacement:
    """New files for `root`. They wait in its folder `stage`, so a full disk or a kill costs none of the old ones.

    Only renames are left then. They are listed before the first, so that the next run can finish them, and all old
    files go before a new one comes, so that the two are never seen together.
    """

    def __init__(self, root: Path, stage: str) -> None:
        self._root, self._stage = root, stage
        self._journal = root / stage / "moves.json"

    def __enter__(self) -> "Replacement":
        self.finish()
        return self

    def __exit__(self, *_: object) -> None:
        if not self.unfinished:
            shutil.rmtree(self._root / self._stage, ignore_errors=True)

    @property
    def unfinished(self) -> bool:
        return self._journal.exists()

    def path(self, name: str) -> Path:
        """Where the new file or folder `name` waits."""
        return self._root / self._stage / "new" / name

    def write(self, name: str, content: Content) -> None:
        write_atomically(self.path(name), content() if callable(content) else content)

    def commit(self, outgoing: Mapping[str, str | None], incoming: Sequence[str]) -> None:
        """Move each of the `outgoing` to its new name, or else away; and then the `incoming` into place, in order."""
        leaving = [name for name in dict.fromkeys([*outgoing, *incoming]) if os.path.lexists(self._root / name)]
        old = [(name, outgoing.get(name) or f"{self._stage}/old/{n}") for n, name in enumerate(leaving)]
        new = [(f"{self._stage}/new/{name}", name) for name in incoming]
        write_atomically(self._journal, json.dumps([old, new]))
        done: list[_Move] = []
        try:
            for move in [*old, *new]:
                self._move(*move)
                done.append(move)
        except OSError:
            for source, target in reversed(done):
                self._move(target, source)
            self._journal.unlink()
            raise
        self._journal.unlink()
        for folder in {(self._root / name).parent for name in leaving}:
            with suppress(OSError):  # it isn't empty
                os.removedirs(folder)

    def finish(self) -> None:
        """Complete what a killed run had begun to move, and clear what it had only begun to write."""
        if self.unfinished:
            old, new = json.loads(self._journal.read_bytes())
            for source, target in [*old, *new]:
                if os.path.lexists(self._root / source) and not os.path.lexists(self._root / target):
                    self._move(source, target)
            self._journal.unlink()
        shutil.rmtree(self._root / self._stage, ignore_errors=True)

    def _move(self, source: str, target: str) -> None:
        (self._root / target).parent.mkdir(parents=True, exist_ok=True)
        (self._root / source).rename(self._root / target)


@contextmanager
def locked(log: Path, waiting: Callable[[], None]) -> Iterator[None]:
    """Keep other jobs out, by a lock on their `log`. It dies with its job."""
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            waiting()
            fcntl.flock(lock, fcntl.LOCK_EX)
        except OSError:  # some cluster file systems have no locks
            pass
        yield
