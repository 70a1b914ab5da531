"""The group level: from the participants' tables to contrasts, tests of bias, reliability and sample sizes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bsiapp.bids.paths import is_bids
from bsiapp.bids.replacement import Content
from bsiapp.bids.sharing import shareable
from bsiapp.bids.tables import table_parts
from bsiapp.common.errors import UsageError, some
from bsiapp.common.labels import region_named
from bsiapp.common.methods import METHODS
from bsiapp.record.layout import FIGURES, page_file, prepare_output
from bsiapp.record.standing import Standing

from ..report.group_answer import Answer
from ..report.group_page import group_figures, group_page
from ..report.imaging_text import study_text
from ..report.prose import Prose
from ..report.statistics_text import GroupAnalysis, statistics_text
from ..results.summary import head_size
from ..stats.cohort import cohort_statistics
from ..tables.cohort import Cohort
from ..tables.given import Given
from .attributes import Attributes, check_blind, study_predictors, usual_characteristics
from .cuts import basis_of
from .description import baseline_table, flow_table, normalised_table, volumes_table
from .files import write_group
from .gather import Study, gather, study_slopes
from .influence import influence_table, values_behind
from .maps import group_maps, map_files, yearly_maps
from .notes import outlier_notes, study_notes, unit_notes
from .omissions import excluded_table
from .review import review_files
from .scanners import known_scanners, moves_table, scanner_notes, visit_scanners, with_moves
from .selection import Selection
from .settings import GroupSettings
from .standings import standing_notes
from .times import planned, time_notes, visits_table
from .trial import TrialAnalysis, study_windows


def run_group(
    root: Path,
    standings: Mapping[str, Standing],
    given: Given,
    output: Path,
    settings: GroupSettings,
    of_output: Sequence[str] = (),
) -> tuple[Answer, list[str]]:
    """Write the tables in `output`/group, and the pages. Return the answer, and notes for the reader.

    `standings` say how each record stands against the dataset at `root`, and `of_output` are the ledger's own notes.
    """
    study = gather(root, standings, given, output, settings)
    changes, sessions, overviews = study.changes, study.sessions(), _overviews(output, study)
    warnings = given.checked(study.tables)
    listed = study.measures.visits if study.measures else {}
    cohort = Cohort(study.tables, {name: own for name, own in sessions.items() if own or name in listed})
    known, key, tabled = known_scanners(study, cohort, settings.scanner_column)
    scanners, of_scanners = visit_scanners(study, known, tabled)
    if settings.blind:
        check_blind(cohort, settings, output)
    about = Attributes.of(study, cohort, settings, overviews["intracranial_ml"])
    groups, control, covariates, recipes = about.groups, about.control, about.adjusted, _recipes(study)
    primary = _region_named(settings.primary, list(changes["region"].unique()))
    changes["group"] = changes["participant_id"].map(groups).astype("category")

    selection = Selection(study)
    selection.without_failures(settings.include_failed)
    if given.exclude:
        selection.without_listed(given.exclude, given.listed)
    if settings.rebaseline:
        selection.from_session(settings.rebaseline)
    pairwise = any(each.record.settings.pairwise for each in study.results.values())
    transitive = [
        name for name, each in METHODS.items() if each.transitive and not (pairwise and each.follows_pairwise)
    ]
    usable = changes if selection.usable.all() else changes[selection.usable]
    moves = moves_table(scanners, None if tabled else [name for name in METHODS if study.results])
    slopes = study_slopes(study.results, usable, known)
    predictors = study_predictors(cohort, settings.associations, selection.visits)
    statistics = cohort_statistics(
        usable, control, settings.trial, settings.seed, transitive, covariates, moves, slopes
    )

    tables = {"change": changes, **statistics.tables}
    tables["excluded"] = excluded_table(study, selection.omissions, tables, covariates)
    tables["visits"] = visits_table(study.visits, groups)
    tables["contrasts"] = Answer(tables, primary).with_outcomes(tables["contrasts"])
    answer = Answer(tables, primary)
    trial = TrialAnalysis(study, usable, statistics, answer, about, study_windows(selection.visits), moves, predictors)
    tables |= trial.tables
    tables["volumes"], tables["flow"] = volumes_table(trial, selection), flow_table(trial, selection)
    tables["normalised"] = normalised_table(study, selection, about.enrolled)
    tables["baseline"] = baseline_table(trial, dict(usual_characteristics(cohort)))
    tables["influence"] = influence = influence_table(statistics, answer, usable, covariates)
    # Lines move when a table is sorted, so only the words have them.
    cells = [cohort.column(name) for name in settings.covariates] if len(influence) else []
    values = [values_behind(row, study, cells) for row in influence.to_dict("records")]
    _mark(tables, study)
    made_with = [(participant, recipe) for recipe, names in recipes.items() for participant in names]
    tables["provenance"] = pd.DataFrame(made_with, columns=["participant_id", "made_with"])
    answer = Answer(tables | {"influence": influence.assign(values=values)}, primary)
    notes = [
        *standing_notes(study.standings),
        *scanner_notes(scanners, groups, tables["scanners"]),
        *(key if scanners or slopes is not None else ()),
        *of_scanners,
        *trial.notes(),
        *outlier_notes(tables["outliers"]),
        *(unit_notes(study.measures) if study.measures else ()),
    ]
    notes += [*warnings, *selection.notes, *study_notes(groups, recipes, control, tables, settings.blind)]
    notes += [*time_notes(study.visits, study.retimed, study.results), *of_output]
    mapped = yearly_maps(output, study, selection.usable, tables["rates"])
    maps = group_maps(mapped, groups, control, with_moves(covariates, statistics.trajectories), settings.seed)
    if mapped and (lacking := sum(bool(sessions[name]) for name in study.results.keys() - mapped.keys())):
        notes.append(f"The maps lack {lacking} of the participants, for want of a rate, or of maps of their visits.")
    analysis = GroupAnalysis(
        answer,
        usable,
        list(study.measures.volumes["method"].unique()) if study.measures else [],
        [each for each in selection.listed if each.participant in sessions],
        settings.include_failed,
        settings.rebaseline,
        [] if covariates is None else list(covariates),
        settings.trial,
        maps,
        settings.blind,
        trial.matching,
    )
    prose = Prose([*study_text(list(study.results.values()), summary=False), *statistics_text(analysis)])
    figures = group_figures(answer, statistics.trajectories, trial.associations, settings.trial, maps)

    def files() -> Iterator[tuple[str, Content]]:
        yield from ((f"group/{name}.tsv", table_parts(table)) for name, table in tables.items())
        yield from ((f"group/{name}", content) for name, content in [*map_files(maps), *prose.files.items()])
        yield from ((f"group/{FIGURES}/{name}", content) for name, content in figures.files.items())
        if study.results:
            yield from review_files(output, study, groups, selection.listed)

    def page(more: Sequence[str], frozen: bool) -> str:
        """A frozen one links to no page that goes on changing."""
        said, people = list(map(shareable, [*notes, *more])), overviews.assign(page=overviews["page"] & (not frozen))
        return group_page(analysis, figures, said, covariates, people, bool(study.results) and not frozen, prose)

    basis = partial(basis_of, study, settings, groups, covariates, known, selection.omissions)
    prepare_output(output, root if is_bids(root) and not given.scans else None)
    given.remember(output, study.tables, settings.columns, settings.blind)
    return answer, [*notes, *write_group(output, files(), page, basis, settings.cut)]


def _region_named(asked: str | None, regions: Sequence[str]) -> str | None:
    """The one that `--primary` means."""
    if asked is None or asked in regions:
        return asked
    found = [each for each in regions if _spellings(each) & _spellings(asked)]
    if len(found) == 1:
        return found[0]
    raise UsageError(f"--primary {asked} is none of the regions: {some(found or regions)}. Give one of them.")


def _spellings(region: str) -> set[str]:
    return {region.casefold(), (region_named(region) or region).casefold()}


def _overviews(output: Path, study: Study) -> pd.DataFrame:
    """By participant: the summary's gravest `reason`, its `intracranial_ml`, and whether there is a `page`."""
    rows = []
    for name, each in study.results.items():
        reasons = (row["reason"] for row in sorted(each.leading, key=lambda row: row["qc"] != "fail"))
        size = head_size(each.record, each.visits).get("intracranial_ml")
        rows.append((next(filter(None, reasons), None), size, (output / page_file(name)).exists()))
    table = pd.DataFrame(rows, pd.Index(list(study.results), dtype=str), ["reason", "intracranial_ml", "page"])
    return table.astype({"intracranial_ml": float, "page": bool})


def _recipes(study: Study) -> dict[str, list[str]]:
    """The participants, by the version and the settings that shaped their numbers."""
    recipes = defaultdict(list)
    for name, each in study.results.items():
        version, settings = each.record.version, each.record.settings
        recipes[" ".join(["bsiapp", *([version, *settings.recipe] if version else ["of unknown version"])])].append(
            name
        )
    return dict(recipes)


def _mark(tables: dict[str, pd.DataFrame], study: Study) -> None:
    """Say beside the rates whose times are only planned, and which regions are no volumes."""
    rates, units = tables["rates"], study.measures.units if study.measures else {}
    rates["times"] = np.where(rates["participant_id"].isin(planned(study.visits)), "planned", "given")
    for table in (rates, tables["meanrates"]):
        ours = table["method"].isin(METHODS) & bool(study.results)
        table["unit"] = np.where(ours, "ml", table["region"].astype(str).map(lambda name: units.get(name, "ml")))
