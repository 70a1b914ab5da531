"""group.html."""

from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import quote

import pandas as pd
from markupsafe import Markup

from bsiapp.common.labels import region_words

from ..results.findings import LEVELS
from ..stats.associations import Association
from ..stats.power import Trial
from ..stats.rows import EVERYONE, MEASURE, longitudinal, main_scheme
from . import trial_figures
from .cortex_picture import cortex_pictures
from .group_answer import MOST_REGIONS, Answer
from .group_figures import GroupFigures
from .group_lead_figures import courses, forest, size_against_duration
from .group_maps import GroupMap, map_pictures
from .page import data_url, figure_files, figure_style, render
from .prose import Prose
from .statistics_text import GroupAnalysis
from .terms import in_words
from .validation import Validation

_MOST_IN_FOREST, _MOST_MAPS, _MOST_COURSES = 12, 8, 4
_UNSHOWN = ["visits", "duration_years", "dropout", "allocation", "sd_intercept", "correlation", "leads"]
_UNSHOWN += ["two_visit_years", "se_model", "deviation_sd", "se", "df"]
_NOT_YEARLY = ("sessionchange", "visitcontrasts", "own_visits")


@dataclass(frozen=True, eq=False)
class Figures:
    """The `files` by name; and by their stems, the captions of those that show `places`."""

    files: dict[str, bytes]
    places: dict[str, str]

    def url(self, stem: str) -> str | None:
        return data_url(self.files[name], "svg+xml") if (name := f"{stem}.svg") in self.files else None


def group_figures(
    answer: Answer, trajectories: pd.DataFrame, found: Sequence[Association], trial: Trial, maps: Sequence[GroupMap]
) -> Figures:
    tables, regions, span = answer.tables, answer.regions[:MOST_REGIONS], answer.span
    draw = GroupFigures(regions, list(tables["change"]["method"].unique()), sorted(tables["change"]["group"].unique()))
    visits, rates = (each[each["region"].isin(regions)] for each in (trajectories, tables["rates"]))
    related = [each for each in found if (each.row["method"], each.row["region"]) == answer.primary]
    with figure_style():
        figures = {
            "forest": forest(answer.effects, answer.regions[:_MOST_IN_FOREST], span),
            "visitcontrasts": trial_figures.by_visit(answer.of_primary(tables["visitcontrasts"])),
            "sensitivity": trial_figures.sensitivity(tables["sensitivity"], span),
            "associations": trial_figures.scatters(related, span),
            "funnel": trial_figures.funnel(answer.of_primary(tables["sites"]), span),
            "flow": trial_figures.flow(tables["flow"]),
            "courses": courses(visits[visits["method"].isin(answer.methods)], regions[:_MOST_COURSES]),
            "design": size_against_duration(answer.of_interest("design"), trial),
            "bias": draw.bias(tables["bias"]),
            "intercept": draw.intercept(visits),
            "rates": draw.rates(rates),
            "distributions": draw.distributions(rates),
            "trajectories": draw.trajectories(visits),
            "samplesize": draw.sample_size(tables["samplesize"], trial),
        }
        places = {}
        shown = sorted(maps, key=lambda each: not each.reference)[:_MOST_MAPS]
        for n, (picture, caption) in enumerate(map_pictures(shown, answer.regions), 1):
            figures[f"map-{n}"], places[f"map-{n}"] = picture, caption
        groups = list(answer.effects.groupby("group", observed=True))[:_MOST_MAPS]
        sets = [dict(zip(rows["region"], rows["estimate"], strict=True)) for _, rows in groups]
        for n, ((group, rows), figure) in enumerate(zip(groups, cortex_pictures(sets, f"% {span}"), strict=True), 1):
            name = f"{group} less {rows['reference'].iloc[0]}" if "reference" in rows else group
            if figure:
                figures[f"cortex-{n}"] = figure
                places[f"cortex-{n}"] = f"{name}: the parcels of the cortex, on an average brain."
        saved = {stem: figure_files(figure) for stem, figure in figures.items() if figure}
    return Figures({f"{stem}.{kind}": own[kind] for stem, own in saved.items() for kind in own}, places)


