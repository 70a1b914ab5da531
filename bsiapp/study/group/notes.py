"""What a reader must know before the results."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from bsiapp.common.errors import some

from ..stats.rows import UNASSIGNED
from ..tables.measures import Measures

_MOST_NAMED = 5


def outlier_notes(outliers: pd.DataFrame) -> Iterator[str]:
    """Those that move their group's sample size most."""
    moved = (outliers["n_per_arm"] / outliers["n_per_arm_without"]).astype(float)
    results = list(
        outliers.loc[moved.sort_values(ascending=False).index].groupby(["method", "region", "group"], sort=False)
    )
    for (method, region, group), rows in results[:_MOST_NAMED]:
        row, names = rows.iloc[0], ", ".join(rows["participant_id"][:_MOST_NAMED])
        both = {"the mean": ("mean", ".2f"), "participants per arm": ("n_per_arm", "")}
        both |= {
            "per arm over the reference": ("n_per_arm_over_reference", ""),
            "the difference": ("difference", ".2f"),
        }
        changed = "; ".join(
            f"{words} {row[f'{name}_without']:{form}}, not {row[name]:{form}}"
            for words, (name, form) in both.items()
            if pd.notna(row[[name, f"{name}_without"]]).all()
        )
        yield (
            f"Outlier in {region} by {method}: {names}{' and others' * (len(rows) > _MOST_NAMED)}, far from the rest "
            f"of {group}. Check the volumes; they are included unless you --exclude them. Without them: {changed}."
        )
    if len(results) > _MOST_NAMED:
        yield f"{len(results) - _MOST_NAMED} more results have outliers. They are in outliers.tsv."


def unit_notes(measures: Measures) -> Iterator[str]:
    for unit, words in {"mm": "thicknesses in mm", "mm2": "areas in mm²"}.items():
        if regions := [region for region, own in measures.units.items() if own == unit]:
            yield f"These are {words}, also in the columns that are named for volume: {some(regions)}."
    yield from measures.notes


def study_notes(
    groups: Mapping[str, str],
    recipes: Mapping[str, Sequence[str]],
    control: str | None,
    tables: Mapping[str, pd.DataFrame],
    blind: bool,
) -> Iterator[str]:
    rates, by_session = tables["rates"], tables["sessionchange"].query("leads")
    if len(recipes) > 1:
        kinds = "; ".join(
            f"{recipe}: {', '.join(names[:_MOST_NAMED])}{' and others' * (len(names) > _MOST_NAMED)}"
            for recipe, names in recipes.items()
        )
        yield f"Results made with different versions or settings are pooled here. Redo them alike. {kinds}."
    if rates.empty and len(by_session):
        first, second = by_session.iloc[0][["session_from", "session_to"]]
        yield (
            f"The visits have no times, so results are percent change from {first} to {second}, and are not yearly. "
            "They compare groups fairly only if those were followed for equally long. For rates, give --visits."
        )
    elif len(by_session):
        yield "Some visits have no times. sessionchange.tsv has them too, as percent change that is not yearly."
    elif rates.empty:
        yield "No rate or sample size could be computed: no two usable visits are known to be 30 days apart."
    if blind:
        yield "This analysis is blind: everyone is pooled, and the sample sizes are from the pooled variance."
    elif control is None:
        several = len(set(groups.values())) > 1
        cause = "No control group is known; name it with --control-group" if several else "There is one group"
        yield f"{cause}. Contrasts, effect sizes, and sample sizes over controls could not be computed."
    if unassigned := list(groups.values()).count(UNASSIGNED):
        yield f"Participants without a group, shown as {UNASSIGNED} and in no contrast: {unassigned}."
