"""All participants' rows: bsiapp's own, and another tool's."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from bsiapp.bids.tables import label_matcher
from bsiapp.common.errors import InputError, SelectionError
from bsiapp.common.labels import both_sides, region_named, sides_named, without_side
from bsiapp.record.standing import ALL_SESSIONS, Standing
from bsiapp.record.store import stored_participants

from ..results.changes import COLUMNS, NUMBERS, change_table
from ..results.further import slopes_table
from ..results.view import Results, current_results
from ..stats.rows import MEASURE, UNCHECKED, changes_from_volumes
from ..tables.given import Given
from ..tables.measures import Measures, read_measures
from ..tables.schedule import Schedule
from ..tables.session_labels import natural_key, prefixed
from ..tables.slips import check_units_of_time
from ..tables.study_tables import StudyTables
from ..tables.visit import Visit
from .settings import GroupSettings
from .standings import standing_notes
from .times import Visits, alike


@dataclass(frozen=True, eq=False)
class Study:
    """The `changes` of all; those `expected` to have some; any other tool's `measures`; and the study's `tables`.

    `visits` has each participant's in order. bsiapp's own `results` are of those whose records are current, and
    `standings` of everyone.
    """

    changes: pd.DataFrame
    expected: list[str]
    measures: Measures | None
    tables: StudyTables
    visits: dict[str, list[Visit]]
    results: dict[str, Results]
    standings: dict[str, Standing]

    def sessions(self) -> dict[str, list[str]]:
        """Each participant's that have a change, from the first to the last."""
        own = {name: [visit.session for visit in self.visits.get(name, ())] for name in self.expected}
        return {name: sessions if len(sessions) > 1 else [] for name, sessions in own.items()}

    @cached_property
    def retimed(self) -> list[str]:
        """Those whose own tables have another order, or other times."""
        stored = {name: self.standings[name].stored for name in self.results}
        return [name for name, own in stored.items() if own and not alike(self.results[name].visits, own.visits)]


def gather(root: Path, standings: Mapping[str, Standing], given: Given, output: Path, settings: GroupSettings) -> Study:
    """`standings` are those of the selected participants of the dataset at `root`."""
    stored, folders = stored_participants(output), {path.name for path in root.glob("sub-*/")} or {*given.roster}
    expected, measures = {*stored, *(folders if stored or not settings.measures else ())}, None
    runs = {name: list(each.stored.record.runs) for name, each in standings.items() if each.stored}
    known = {name: runs.get(name, []) for name in (*stored, *folders)}
    if settings.measures:
        spared = [*settings.columns, settings.group_column or ""]
        measures = read_measures(settings.measures, settings.measures_columns, root, known, given, spared)
        expected |= measures.visits.keys()
    if settings.participant_labels:
        match = label_matcher("sub", expected)
        expected = {match(label) or prefixed("sub", label) for label in settings.participant_labels}
    tables = measures.tables if measures else StudyTables(root, given.visits, known, given.missing, stated=given.stated)
    selected = settings.sessions
    standings = {name: each for name, each in standings.items() if name in expected}
    results, lacking = current_results(standings, Schedule(tables, given.order))
    # The statistics rest on the table as it is written, so that anyone can repeat them from it.
    changes = change_table([each.changes for each in results.values()]).round(6)
    visits = _merged(
        {name: each.visits for name, each in results.items()}, measures.visits if measures else {}, selected
    )
    check_units_of_time({name: {v.session: v.time for v in own if v.time} for name, own in visits.items()})
    if measures and settings.measures:
        volumes = measures.volumes[measures.volumes["participant_id"].isin(expected)]
        volumes = volumes[volumes["session_id"].isin(selected)] if selected else volumes
        if both := sorted(set(volumes["method"].unique()) & set(changes["method"].unique())):
            raise InputError(f"{settings.measures} names a method {both[0]}, as bsiapp's own results do. Rename it.")
        measures = _with_both_sides(replace(measures, volumes=_named_as_ours(volumes, changes["region"].unique())))
        theirs = changes_from_volumes(measures.volumes.dropna(subset="volume_ml").drop(columns="line"))
        guessed = [(name, a, b.session) for name, own in measures.visits.items() for b in own for a in b.guessed_after]
        pairs = pd.MultiIndex.from_frame(theirs[["participant_id", "session_from", "session_to"]])
        theirs = theirs.reindex(columns=list(COLUMNS)).assign(qc=UNCHECKED)
        theirs.loc[pairs.isin(guessed), "qc"] = "fail"
        changes = pd.concat([changes, theirs], ignore_index=True) if results else theirs.reset_index(drop=True)
    if selected:
        changes = changes[changes["session_from"].isin(selected) & changes["session_to"].isin(selected)]
    if changes.empty and (notes := list(standing_notes(lacking))):
        raise SelectionError(" ".join([f"{output} holds no selected results that are current.", *notes]))
    if changes.empty and results:
        raise SelectionError(f"Nobody in {output} has two selected visits. {ALL_SESSIONS}")
    if changes.empty and settings.measures:
        raise SelectionError(f"Nobody in {settings.measures} has two selected visits. Check --measures-columns.")
    if changes.empty:
        raise SelectionError(f"{output} holds no selected results. Run the participant level, or give --measures.")
    changes = changes.astype({name: "category" for name in changes if name not in NUMBERS})
    sessions = pd.CategoricalDtype(changes["session_from"].cat.categories.union(changes["session_to"].cat.categories))
    changes = changes.astype({"session_from": sessions, "session_to": sessions})
    expected_in_order = sorted(expected, key=natural_key)
    visits = {name: visits[name] for name in expected_in_order if visits.get(name)}
    return Study(changes, expected_in_order, measures, tables, visits, results, standings | lacking)


