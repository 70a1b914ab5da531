"""All participants' rows, and the group of each."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from ..bids.cohort import read_groups, read_volumes
from ..bids.dataset import Dataset, natural_key
from ..derivatives.change_table import COLUMNS
from ..derivatives.reading import NUMBERS, read_changes
from ..errors import InputError, SelectionError, UsageError
from ..stats.rows import EVERYONE, changes_from_volumes
from .settings import GroupSettings

_CONTROL_NAMES = {"control", "controls", "ctl", "ctrl", "hc", "cn", "nc", "healthy", "healthy control", "normal"}
UNASSIGNED = "unassigned"


def gather_changes(
    dataset: Dataset, output: Path, finished: Sequence[str], chosen: set[str], settings: GroupSettings
) -> tuple[pd.DataFrame, list[str]]:
    """All rows with their group, and everyone who should have some."""
    changes = read_changes(output, finished)
    groups: dict[str, str] = {}
    expected = set() if settings.measures and not finished else {path.name for path in dataset.root.glob("sub-*/")}
    if settings.measures:
        volumes, groups = read_volumes(settings.measures)
        if both := sorted(set(volumes["method"]) & set(changes["method"].unique())):
            raise InputError(f"{settings.measures} names a method {both[0]}, as bsiapp's own results do. Rename it.")
        expected |= set(volumes["participant_id"])
        changes = pd.concat([changes, changes_from_volumes(volumes).reindex(columns=list(COLUMNS))], ignore_index=True)
    if chosen:
        changes = changes[changes["participant_id"].isin(chosen)]
    if dataset.sessions:
        changes = changes[changes["session_from"].isin(dataset.sessions) & changes["session_to"].isin(dataset.sessions)]
    if changes.empty:
        raise SelectionError(f"{output} holds no selected results. Run the participant level, or give --measures.")
    names = set(changes["participant_id"].unique())
    if settings.group_column or not names <= groups.keys():
        listed = read_groups(dataset.root, names, settings.group_column)
        groups = listed if settings.group_column else listed | groups
    changes = changes.assign(group=changes["participant_id"].map(_named_groups(names, groups)))
    text = [name for name in changes if name not in NUMBERS and not name.startswith("session")]
    return changes.astype(dict.fromkeys(text, "category")), sorted(chosen or expected | names, key=natural_key)


def _named_groups(participants: set[str], groups: Mapping[str, str]) -> dict[str, str]:
    """Names that differ only in case are one group. With no names at all, everyone is."""
    spellings = {name.casefold(): name for name in sorted(set(groups.values()))}
    named = {each: spellings[groups[each].casefold()] if each in groups else UNASSIGNED for each in participants}
    if groups and set(named.values()) == {UNASSIGNED}:
        raise InputError(
            f"Groups are given for labels like {min(groups)}, and results for {min(named)}. Make them agree."
        )
    if len(set(named.values())) > 1:  # the name of the pooled rows
        return {each: f"{name} (group)" if name == EVERYONE else name for each, name in named.items()}
    return named if groups else dict.fromkeys(participants, EVERYONE)


def control_group(groups: Sequence[str], asked: str | None) -> str | None:
    found = [group for group in groups if group.casefold() in ({asked.casefold()} if asked else _CONTROL_NAMES)]
    if asked and not found:
        raise UsageError(f"--control-group {asked} is none of the groups: {', '.join(sorted(groups))}.")
    return found[0] if len(found) == 1 else None
