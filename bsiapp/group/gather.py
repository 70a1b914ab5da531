"""All participants' rows: bsiapp's own, and another tool's."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ..anatomy.labels import region_named
from ..bids.dataset import Dataset, prefixed
from ..bids.measures import Measures, read_measures
from ..bids.session_labels import natural_key
from ..bids.tables import label_matcher
from ..derivatives.change_table import COLUMNS
from ..derivatives.reading import NUMBERS, finished_participants, read_changes
from ..errors import InputError, SelectionError
from ..stats.rows import changes_from_volumes, longitudinal
from .settings import GroupSettings


@dataclass(frozen=True, eq=False)
class Study:
    """The `changes` of all; those `expected` to have some; those that bsiapp has `finished`; any other `measures`."""

    changes: pd.DataFrame
    expected: list[str]
    finished: list[str]
    measures: Measures | None

    def sessions(self) -> dict[str, list[str]]:
        """Each participant's, from the first to the last. The earlier one is, the more pairs start from it."""
        pairs = longitudinal(self.changes)[["participant_id", "session_from", "session_to"]].drop_duplicates()
        later: dict[str, dict[str, int]] = {name: {} for name in self.expected}
        for name, first, second in pairs.itertuples(index=False):
            later[name][first] = later[name].get(first, 0) + 1
            later[name].setdefault(second, 0)
        return {name: sorted(own, key=own.__getitem__, reverse=True) for name, own in later.items()}


def gather(dataset: Dataset, output: Path, settings: GroupSettings) -> Study:
    finished, folders = finished_participants(output), {path.name for path in dataset.root.glob("sub-*/")}
    expected, measures = {*finished, *(folders if finished or not settings.measures else ())}, None
    if settings.measures:
        spared = [*settings.covariates, settings.group_column or ""]
        known = {*finished, *folders}
        measures = read_measures(settings.measures, settings.measures_columns, known, dataset.root, spared)
        expected |= set(measures.volumes["participant_id"].unique())
    if settings.participant_labels:
        match = label_matcher("sub", expected)
        expected = {match(label) or prefixed("sub", label) for label in settings.participant_labels}
    finished = [name for name in finished if name in expected]
    changes = read_changes(output, finished)
    if measures and settings.measures:
        volumes = measures.volumes[measures.volumes["participant_id"].isin(expected)]
        volumes = volumes[volumes["session_id"].isin(dataset.sessions)] if dataset.sessions else volumes
        if both := sorted(set(volumes["method"].unique()) & set(changes["method"].unique())):
            raise InputError(f"{settings.measures} names a method {both[0]}, as bsiapp's own results do. Rename it.")
        measures = Measures(_named_as_ours(volumes, changes["region"].unique()), measures.attributes, measures.notes)
        theirs = changes_from_volumes(measures.volumes.dropna(subset="volume_ml")).reindex(columns=list(COLUMNS))
        changes = pd.concat([changes, theirs], ignore_index=True) if finished else theirs.reset_index(drop=True)
    if dataset.sessions:
        changes = changes[changes["session_from"].isin(dataset.sessions) & changes["session_to"].isin(dataset.sessions)]
    if changes.empty and settings.measures:
        raise SelectionError(f"Nobody in {settings.measures} has two selected visits. Check --measures-columns.")
    if changes.empty:
        raise SelectionError(f"{output} holds no selected results. Run the participant level, or give --measures.")
    changes = changes.astype({name: "category" for name in changes if name not in NUMBERS})
    sessions = pd.CategoricalDtype(changes["session_from"].cat.categories.union(changes["session_to"].cat.categories))
    changes = changes.astype({"session_from": sessions, "session_to": sessions})
    return Study(changes, sorted(expected, key=natural_key), finished, measures)


def _named_as_ours(volumes: pd.DataFrame, ours: Sequence[str]) -> pd.DataFrame:
    """So that Left-Hippocampus is compared with hippocampus-L. One side of the ventricles is no match for both."""
    theirs = list(volumes["region"].cat.categories)
    names = {name: own for name in theirs if (own := region_named(name)) in {*ours} - {*theirs, "ventricles"}}
    if len(set(names.values())) < len(names):
        return volumes
    return volumes.assign(region=volumes["region"].cat.rename_categories(names))