def group_page(
    analysis: GroupAnalysis,
    figures: Figures,
    notes: Sequence[str],
    covariates: pd.DataFrame | None,
    overviews: pd.DataFrame,
    reviewable: bool,
    prose: Prose,
) -> str:
    """`overviews` has each participant's gravest `reason`, and whether to link to their `page`."""
    answer, tables, trial = analysis.answer, analysis.tables, analysis.trial
    bias = tables["bias"]
    shown = {name: tables[name] for name in ("comparisons", "excluded", "sensitivity")} | {
        name: answer.ordered(tables[name].drop(columns=_UNSHOWN, errors="ignore"))
        for name in (
            "contrasts",
            "design",
            "scanners",
            "samplesize",
            "bias",
            "regressions",
            "meanrates",
            "effectsize",
            "reliability",
            "sessionchange",
            "visitcontrasts",
            "linearity",
            "associations",
            "sites",
        )
    }
    shown |= {"own_sites": answer.of_primary(tables["sites"]).drop(columns=[*MEASURE, "deviation_sd"])}
    shown["own_visits"] = answer.of_primary(tables["visitcontrasts"]).drop(
        columns=[*MEASURE, "q", "se", "df", "se_model"]
    )
    shown["bias"] = shown["bias"].query("verdict != 'not tested'")
    shown["biased"] = shown["bias"].query("verdict == 'biased'").drop(columns=["verdict", "p_between_groups"])
    people = _people(answer, overviews)
    return render(
        "group.html",
        answer=answer,
        tables={name: in_words(table, "" if name in _NOT_YEARLY else answer.span) for name, table in shown.items()},
        figures=figures,
        blind=analysis.blind,
        matching=analysis.matching,
        baseline=_baseline(tables["baseline"]),
        notes=notes,
        validation=Validation(tables["validation"], answer.regions),
        trial=trial,
        covariates=_described(covariates),
        counts=_counts(tables["baseline"]),
        left_out=tables["excluded"]["participant_id"].nunique(),
        tested=bias["p"].count(),
        untested=list(bias.loc[bias["verdict"] == "not tested", ["test", "note"]].drop_duplicates().to_numpy()),
        prose=prose,
        reviewable=reviewable,
        people=in_words(people).rename(columns={"% a year": f"{region_words(answer.regions[0])}, % a year"}),
        doubted=people["qc"].isin(LEVELS[1:]).sum(),
        checked=people["qc"].isin(LEVELS).any(),
        group_rates=answer.group_rates(),
        ageing=answer.against_age(),
    )


def _counts(baseline: pd.DataFrame) -> dict[str, int]:
    """Of each group, in the primary analysis."""
    counts = baseline[baseline["characteristic"] == "participants"].set_index("group")["n"]
    return dict(counts.drop(EVERYONE) if len(counts) > 1 else counts)


def _baseline(table: pd.DataFrame) -> pd.DataFrame:
    """As a paper has it: a column for each group, with a mean and its SD, or a count and its percentage."""
    cells: dict[str, dict[str, str]] = {}
    for row in table.to_dict("records"):
        name, text = row["characteristic"], str(row["n"])
        if pd.notna(row["level"]):
            name, text = f"{name}: {row['level']}", f"{text} ({row['percent']:.0f}%)"
        elif pd.notna(row["mean"]):
            text = f"{row['mean']:.4g}" + f" ({row['sd']:.3g})" * bool(pd.notna(row["sd"]))
        cells.setdefault(name, {})[row["group"]] = text
    return pd.DataFrame.from_dict(cells, "index").reset_index(names=" ")


def _described(covariates: pd.DataFrame | None) -> list[str]:
    columns = covariates.items() if covariates is not None else ()
    return [
        f"{name} ({'a number' if each.dtype == float else f'{each.nunique()} categories'})" for name, each in columns
    ]


def _people(answer: Answer, overviews: pd.DataFrame) -> pd.DataFrame:
    """Each participant's worst verdict by the leading method, and rate in the first region."""
    rows = longitudinal(
        main_scheme(answer.tables["change"][["participant_id", "group", "method", "scheme", "comparison", "qc"]])
    )
    rows = rows[rows["method"] == answer.method].drop_duplicates().astype(object)
    worst = rows.sort_values("qc", key=lambda qc: qc.map({level: -n for n, level in enumerate(LEVELS)}), kind="stable")
    rates = answer.tables["rates"]
    rates = rates[(rates["method"] == answer.method) & (rates["region"] == answer.regions[0])]
    people = worst.drop_duplicates("participant_id").merge(
        rates[["participant_id", "n_visits", "annual_percent", "control_percentile"]], "left"
    )
    people = people.join(overviews, on="participant_id")
    link = Markup('<a href="./{}.html">{}</a>')
    pages = people[["participant_id", "page"]].itertuples(index=False)
    names = pd.Series([link.format(quote(name), name) if page is True else name for name, page in pages], dtype=object)
    columns = ["participant_id", "group", "qc", "n_visits", "annual_percent", "control_percentile", "reason"]
    return people.assign(participant_id=names)[columns]
