"""How a participant's record stands against the dataset, and the command that mends it."""

import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from ..common.settings import PATHS, Settings
from .layout import failure_file, log_file, page_file
from .model import ELSEWHERE, Observation, Record, Stored

Status = Literal["new", "current", "stale", "failed", "withdrawn"]
# They stand for the user's folders in the output's files. The terminal gets the real ones.
BIDS_DIR, OUTPUT_DIR = "BIDS_DIR", "OUTPUT_DIR"
NO_SCAN = "skipped: it has no T1w scan"
ALL_SESSIONS = (
    "To measure change, bsiapp needs all of a person's sessions in one job. Split a study by participant and not by "
    "session, and check --session-label."
)


@dataclass(frozen=True, eq=False)
class Standing:
    """The `reason` is why it isn't current. A record is `checked` if the dataset has the scans that it names.

    `copies` are the findings of scans that are filed twice, and `unread` the scans whose content could not be compared.
    """

    status: Status
    reason: str = ""
    stored: Stored | None = None
    checked: bool = False
    copies: Sequence[Observation] = ()
    unread: Sequence[str] = ()


def measuring_command(participants: Sequence[str], record: Record | None) -> str:
    """With the options that the `record` was made with."""
    labels = [name.removeprefix("sub-") for name in participants]
    words = ["bsiapp", BIDS_DIR, OUTPUT_DIR, "participant", "--participant-label", *map(shlex.quote, labels)]
    return " ".join([*words, *(_options(record) if record and record.version else ())])


def erasing_command(participants: Sequence[str]) -> str:
    paths = (path for name in participants for path in (name, page_file(name), log_file(name), failure_file(name)))
    return "rm -rf " + " ".join(f"{OUTPUT_DIR}/{shlex.quote(path)}" for path in paths)


def _options(record: Record) -> Iterator[str]:
    for name, usual in vars(Settings()).items():
        flag, value = f"--{name.replace('_', '-')}", getattr(record.settings, name)
        if value == usual or name == "growing":
            continue
        if name in PATHS:
            yield f"{flag} {'' if value.startswith(ELSEWHERE) else f'{BIDS_DIR}/'}{shlex.quote(value)}"
        else:
            yield shlex.join([flag, *(() if value is True else value if isinstance(value, tuple) else [str(value)])])
    if record.inputs.sessions:
        yield shlex.join(["--session-label", *record.inputs.sessions])
    if record.inputs.filters:
        yield "--bids-filter-file FILE"
