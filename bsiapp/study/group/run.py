"""The group level: from the participants' tables to contrasts, tests of bias, reliability and sample sizes."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from bsiapp.bids.paths import write_atomically
from bsiapp.bids.tsv import table_parts
from bsiapp.common.methods import METHODS
from bsiapp.dataset.finding import Dataset
from bsiapp.record.findings import topics
from bsiapp.record.layout import prepare_output, write_citation
from bsiapp.record.store import read_metrics, read_overviews, recipes_of

from ..report.group_page import group_page
from ..report.imaging_text import study_text
from ..report.prose import Prose
from ..report.statistics_text import GroupAnalysis, statistics_text
from ..stats.cohort import cohort_statistics
from ..stats.rows import EXTERNAL, MEASURE
from ..tables.cohort import Records
from .attributes import Attributes, control_group
from .gather import Study, gather
from .maps import group_maps, yearly_maps
from .notes import outlier_notes, study_notes, unit_notes
from .omissions import excluded_table
from .review import write_review
from .scanners import known_scanners, moves_table, scanner_notes, visit_scanners, with_moves
from .selection import Selection
from .settings import GroupSettings
from .slopes import study_slopes
from .times import planned, time_notes, visits_table


def run_group(dataset: Dataset, output: Path, settings: GroupSettings) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Write the tables in `output`/group, and the pages. Return those tables, and notes for the reader."""
    study = gather(dataset, output, settings)
    changes, sessions, overviews = study.changes, study.sessions(), read_overviews(output, study.finished)
    warnings = study.tables.check_given()
    for name, findings in study.findings.items():
        overviews.loc[name, "reason"] = " ".join(map(str, topics([f for f in findings if f.level != "note"]))) or None
    listed = study.measures.attributes if study.measures else pd.DataFrame()
    present = {name: own for name, own in sessions.items() if own or name in listed.index}
    records = Records(study.tables, present)
    attributes = Attributes(records, listed, overviews)
    known = known_scanners(study, records, settings.scanner_column)
    scanners, of_scanners = visit_scanners(study, known, settings.scanner_column)
    groups, covariates = attributes.groups(settings.group_column), attributes.covariates(settings.covariates)
    # `group` keeps the place that it had before the intervals.
    place = list(changes).index("ci_low_percent")
    changes.insert(place, "group", changes["participant_id"].map(groups).astype("category"))
    control, recipes = (
        control_group(list(changes["group"].unique()), settings.control_group),
        recipes_of(study.records),
    )

    selection = Selection(study)
    selection.without_failures(output, settings.include_failed)
    if settings.exclude:
        selection.without_listed(settings.exclude, output)
    if settings.rebaseline:
        selection.from_session(settings.rebaseline)
    pairwise = any("--pairwise" in recipe for recipe in recipes)
    transitive = [
        name for name, each in METHODS.items() if each.transitive and not (pairwise and each.follows_pairwise)
    ]
    lone = None if settings.rebaseline else _lone_visits(study, groups, selection)
    usable = changes if selection.usable.all() else changes[selection.usable]
    moves = moves_table(scanners, None if settings.scanner_column else [name for name in METHODS if study.records])
    slopes = study_slopes(output, study.finished, usable, known)
    statistics = cohort_statistics(
        usable, control, settings.trial, settings.seed, transitive, covariates, lone, moves, slopes
    )

    tables = {"change": changes, **statistics.tables}
    tables["excluded"] = excluded_table(output, study, selection.omissions, tables, covariates)
    tables["visits"] = visits_table(study.visits, groups)
    _mark(tables, study)
    made_with = [(participant, recipe) for recipe, names in recipes.items() for participant in names]
    tables["provenance"] = pd.DataFrame(made_with, columns=["participant_id", "made_with"])
    notes = [
        *scanner_notes(scanners, groups, tables["scanners"]),
        *of_scanners,
        *outlier_notes(tables["outliers"]),
        *(unit_notes(study.measures) if study.measures else ()),
    ]
    notes += [*warnings, *selection.notes, *study_notes(groups, recipes, control, tables)]
    notes += time_notes(study.visits, list(study.findings), study.records)
    prepare_output(output, dataset.root if dataset.is_bids else None)
    for name, table in tables.items():
        write_atomically(output / "group" / f"{name}.tsv", table_parts(table))
    mapped = yearly_maps(output, study, selection.usable, tables["rates"])
    maps = group_maps(output, mapped, groups, control, with_moves(covariates, statistics.trajectories), settings.seed)
    if mapped and (lacking := len(set(study.finished) - mapped.keys())):
        notes.append(f"The maps lack {lacking} of the participants, for want of a rate, or of maps of their visits.")
    metrics = read_metrics(output, study.finished)
    analysis = GroupAnalysis(
        tables,
        usable,
        list(study.measures.volumes["method"].unique()) if study.measures else [],
        [each for each in selection.listed if each.participant in sessions],
        settings.include_failed,
        settings.rebaseline,
        [] if covariates is None else list(covariates),
        settings.trial,
        maps,
    )
    prose = Prose([*study_text(study.records, metrics, summary=False), *statistics_text(analysis)])
    write_citation(output / "group", prose.markdown, prose.bibtex)
    page = group_page(tables, statistics.trajectories, notes, settings.trial, covariates, overviews, maps, prose)
    write_atomically(output / "group.html", page)
    if study.finished:
        write_review(output, study, metrics, groups, selection.listed)
    return tables, notes


def _mark(tables: dict[str, pd.DataFrame], study: Study) -> None:
    """Say beside the rates whose times are only planned, and which regions are no volumes."""
    rates, units = tables["rates"], study.measures.units if study.measures else {}
    rates["times"] = np.where(rates["participant_id"].isin(planned(study.visits)), "planned", "given")
    for table in (rates, tables["meanrates"]):
        ours = table["method"].isin(METHODS) & bool(study.records)
        table["unit"] = np.where(ours, "ml", table["region"].astype(str).map(lambda name: units.get(name, "ml")))


def _lone_visits(study: Study, groups: Mapping[str, str], selection: Selection) -> pd.DataFrame | None:
    """Another tool's volumes of those who came once. They have no change, but tell the mixed model of the baseline."""
    if not study.measures:
        return None
    volumes = study.measures.volumes.dropna()
    lone = volumes[~volumes.duplicated(["participant_id", *MEASURE], keep=False)]
    lone = lone[~lone["participant_id"].isin([name for name, part, _ in selection.omissions if part == "everything"])]
    lone = lone.assign(group=lone["participant_id"].map(groups), scheme=EXTERNAL, years=0.0).drop(
        columns=["session_id", "place"]
    )
    return lone if len(lone) else None
