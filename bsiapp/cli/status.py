"""From errors to messages and exit statuses."""

import re
import shlex
import sys
from collections.abc import Callable
from pathlib import Path

from ..common.errors import DatasetError, InputError, SelectionError, UsageError
from ..record.standing import BIDS_DIR, OUTPUT_DIR

_EXIT_STATUS = {UsageError: 2, DatasetError: 16, SelectionError: 18, InputError: 1, OSError: 1}


def with_folders(text: str, bids_dir: Path | None, output: Path | None) -> str:
    """A message whose commands can be pasted."""
    folders = {name: shlex.quote(str(path)) for name, path in ((BIDS_DIR, bids_dir), (OUTPUT_DIR, output)) if path}
    return re.sub(f"(?<=[ ])({BIDS_DIR}|{OUTPUT_DIR})(?=[ /])", lambda word: folders.get(word[0], word[0]), text)


def with_exit_status(work: Callable[[], int], bids_dir: Path | None = None, output: Path | None = None) -> int:
    """Run `work`, and turn the errors that a user can act on into a message and a status."""
    try:
        return work()
    except tuple(_EXIT_STATUS) as error:
        print(f"bsiapp: error: {with_folders(str(error), bids_dir, output)}", file=sys.stderr)
        return next(status for kind, status in _EXIT_STATUS.items() if isinstance(error, kind))
    except KeyboardInterrupt:
        print("bsiapp: interrupted", file=sys.stderr)
        return 130
