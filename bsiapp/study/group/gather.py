"""All participants' rows: bsiapp's own, and another tool's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from bsiapp.bids.tables import label_matcher
from bsiapp.common.errors import InputError, SelectionError
from bsiapp.common.labels import region_named
from bsiapp.dataset.finding import Dataset
from bsiapp.record.findings import Finding
from bsiapp.record.store import NUMBERS, failure_reasons, finished_participants, read_changes, read_provenance

from ..results.changes import COLUMNS
from ..stats.rows import UNCHECKED, changes_from_volumes
from ..tables.measures import Measures, read_measures
from ..tables.session_labels import natural_key, prefixed
from ..tables.study_tables import StudyTables
from ..tables.visit import Visit
from .settings import GroupSettings
from .times import Visits, stored_visits, with_current_times


@dataclass(frozen=True, eq=False)
class Study:
    """The `changes` of all; those `expected` to have some; any other tool's `measures`; and the study's `tables`.

    `visits` has each participant's in order, `records` the provenance of those that bsiapp has finished, and `findings`
    those of the participants whose times are new.
    """

    changes: pd.DataFrame
    expected: list[str]
    measures: Measures | None
    tables: StudyTables
    visits: dict[str, list[Visit]]
    records: dict[str, dict[str, Any]]
    findings: dict[str, list[Finding]]

    @property
    def finished(self) -> list[str]:
        return list(self.records)

    def sessions(self) -> dict[str, list[str]]:
        """Each participant's that have a change, from the first to the last."""
        own = {name: [visit.session for visit in self.visits.get(name, ())] for name in self.expected}
        return {name: sessions if len(sessions) > 1 else [] for name, sessions in own.items()}

    def failure(self, output: Path, participant: str) -> str:
        """Why the participant's rows failed, or why there are none."""
        if participant not in self.findings:
            return failure_reasons(output, participant)
        return " ".join(dict.fromkeys(each.reason for each in self.findings[participant] if each.level == "fail"))


def gather(dataset: Dataset, output: Path, settings: GroupSettings) -> Study:
    finished, folders = finished_participants(output), {path.name for path in dataset.root.glob("sub-*/")}
    expected, measures = {*finished, *(folders if finished or not settings.measures else ())}, None
    if settings.measures:
        spared = [*settings.covariates, settings.group_column or "", settings.scanner_column or ""]
        known = {*finished, *folders}
        measures = read_measures(
            settings.measures,
            settings.measures_columns,
            known,
            dataset.root,
            spared,
            dataset.visits_file,
            dataset.order,
        )
        expected |= set(measures.volumes["participant_id"].unique())
    others = {name: [visit.session for visit in own] for name, own in (measures.visits if measures else {}).items()}
    unselected = dict.fromkeys(finished, ())
    if settings.participant_labels:
        match = label_matcher("sub", expected)
        expected = {match(label) or prefixed("sub", label) for label in settings.participant_labels}
    finished = [name for name in finished if name in expected]
    changes, records = read_changes(output, finished), read_provenance(output, finished)
    stored = stored_visits(changes, records, dataset.root)
    others |= {name: [*others.get(name, ()), *(visit.session for visit in own)] for name, own in stored.items()}
    tables = StudyTables(dataset.root, dataset.visits_file, unselected | others)
    timed = with_current_times(dataset, tables, output, changes, stored)
    changes, visits = timed.changes, _merged(timed.visits, measures.visits if measures else {}, dataset.sessions)
    if measures and settings.measures:
        volumes = measures.volumes[measures.volumes["participant_id"].isin(expected)]
        volumes = volumes[volumes["session_id"].isin(dataset.sessions)] if dataset.sessions else volumes
        if both := sorted(set(volumes["method"].unique()) & set(changes["method"].unique())):
            raise InputError(f"{settings.measures} names a method {both[0]}, as bsiapp's own results do. Rename it.")
        measures = replace(measures, volumes=_named_as_ours(volumes, changes["region"].unique()))
        theirs = changes_from_volumes(measures.volumes.dropna(subset="volume_ml")).reindex(columns=list(COLUMNS))
        theirs["qc"] = UNCHECKED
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
    expected_in_order = sorted(expected, key=natural_key)
    visits = {name: visits[name] for name in expected_in_order if visits.get(name)}
    return Study(changes, expected_in_order, measures, tables, visits, records, timed.findings)


def _merged(ours: Visits, theirs: Visits, selected: Sequence[str]) -> dict[str, list[Visit]]:
    """Of each participant, the selected visits of whichever tool has more."""
    longer = {name: max(ours.get(name, ()), theirs.get(name, ()), key=len) for name in {**ours, **theirs}}
    return {name: [each for each in own if not selected or each.session in selected] for name, own in longer.items()}


def _named_as_ours(volumes: pd.DataFrame, ours: Sequence[str]) -> pd.DataFrame:
    """So that Left-Hippocampus is compared with hippocampus-L. One side of the ventricles is no match for both."""
    theirs = list(volumes["region"].cat.categories)
    names = {name: own for name in theirs if (own := region_named(name)) in {*ours} - {*theirs, "ventricles"}}
    if len(set(names.values())) < len(names):
        return volumes
    return volumes.assign(region=volumes["region"].cat.rename_categories(names))
