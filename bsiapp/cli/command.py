"""From the command line to an exit status. The heavy imports wait until the options are known."""

import argparse
import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

from ..bids.paths import is_bids, json_text, make_writable_folder
from ..bids.sharing import shareable_streams
from ..common.errors import UsageError
from ..common.settings import Settings
from ..dataset.finding import Dataset
from ..execution.caches import use_caches
from ..execution.resources import available_cpus, limit_threads, reuse_memory, working_in
from ..record.layout import GIVEN, check_output
from ..record.standing import BIDS_DIR
from ..study.tables.given import Given, made_from_scans
from ..study.tables.scan_list import TABLE_SUFFIXES
from ..study.tables.session_labels import prefixed
from .arguments import LEVELS, VALUE_TYPES, build_parser, settings_from, with_hyphens
from .scans import staged
from .status import with_exit_status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run bsiapp with command-line `arguments` (default: the process's own) and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name that the locale can't show must not end the run
        sys.stdout.reconfigure(errors="backslashreplace")
    parser = build_parser()
    try:
        options = parser.parse_intermixed_args(with_hyphens(sys.argv[1:] if arguments is None else arguments))
        _settle_positionals(parser, options)
    except SystemExit as stop:
        return int(stop.code or 0)
    with shareable_streams(options.output_dir):
        return with_exit_status(lambda: _run(options), options.bids_dir, options.output_dir)


def _settle_positionals(parser: argparse.ArgumentParser, options: argparse.Namespace) -> None:
    """A table of scans stands in the place of BIDS_DIR, and the group level can do without either."""
    words = [each for each in (options.bids_dir, options.output_dir, options.analysis_level) if each]
    level = LEVELS.get(str(words[-1])) if words else None
    folders = words[:-1] if level else words
    if options.scans_output:
        if folders or not (options.scans or level == "group"):
            parser.error("--output goes with --scans. For BIDS, give BIDS_DIR OUTPUT_DIR participant")
        table = options.scans and len(options.scans) == 1 and _is_table(options.scans[0])
        folders, level = [options.scans[0] if table else None, options.scans_output], level or "participant"
        options.scans = options.scans if table or level == "participant" else None
    elif options.scans:
        parser.error("--scans needs --output DIR, the folder for the results")
    elif len(folders) == 2 and _is_table(folders[0]) and not options.measures:
        options.scans = folders[:1]
    elif len(folders) == 1 and level == "group":
        folders = [None, *folders]
    if options.demo and words:
        parser.error("--demo takes no BIDS_DIR: it makes its own")
    if not (options.demo or options.brainlife or options.bids_exec_spec):
        if not level or len(folders) < 2:
            parser.error("give --scans and --output; or BIDS_DIR, OUTPUT_DIR and the analysis level; or --demo DIR")
        options.bids_dir, options.output_dir, options.analysis_level = *folders, level
    for name in ("days", "age", "series", "same_person") if not options.scans and level != "group" else ():
        if getattr(options, f"scans_{name}"):
            parser.error(f"--{name.replace('_', '-')} goes with --scans. For BIDS, give times and ages with --visits")


def _is_table(path: Path) -> bool:
    return path.suffix.lower() in TABLE_SUFFIXES and not path.is_dir()


def _run(options: argparse.Namespace) -> int:
    if options.bids_exec_spec:
        from ..platforms.boutiques import descriptor

        print(json_text(descriptor(build_parser(), VALUE_TYPES)), end="")
        return 0
    if options.brainlife:
        from ..platforms.brainlife import run_brainlife

        return run_brainlife(options.brainlife, main)
    n_cpus, settings = options.n_cpus or available_cpus(), settings_from(options)
    if options.dry_run:
        if options.demo or options.analysis_level != "participant":
            raise UsageError("--dry-run shows the participant level's plan. Give BIDS_DIR OUTPUT_DIR participant.")
        from .levels import print_plan

        with _opened(options, n_cpus) as dataset:
            check_output(options.output_dir, dataset.home, create=False)
            return print_plan(dataset, options, settings)
    with working_in(options.work_dir, options.bids_dir) if options.work_dir else nullcontext():
        return _analyse(options, settings, n_cpus)


def _analyse(options: argparse.Namespace, settings: Settings, n_cpus: int) -> int:
    if options.demo:
        make_writable_folder(options.demo, None)
        _prepare_process(options.demo, n_cpus)
        from .demo import run_demo

        return run_demo(options.demo, settings, n_cpus, options.verbose)

    on_slurm = options.slurm or options.slurm_print
    if options.analysis_level == "group" and not (on_slurm or options.scans) and (dataset := _tables_alone(options)):
        return _run_group(dataset, options, n_cpus)
    with _opened(options, n_cpus) as dataset:
        check_output(options.output_dir, dataset.home)
        if on_slurm:
            use_caches(options.output_dir)
            from ..platforms.slurm import run_slurm

            return run_slurm(dataset, options, build_parser(), settings)
        if options.analysis_level == "group":
            return _run_group(dataset, options, n_cpus)
        _prepare_process(options.output_dir, n_cpus)
        from .levels import participant_level

        return participant_level(dataset, options, settings, n_cpus)


@contextmanager
def _opened(options: argparse.Namespace, n_cpus: int) -> Iterator[Dataset]:
    def opened(root: Path | None) -> Dataset:
        if not root:
            raise UsageError("The group level needs the dataset here. Give BIDS_DIR OUTPUT_DIR group.")
        validate = not (options.skip_bids_validator or options.scans)
        selection = options.session_label, options.bids_filter_file, validate, options.session_order
        tables = options.visits, options.exclude, options.output_dir, options.missing_values or ()
        return Dataset.open(root, *selection, *tables)

    with staged(options, n_cpus, opened) if options.scans else nullcontext(opened(options.bids_dir)) as dataset:
        for note in dataset.check_lists() if options.analysis_level == "participant" else ():
            print(f"bsiapp: {note}", file=sys.stderr)
        yield dataset


def _prepare_process(output: Path, n_cpus: int) -> None:
    """The libraries read these settings as they are imported."""
    use_caches(output)
    reuse_memory()
    limit_threads(n_cpus)


def _tables_alone(options: argparse.Namespace) -> Dataset | None:
    """`--measures` and the output of `--scans` need no dataset, but use what BIDS_DIR has of one."""
    root, output, chosen = options.bids_dir, options.output_dir, (options.session_label, options.session_order)
    root = None if root == output else root
    if not options.measures and root and (is_bids(root) or not made_from_scans(output)):
        return None
    if not (options.measures or made_from_scans(output)):
        raise UsageError(f"{output} wasn't made by --scans. Give BIDS_DIR OUTPUT_DIR group, or --measures.")
    sessions, order = (tuple(prefixed("ses", label) for label in labels or ()) for labels in chosen)
    if root and options.measures and not root.exists():
        print(f"bsiapp: {root} doesn't exist, so groups and times come from --measures alone.", file=sys.stderr)
    check_output(output, root if root and is_bids(root) else None)
    given = Given.of(output, options.visits, options.exclude, order, options.missing_values or ())
    options.bids_dir = root or Path(given.scans.get("Given", BIDS_DIR))  # for the commands in the notes
    return Dataset((root or options.measures or output / GIVEN).absolute(), sessions, given=given)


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
