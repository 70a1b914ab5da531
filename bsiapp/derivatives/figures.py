"""The pictures of a participant that the review page shows. They are files, so that it loads only those in view."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypeVar

FIGURES = "figures"
_Picture = TypeVar("_Picture")


def figure_names(participant: str, session: str, kinds: Mapping[str, Sequence[_Picture]]) -> dict[str, _Picture]:
    """Each picture by its file's name. A kind has one for each set of slices; the template's have no `session`."""
    owner = "_".join(filter(None, (participant, session)))
    return {f"{owner}_desc-{kind}{n}.jpg": each for kind, own in kinds.items() for n, each in enumerate(own, 1)}


def figures_in(folder: Path, participant: str) -> dict[str, dict[str, list[Path]]]:
    """By session and kind, as they were given to `figure_names`."""
    found: dict[str, dict[str, list[Path]]] = defaultdict(lambda: defaultdict(list))
    for path in sorted(folder.glob("*.jpg")):
        if parts := re.fullmatch(r"(?:_(.+))?_desc-([a-z]+)\d+", path.stem.removeprefix(participant)):
            found[parts[1] or ""][parts[2]].append(path)
    return {session: dict(kinds) for session, kinds in found.items()}
