"""The group level: from the participants' tables to bias tests, reliability and sample sizes."""

from pathlib import Path

import pandas as pd

from ..bids.dataset import Dataset, prefixed
from ..bids.paths import write_atomically
from ..bids.tables import table_text
from ..derivatives.layout import prepare_output
from ..derivatives.reading import finished_participants, read_recipes
from ..measures import METHODS
from ..report.group_page import group_page
from ..stats.cohort import cohort_statistics
from .gather import control_group, gather_changes
from .omissions import excluded_table, group_notes
from .settings import GroupSettings


def run_group(dataset: Dataset, output: Path, settings: GroupSettings) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Write the tables in `output`/group, and group.html. Return those tables, and notes for the reader."""
    chosen = {prefixed("sub", label) for label in settings.participant_labels}
    finished = [name for name in finished_participants(output) if not chosen or name in chosen]
    changes, expected = gather_changes(dataset, output, finished, chosen, settings)
    prepare_output(output, dataset.root)
    usable = changes["change_ml"].notna() & ((changes["qc"] != "fail") | settings.include_failed)
    control = control_group(list(changes["group"].unique()), settings.control_group)
    recipes = read_recipes(output, finished)
    pairwise = any("--pairwise" in recipe for recipe in recipes)
    transitive = [
        name for name, each in METHODS.items() if each.transitive and not (pairwise and each.follows_pairwise)
    ]
    statistics = cohort_statistics(changes[usable], control, settings.trial, settings.seed, transitive)
    # `group` keeps the place that it had before the intervals.
    tables = {"change": changes[sorted(changes, key=lambda name: name.startswith("ci_"))], **statistics.tables}
    tables["excluded"] = excluded_table(output, expected, changes, usable, set(tables["rates"]["participant_id"]))
    tables["provenance"] = pd.DataFrame(
        [(p, r) for r, names in recipes.items() for p in names], columns=["participant_id", "made_with"]
    )
    notes = group_notes(changes, recipes, control, tables["rates"])
    for name, table in tables.items():
        write_atomically(output / "group" / f"{name}.tsv", table_text(table))
    write_atomically(output / "group.html", group_page(tables, statistics.trajectories, notes, settings.trial))
    return tables, notes
