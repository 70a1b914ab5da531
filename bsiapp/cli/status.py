"""From errors to messages and exit statuses."""

import sys
from collections.abc import Callable

from ..common.errors import DatasetError, InputError, SelectionError, UsageError

_EXIT_STATUS = {UsageError: 2, DatasetError: 16, SelectionError: 18, InputError: 1, OSError: 1}


def with_exit_status(work: Callable[[], int]) -> int:
    """Run `work`, and turn the errors that a user can act on into a message and a status."""
    try:
        return work()
    except tuple(_EXIT_STATUS) as error:
        print(f"bsiapp: error: {error}", file=sys.stderr)
        return next(status for kind, status in _EXIT_STATUS.items() if isinstance(error, kind))
    except KeyboardInterrupt:
        print("bsiapp: interrupted", file=sys.stderr)
        return 130
