"""Running each level, and saying how it went."""

import io
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ..bids.tsv import table_text
from ..common.settings import Settings
from ..dataset.finding import Dataset
from ..record.store import read_changes, read_summaries
from .terminal import print_group, print_methods, print_summaries

if TYPE_CHECKING:
    from ..study.group.settings import GroupSettings


def print_plan(dataset: Dataset, participants: Sequence[str], settings: Settings, group_column: str | None) -> int:
    from ..execution.dry_run import dry_run

    table, lines = dry_run(dataset, participants, settings, group_column)
    if isinstance(sys.stdout, io.TextIOWrapper):  # the table is UTF-8, whatever the locale
        sys.stdout.reconfigure(encoding="utf-8")
    print(table_text(table), end="")
    for line in lines:
        print(f"bsiapp: {line}", file=sys.stderr)
    return 0


def participant_level(
    dataset: Dataset,
    participants: Sequence[str],
    output: Path,
    settings: Settings,
    n_cpus: int,
    verbose: int,
    work_dir: Path | None,
    gigabytes: float | None,
) -> int:
    from ..execution.batch import run_participants

    outcome = run_participants(dataset, participants, output, settings, n_cpus, verbose, work_dir, gigabytes)
    if outcome.finished:
        print_summaries(read_summaries(output, outcome.finished), output)
    if outcome.finished and verbose:
        print_methods(read_changes(output, outcome.finished))
    if outcome.up_to_date:
        print(f"Up to date already: {', '.join(outcome.up_to_date)}")
    if outcome.skipped:
        print(f"Skipped, with fewer than two visits: {', '.join(outcome.skipped)}")
    if outcome.failed:
        print(f"Failed: {', '.join(outcome.failed)}. The logs are in {output / 'logs'}.", file=sys.stderr)
    return 1 if outcome.failed else 0


def group_level(dataset: Dataset, output: Path, settings: "GroupSettings") -> int:
    from threadpoolctl import threadpool_limits

    from ..study.group.run import run_group

    with threadpool_limits(1):
        tables, notes = run_group(dataset, output, settings)
    for note in notes:
        print(f"bsiapp: {note}", file=sys.stderr)
    print_group(tables, output / "group.html")
    return 0
