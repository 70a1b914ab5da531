"""Who was left out, and what could not be computed."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from ..derivatives.reading import failure_reasons
from .gather import UNASSIGNED


def excluded_table(
    output: Path, expected: Sequence[str], changes: pd.DataFrame, usable: pd.Series, rated: set[str]
) -> pd.DataFrame:
    counts, rows = usable.groupby(changes["participant_id"], observed=True).agg(["sum", "size"]).to_dict("index"), []
    for name in expected:
        if name not in counts:
            rows.append((name, "everything", failure_reasons(output, name) or "no results"))
        elif (kept := counts[name]["sum"]) < counts[name]["size"]:
            part = f"{counts[name]['size'] - kept} of {counts[name]['size']} rows" if kept else "everything"
            rows.append((name, part, f"failed quality control. {failure_reasons(output, name)}".strip()))
        elif name not in rated:
            rows.append((name, "rates", "no two visits are known to be 30 days apart"))
    return pd.DataFrame(rows, columns=["participant_id", "left_out", "reason"])


def group_notes(
    changes: pd.DataFrame, recipes: Mapping[str, Sequence[str]], control: str | None, rates: pd.DataFrame
) -> list[str]:
    notes = []
    if len(recipes) > 1:
        kinds = "; ".join(
            f"{recipe}: {', '.join(names[:5])}{' and others' * (len(names) > 5)}" for recipe, names in recipes.items()
        )
        notes.append(f"Results made with different versions or settings are pooled here. Redo them alike. {kinds}.")
    if rates.empty:
        notes.append("No rate or sample size could be computed: no two usable visits are known to be 30 days apart.")
    if control is None:
        cause = (
            "No control group is known; name it with --control-group"
            if changes["group"].nunique() > 1
            else "There is one group"
        )
        notes.append(f"{cause}. Effect sizes, and sample sizes over controls, could not be computed.")
    if unassigned := changes.loc[changes["group"] == UNASSIGNED, "participant_id"].nunique():
        notes.append(f"Participants without a group, shown as {UNASSIGNED}: {unassigned}.")
    return notes
