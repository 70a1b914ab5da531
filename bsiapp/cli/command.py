"""From the command line to an exit status. The heavy imports wait until the options are known."""

import argparse
import io
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

from ..bids.paths import is_bids, json_text, make_writable_folder
from ..bids.sharing import shareable_streams
from ..common.errors import UsageError
from ..dataset.finding import Dataset
from ..execution.caches import use_caches
from ..execution.resources import available_cpus, limit_threads, reuse_memory, working_in
from ..record.layout import check_output
from ..study.tables.given import Given
from ..study.tables.session_labels import prefixed
from .arguments import LEVELS, VALUE_TYPES, build_parser, settings_from, with_hyphens
from .status import with_exit_status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run bsiapp with command-line `arguments` (default: the process's own) and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the locale can't show must not end the run
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = build_parser()
    try:
        options = parser.parse_intermixed_args(with_hyphens(sys.argv[1:] if arguments is None else arguments))
        options.analysis_level = LEVELS.get(options.analysis_level)
        if options.measures and not options.analysis_level and options.output_dir == Path("group"):
            options.output_dir, options.analysis_level = options.bids_dir, "group"
        if options.demo and options.bids_dir:
            parser.error("--demo takes no BIDS_DIR: it makes its own")
        if not (options.demo or options.analysis_level or options.brainlife or options.bids_exec_spec):
            parser.error("give BIDS_DIR, OUTPUT_DIR and the analysis level, or --demo DIR")
    except SystemExit as stop:
        return int(stop.code or 0)
    with shareable_streams(options.output_dir):
        return with_exit_status(lambda: _run(options), options.bids_dir, options.output_dir)


def _run(options: argparse.Namespace) -> int:
    if options.bids_exec_spec:
        from ..platforms.boutiques import descriptor

        print(json_text(descriptor(build_parser(), VALUE_TYPES)), end="")
        return 0
    if options.brainlife:
        from ..platforms.brainlife import run_brainlife

        return run_brainlife(options.brainlife, main)
    if options.dry_run:
        if options.demo or options.analysis_level != "participant":
            raise UsageError("--dry-run shows the participant level's plan. Give BIDS_DIR OUTPUT_DIR participant.")
        from .levels import print_plan

        dataset = _open(options)
        check_output(options.output_dir, dataset.root, create=False)
        return print_plan(dataset, options, settings_from(options))
    with working_in(options.work_dir, options.bids_dir) if options.work_dir else nullcontext():
        return _analyse(options)


def _analyse(options: argparse.Namespace) -> int:
    n_cpus, settings = options.n_cpus or available_cpus(), settings_from(options)
    if options.demo:
        make_writable_folder(options.demo, None)
        _prepare_process(options.demo, n_cpus)
        from .demo import run_demo

        return run_demo(options.demo, settings, n_cpus, options.verbose)

    if options.measures and options.analysis_level == "group" and not (options.slurm or options.slurm_print):
        return _run_group(_beside_measures(options), options, n_cpus)
    dataset = _open(options)
    check_output(options.output_dir, dataset.root)
    if options.slurm or options.slurm_print:
        use_caches(options.output_dir)
        from ..platforms.slurm import run_slurm

        return run_slurm(dataset, options, build_parser(), settings)
    if options.analysis_level == "group":
        return _run_group(dataset, options, n_cpus)
    _prepare_process(options.output_dir, n_cpus)
    from .levels import participant_level

    return participant_level(dataset, options, settings, n_cpus)


def _open(options: argparse.Namespace) -> Dataset:
    selection = options.session_label, options.bids_filter_file, not options.skip_bids_validator, options.session_order
    dataset = Dataset.open(
        options.bids_dir, *selection, options.visits, options.exclude, options.output_dir, options.missing_values or ()
    )
    for note in dataset.check_lists() if options.analysis_level == "participant" else ():
        print(f"bsiapp: {note}", file=sys.stderr)
    return dataset


def _prepare_process(output: Path, n_cpus: int) -> None:
    """The libraries read these settings as they are imported."""
    use_caches(output)
    reuse_memory()
    limit_threads(n_cpus)


def _beside_measures(options: argparse.Namespace) -> Dataset:
    """A table of measures needs no dataset, but uses what BIDS_DIR has of one."""
    root, chosen = options.bids_dir, (options.session_label, options.session_order)
    sessions, order = (tuple(prefixed("ses", label) for label in labels or ()) for labels in chosen)
    if root == options.output_dir:
        root = options.measures
    elif not root.exists():
        print(f"bsiapp: {root} doesn't exist, so groups and times come from --measures alone.", file=sys.stderr)
    check_output(options.output_dir, root if is_bids(root) else None)
    return Dataset(
        root.absolute(),
        sessions,
        given=Given.of(options.output_dir, options.visits, options.exclude, order, options.missing_values or ()),
    )


def _run_group(dataset: Dataset, options: argparse.Namespace, n_cpus: int) -> int:
    use_caches(options.output_dir)
    from ..study.group.settings import GroupSettings
    from ..study.stats.power import Trial
    from .levels import group_level

    if not options.alpha < options.power < 1:
        raise UsageError("--power must be above --alpha and below 1.")
    visits = tuple(sorted({0.0, *(options.trial_visits or Trial().visits)}))
    if len(visits) < 2:
        raise UsageError("--trial-visits needs a visit after the first. Give years, such as 0 0.5 1.")
    settings = GroupSettings(
        options.participant_label or (),
        options.group_column,
        options.control_group,
        options.measures,
        options.include_failed,
        Trial(options.power, options.alpha, options.reduction, visits, options.dropout, options.allocation),
        options.seed,
        options.measures_columns or (),
        options.covariates or (),
        options.rebaseline,
        options.scanner_column,
        dataset.sessions,
        options.cut,
        options.primary,
        options.associations or (),
        options.site_column,
        options.blind,
    )
    return group_level(dataset, options, settings, n_cpus)
