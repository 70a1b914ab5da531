"""What is written into the output may be shared, so it tells neither where the data lie nor when they were taken."""

import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import TextIO

_OPEN, _CLOSE = "\N{LEFT DOUBLE QUOTATION MARK}", "\N{RIGHT DOUBLE QUOTATION MARK}"
_ROOT = re.compile(r"""(?<![^\s'"(=\[])/(?=[^\s/][^/\n]*/)""")
# Messages quote the cell that they can't read. One with so many digits may be a date.
_QUOTED_CELL = re.compile(r"(?<![^\s(])'(?![^']*sub-)(?:[^'\d\n]*\d){3}[^'\n]*'(?!\w)")


def private(text: object) -> str:
    """In the quotation marks of what only the terminal may show, such as a file that is named after a patient."""
    return f"{_OPEN}{str(text).replace(_CLOSE, '')}{_CLOSE}"


def shareable(text: str) -> str:
    """A message without what is `private` or a quoted date, and with each path cut to its participant's folder, or to
    its file's name.
    """
    text, at = re.sub(f"{_OPEN}[^{_CLOSE}]*{_CLOSE}", "\N{HORIZONTAL ELLIPSIS}", text), 0
    while root := _ROOT.search(text, at):
        start, folders = root.start(), list[str]()
        for name in text[root.end() :].partition("\n")[0].split("/")[:-1]:
            if re.search(r"\s", name) and not os.path.isdir("/".join(["", *folders, name])):  # noqa: PTH112
                break  # the path has ended, and the sentence goes on
            folders.append(name)
        hidden = max((n for n, name in enumerate(folders) if name.startswith("sub-")), default=len(folders))
        if hidden < len(folders) and not text.startswith("sub-", start + len("/".join(["", *folders, ""]))):
            hidden = len(folders)
        end = start + len("/".join(["", *folders[:hidden], ""])) if folders else start
        text, at = text[:start] + text[end:], start + 1
    return _QUOTED_CELL.sub("'\N{HORIZONTAL ELLIPSIS}'", text)


def nearby(target: Path, start: Path) -> str | None:
    """The way from the folder `start` to `target`, unless that would spell out where they lie."""
    target, start = target.resolve(), start.resolve()
    way = Path(os.path.relpath(target, start))
    beside = len(start.parts) > 2 and target.is_relative_to(start.parent)
    return way.as_posix() if beside or ".." not in way.parts or len({*way.parts} - {".."}) <= 1 else None


class _Shareable(io.TextIOBase):
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._stream.write(shareable(text))
        self._stream.flush()
        return len(text)


@contextmanager
def shareable_streams(output: Path | None) -> Iterator[None]:
    """What the terminal would show is `shareable` where it goes to a file in `output`, as a Slurm job's does."""
    with ExitStack() as stack:
        for number, stream, redirect in ((1, sys.stdout, redirect_stdout), (2, sys.stderr, redirect_stderr)):
            if output and Path(f"/proc/self/fd/{number}").resolve().is_relative_to(output.resolve()):
                stack.enter_context(redirect(_Shareable(stream)))
        yield
