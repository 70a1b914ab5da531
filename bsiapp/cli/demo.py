"""`bsiapp --demo`: simulate a small study, measure it, and set the results beside the truth."""

import sys
from pathlib import Path

from ..bids.paths import write_atomically
from ..common.errors import UsageError
from ..common.settings import Settings
from ..dataset.finding import Dataset
from ..dataset.ledger import Ledger
from ..execution.batch import run_participants
from ..execution.planning import plan_jobs
from ..images.simulation.head import template_head
from ..images.simulation.protocol import Protocol
from ..simulate.cohort import plan_cohort
from ..simulate.study import write_study
from ..study.group.run import run_group
from ..study.group.settings import GroupSettings
from ..study.report.wording import in_figures
from ..study.results.view import summaries
from .simulate import DEFAULT_GROUPS, parse_group
from .terminal import print_methods, print_table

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
    ledger = Ledger(dataset, output)
    outcome = run_participants(ledger, plan_jobs(ledger, dataset.participants(), settings, verbose), n_cpus)
    if outcome.failed:
        print(f"The demo failed. The logs are in {output / 'logs'}.", file=sys.stderr)
        return 1
    run_group(dataset.root, ledger.standings()[0], dataset.given, output, GroupSettings())
    summary = summaries(outcome.results)
    summary = summary[summary["region"].isin(truth["region"])].reset_index(drop=True)
    true = summary[["participant_id", "region"]].merge(truth, how="left")["change_percent"]
    table = (
        in_figures(summary)
        .drop(columns=["ml", "% a year", "day to day, %"], errors="ignore")
        .rename(columns={"change, %": "measured, %"})
    )
    table.insert(0, "participant", summary["participant_id"])
    table.insert(2, "true, %", true)
    print_table("Simulated change in a year, and what was measured, with its 95% CI", table)
    if verbose:
        print_methods(outcome.results)
    print(f"\nThe results and reports are in {output}")
    print("There, open sub-02.html for one person, group.html for the study, and review.html for the scans.")
    return 0
