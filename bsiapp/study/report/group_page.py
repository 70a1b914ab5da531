"""group.html."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..results.findings import LEVELS
from ..stats.power import Trial
from ..stats.rows import longitudinal, main_scheme
from .cortex_picture import cortex_picture
from .group_answer import MOST_REGIONS, Answer
from .group_figures import GroupFigures
from .group_lead_figures import courses, forest, size_against_duration
from .group_maps import GroupMap
from .headers import in_words
from .page import figure_style, render
from .prose import Prose
from .validation import Validation

_MOST_IN_FOREST, _MOST_MAPS, _MOST_COURSES = 12, 8, 4
_UNSHOWN = ["visits", "duration_years", "dropout", "allocation", "sd_intercept", "correlation", "leads"]
_UNSHOWN += ["two_visit_years"]


def group_page(
    tables: Mapping[str, pd.DataFrame],
    trajectories: pd.DataFrame,
    notes: Sequence[str],
    trial: Trial,
    covariates: pd.DataFrame | None,
    overviews: pd.DataFrame,
    reviewable: bool,
    maps: Sequence[GroupMap],
    prose: Prose,
) -> str:
    """`overviews` has each participant's gravest `reason`, and whether to link to their `page`."""
    changes, bias, answer = tables["change"], tables["bias"], Answer(tables)
    regions = answer.regions[:MOST_REGIONS]
    draw = GroupFigures(regions, list(changes["method"].unique()), sorted(changes["group"].unique()))
    visits, rates = (each[each["region"].isin(regions)] for each in (trajectories, tables["rates"]))
    with figure_style():
        figures = {
            "forest": forest(answer.effects, answer.regions[:_MOST_IN_FOREST], answer.span),
            "courses": courses(visits[visits["method"] == answer.method], regions[:_MOST_COURSES]),
            "design": size_against_duration(answer.of_interest("design"), trial),
            "bias": draw.bias(bias),
            "intercept": draw.intercept(visits),
            "rates": draw.rates(rates),
            "distributions": draw.distributions(rates),
            "trajectories": draw.trajectories(visits),
            "samplesize": draw.sample_size(tables["samplesize"], trial),
        }
        places = {
            each.caption: each.picture() for each in sorted(maps, key=lambda each: not each.reference)[:_MOST_MAPS]
        }
        for group, rows in list(answer.effects.groupby("group", observed=True))[:_MOST_MAPS]:
            name = f"{group} less {rows['reference'].iloc[0]}" if "reference" in rows else group
            if url := cortex_picture(dict(zip(rows["region"], rows["estimate"], strict=True)), f"% {answer.span}"):
                places[f"{name}: the parcels of the cortex, on an average brain."] = url
    shown = {name: tables[name] for name in ("comparisons", "excluded")} | {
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
        )
    }
    shown["biased"] = shown["bias"].query("verdict == 'biased'").drop(columns=["verdict", "p_between_groups"])
    return render(
        "group.html",
        answer=answer,
        tables={name: in_words(table, "" if name == "sessionchange" else answer.span) for name, table in shown.items()},
        figures=figures,
        places=places,
        notes=notes,
        validation=Validation(tables["validation"], answer.regions),
        trial=trial,
        covariates=_described(covariates),
        counts=changes.groupby("group", observed=True)["participant_id"].nunique().to_dict(),
        left_out=tables["excluded"]["participant_id"].nunique(),
        tested=bias["p"].count(),
        untested=list(bias.loc[bias["verdict"] == "not tested", ["test", "note"]].drop_duplicates().to_numpy()),
        prose=prose,
        reviewable=reviewable,
        people=_people(answer, overviews),
    )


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
    return people.join(overviews, on="participant_id")
