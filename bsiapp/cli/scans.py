"""`--scans`: its options, and the dataset that they make."""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..bids.paths import check_outside
from ..bids.tables import label_matcher
from ..common.errors import DatasetError, SelectionError, UsageError
from ..dataset.finding import Dataset
from ..dataset.staging import stage
from ..study.tables.scan_list import label_of, read_list, typed_list


@contextmanager
def staged(options: argparse.Namespace, threads: int, opened: Callable[[Path], Dataset]) -> Iterator[Dataset]:
    """The participants' labels in the `options` become those of the dataset, which `opened` opens in its folder."""
    labels = options.participant_label or ()
    if table := options.bids_dir:
        if flags := [f"--{name}" for name in ("days", "age", "series") if getattr(options, f"scans_{name}")]:
            raise UsageError(f"{flags[0]} is for one person's scans. Give {table} a column {flags[0][2:]}.")
        if options.visits:
            raise UsageError(f"{table} is the table of visits too. Add the columns of {options.visits} to it.")
        listed = read_list(table, options.missing_values or ())
        names = list(dict.fromkeys(each.participant for each in listed.scans))
        options.participant_label = [label_matcher("sub", names)(label_of("sub", each)) for each in labels]
        if "" in options.participant_label:
            raise SelectionError(
                f"{table} has no {labels[options.participant_label.index('')]}. Check --participant-label."
            )
    else:
        days, series = options.scans_days or (), options.scans_series or ()
        listed = typed_list(options.scans, labels, days, options.scans_age, series)
        names = options.participant_label = [listed.scans[0].participant]
    for folder in (each.path for each in listed.scans if each.path.is_dir()):
        for written in filter(None, [options.output_dir, options.work_dir]):
            check_outside(written, folder)
    with tempfile.TemporaryDirectory(prefix="bsiapp-") as scratch:
        (root := Path(scratch, "scans")).mkdir()
        staging = stage(root, listed, options.participant_label or names, options.scans_same_person, threads)
        try:
            yield staging.around(opened(root))
        except (UsageError, DatasetError, SelectionError) as error:
            raise type(error)(str(error).replace(str(root), str(table or "--scans"))) from error
