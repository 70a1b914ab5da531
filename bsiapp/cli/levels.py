"""Running each level, and saying how it went."""

import argparse
import io
import sys
from collections.abc import Sequence

from ..bids.tables import table_text
from ..common.settings import Settings
from ..dataset.finding import Dataset
from ..dataset.ledger import Ledger
from ..study.group.settings import GroupSettings
from ..study.results.view import summaries
from .status import with_folders
from .terminal import print_group, print_methods, print_summaries


def print_plan(dataset: Dataset, options: argparse.Namespace, settings: Settings) -> int:
    from ..execution.dry_run import dry_run

    table, lines = dry_run(
        Ledger(dataset, options.output_dir), options.participant_label, settings, options.group_column, options.blind
    )
    if isinstance(sys.stdout, io.TextIOWrapper):  # the table is UTF-8, whatever the locale
        sys.stdout.reconfigure(encoding="utf-8")
    print(table_text(table), end="")
    for line in lines:
        print(f"bsiapp: {line}", file=sys.stderr)
    return 0


def participant_level(dataset: Dataset, options: argparse.Namespace, settings: Settings, n_cpus: int) -> int:
    from ..execution.batch import run_participants
    from ..execution.planning import plan_jobs

    output = options.output_dir
    ledger = Ledger(dataset, output)
    plan = plan_jobs(ledger, dataset.participants(options.participant_label), settings, options.verbose)
    named = GroupSettings(
        group_column=options.group_column,
        covariates=options.covariates or (),
        scanner_column=options.scanner_column,
        associations=options.associations or (),
        site_column=options.site_column,
        blind=options.blind,
    )
    dataset.given.remember(output, dataset.tables, named.columns, options.blind)
    memory = min(filter(None, [options.mem_gb, options.mem_mb and options.mem_mb / 1000]), default=None)
    outcome = run_participants(ledger, plan, n_cpus, options.work_dir, memory)
    _print_notes(outcome.notes, options)
    if outcome.results:
        print_summaries(summaries(outcome.results), output)
    if outcome.results and options.verbose:
        print_methods(outcome.results)
    if outcome.up_to_date:
        print(f"Up to date already: {', '.join(outcome.up_to_date)}")
    if outcome.skipped:
        print(f"Skipped, without a scan: {', '.join(outcome.skipped)}")
    if outcome.failed:
        print(f"Failed: {', '.join(outcome.failed)}. The logs are in {output / 'logs'}.", file=sys.stderr)
    return 1 if outcome.failed else 0


def group_level(dataset: Dataset, options: argparse.Namespace, settings: GroupSettings, n_cpus: int) -> int:
    from threadpoolctl import threadpool_limits

    from ..study.group.run import run_group

    output = options.output_dir
    standings, of_output = Ledger(dataset, output).standings(settings.participant_labels, n_cpus)
    with threadpool_limits(1):
        answer, notes = run_group(dataset.root, standings, dataset.given, output, settings, of_output)
    _print_notes(notes, options)
    excluded = answer.tables["excluded"]
    reasons = [with_folders(each, options.bids_dir, output) for each in excluded["reason"]]
    print_group(answer, excluded.assign(reason=reasons), output / "group.html")
    return 0


def _print_notes(notes: Sequence[str], options: argparse.Namespace) -> None:
    for note in notes:
        print(f"bsiapp: {with_folders(note, options.bids_dir, options.output_dir)}", file=sys.stderr)
