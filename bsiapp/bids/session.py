"""A session, as the image wing knows it."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Session:
    """``ses-Y`` and its runs. `choice` says why these were taken, if there were other kinds of scan."""

    session: str
    scans: tuple[Path, ...]
    choice: str = field(default="", kw_only=True)