def _merged(ours: Visits, theirs: Visits, selected: Sequence[str]) -> dict[str, list[Visit]]:
    """Of each participant, the selected visits of whichever tool has more."""
    longer = {name: max(ours.get(name, ()), theirs.get(name, ()), key=len) for name in {**ours, **theirs}}
    return {name: [each for each in own if not selected or each.session in selected] for name, own in longer.items()}


def _with_both_sides(measures: Measures) -> Measures:
    """With the sum of each pair of volumes or areas."""
    volumes, units = measures.volumes, measures.units
    regions = [name for name in volumes["region"].unique() if units.get(name) != "mm"]
    sided = {name: _with_side(name) for name in regions}
    pairs = both_sides([name for name, count in Counter(sided.values()).items() if count == 1])
    new = pairs.keys() - regions
    whole = {name: without_side(own) for name, own in sided.items() if without_side(own) in new}
    if not whole:
        return measures
    sides = volumes[volumes["region"].isin(whole)]
    by_visit = sides.assign(region=sides["region"].astype(str).map(whole)).groupby(
        ["participant_id", "session_id", "method", "region"], observed=True, sort=False
    )
    sums = by_visit.first().assign(volume_ml=by_visit["volume_ml"].sum(min_count=2)).reset_index()
    return replace(
        measures,
        volumes=pd.concat([volumes, sums], ignore_index=True).astype({"region": "category"}),
        units=units | {whole[name]: unit for name, unit in units.items() if name in whole},
    )


def _with_side(region: str) -> str:
    """As we name it, or else with its own word for the side as our -L or -R."""
    if len(sides := sides_named(region)) != 1:
        return region
    ours = region_named(region)
    rest = re.sub(r"(?i)(^|[\W_])(left|right|lh|rh|l|r)([\W_]|$)", "-", region).strip("-")
    return ours if ours and ours != "ventricles" else f"{rest}-{sides.pop()}"


def _named_as_ours(volumes: pd.DataFrame, ours: Sequence[str]) -> pd.DataFrame:
    """So that Left-Hippocampus is compared with hippocampus-L. One side of the ventricles is no match for both."""
    theirs = list(volumes["region"].cat.categories)
    names = {name: own for name in theirs if (own := region_named(name)) in {*ours} - {*theirs, "ventricles"}}
    if len(set(names.values())) < len(names):
        return volumes
    return volumes.assign(region=volumes["region"].cat.rename_categories(names))


def study_slopes(
    results: Mapping[str, Results], usable: pd.DataFrame, scanners: Mapping[tuple[str, str], str]
) -> pd.DataFrame | None:
    """With `participant_id`, and the `scanner` of the scan that was changed.

    A row counts only if the two visits that it rests on are still among the `usable` changes of its measure.
    """
    found = {name: test for name, each in results.items() if (test := each.record.recovery)}
    if not found:
        return None
    slopes = pd.concat(
        slopes_table(each)
        .round(6)
        .assign(
            participant_id=name,
            changed=each.changed,
            other=each.other,
            scanner=scanners.get((name, each.changed or "")),
        )
        for name, each in found.items()
    )
    keys = ["participant_id", *MEASURE]

    def among(columns: Sequence[str], of_changes: Sequence[str]) -> pd.Series:
        return pd.MultiIndex.from_frame(slopes[[*keys, *columns]]).isin(
            pd.MultiIndex.from_frame(usable[[*keys, *of_changes]])
        )

    pair = ["session_from", "session_to"]
    kept = among(["changed", "other"], pair) | among(["other", "changed"], pair)
    return slopes[kept | (slopes["changed"].isna().to_numpy() & among([], []))].reset_index(drop=True)
