"""`bsiapp --demo`: simulate a small study, measure it, and set the results beside the truth."""

import sys
from pathlib import Path

from ..bids.dataset import Dataset
from ..bids.paths import write_atomically
from ..derivatives.change_table import MEASURED_CHANGE
from ..derivatives.reading import read_changes
from ..errors import UsageError
from ..group.settings import GroupSettings
from ..settings import Settings
from ..simulate.cohort import plan_cohort
from ..simulate.head import template_head
from ..simulate.protocol import Protocol
from ..simulate.study import write_study
from .levels import group_level, participant_level
from .simulate import DEFAULT_GROUPS, parse_group
from .terminal import print_table

_MARKER = ".bsiapp-demo"


def run_demo(folder: Path, settings: Settings, n_cpus: int, verbose: int) -> int:
    raw, output = folder / "bids", folder / "derivatives"
    if (raw.exists() or output.exists()) and not (folder / _MARKER).exists():
        raise UsageError(f"{folder} holds data that the demo didn't make. Give --demo a new folder.")
    write_atomically(folder / _MARKER, "")
    print(f"Simulating a study in {raw}", file=sys.stderr)
    plan = plan_cohort([parse_group(text) for text in DEFAULT_GROUPS], [0, 1], Protocol(voxel_mm=(1.2, 1.2, 1.2)))
    truth = write_study(raw, template_head(), plan)
    dataset = Dataset.open(raw)
    if status := participant_level(dataset, dataset.participants(), output, settings, n_cpus, verbose):
        return status
    group_level(dataset, output, GroupSettings())
    measured = read_changes(output, dataset.participants()).query(MEASURED_CHANGE)
    keys = ["participant_id", "region"]
    by_method = measured.pivot_table("change_percent", keys, "method", sort=False).reset_index()
    true = truth[[*keys, "change_percent"]].rename(columns={"change_percent": "true"})
    print_table("Simulated change in percent, true and measured", true.merge(by_method, on=keys))
    print(f"\nThe results are in {output}")
    return 0
