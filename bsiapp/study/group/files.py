"""The group's files. They take the old ones' place all together, or not at all."""

import re
import shutil
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from bsiapp.bids.paths import json_text
from bsiapp.bids.replacement import Content, Replacement, locked
from bsiapp.bids.tables import table_parts
from bsiapp.common.errors import UsageError
from bsiapp.record.layout import CUTS, FIGURES, REVIEW, REVIEW_KEY, log_file

from ..report.review_page import RESULTS
from .cuts import CUT_FILE, REVISIONS, Basis, cuts_in, revisions, same_tables
from .review import PICTURES

_BESIDE = ("group.html", "review.html", REVIEW)
_NOT_ALWAYS_WRITTEN = "|".join(
    [*map(re.escape, (FIGURES, Path(RESULTS).name, REVISIONS)), r"space-.*_statmap\..*", r"\..*\.partial"]
)


def write_group(
    output: Path,
    files: Iterable[tuple[str, Content]],
    page: Callable[[Sequence[str], bool], str],
    basis: Callable[[], Basis],
    cut: str | None,
) -> list[str]:
    """Write the `files`, and the `page`, given further notes and whether it is frozen. Return those notes."""

    def waiting() -> None:
        print("bsiapp: waiting for another run of the group level", file=sys.stderr)

    with locked(output / log_file("group"), waiting), Replacement(output, ".group.partial") as new:
        for name, content in files:
            new.write(name, content)
        folder, cuts, notes = new.path("group"), cuts_in(output), []
        now = basis() if cuts or cut else {}
        for last in cuts[-1:]:
            new.write(f"group/{REVISIONS}", table_parts(table := revisions(last, folder, now)))
            notes.append(f"{len(table):,} numbers differ from the cut {last.folder.name}. They are in {REVISIONS}.")
        frozen = []
        if cut and (output / CUTS / cut).exists():  # repeating a command is no mistake
            if not any(each.folder.name == cut and same_tables(each, folder) for each in cuts):
                raise UsageError(f"The cut {cut} is frozen, with other results. Give --cut another name.")
        elif cut:
            frozen.append(place := f"{CUTS}/{cut}")
            notes.append(f"These results are frozen as the cut {cut}, in {place}.")
            for path in [path for path in folder.rglob("*.*") if path != new.path(RESULTS)]:
                new.write(f"{place}/group/{path.relative_to(folder).as_posix()}", path.read_bytes())
            new.write(f"{place}/group.html", page(notes, True))
            new.write(f"{place}/{CUT_FILE}", json_text({"Number": cuts[-1].number + 1 if cuts else 1, "Basis": now}))
        new.write("group.html", page(notes, False))
        _carry_over(output / "group", folder, _NOT_ALWAYS_WRITTEN)
        _carry_over(output / REVIEW, new.path(REVIEW), rf"{PICTURES}|index\.html")
        written = [name for name in (REVIEW_KEY, *_BESIDE) if new.path(name).exists()]
        new.commit(dict.fromkeys([*_BESIDE, "group"]), ["group", *written, *frozen])
    return notes


def _carry_over(old: Path, new: Path, ours: str) -> None:
    """Whatever the user has put there stays."""
    for path in old.iterdir() if old.is_dir() else ():
        if not (new / path.name).exists() and not re.fullmatch(ours, path.name):
            new.mkdir(exist_ok=True)
            if path.is_dir() and not path.is_symlink():
                shutil.copytree(path, new / path.name, symlinks=True)
            else:
                shutil.copy2(path, new / path.name, follow_symlinks=False)
