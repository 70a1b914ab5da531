"""The groups that are compared, and the covariates that they are adjusted for."""

import math
import re
from collections.abc import Sequence

import pandas as pd

from bsiapp.bids.tables import column_key, numbers
from bsiapp.common.errors import UsageError

from ..stats.rows import EVERYONE, UNASSIGNED
from ..tables.cohort import INTRACRANIAL, Cohort, typed_covariate

_CONTROL_NAMES = (
    {"control", "controls", "ctl", "ctrl", "hc", "cn", "nc", "healthy", "healthy control", "normal"},
    {"placebo", "nondemented"},
)


def study_groups(cohort: Cohort, column: str | None) -> dict[str, str]:
    """With no names at all, everyone is one group."""
    groups = cohort.groups(column)
    named = {each: groups.get(each, UNASSIGNED if groups else EVERYONE) for each in cohort.sessions}
    several = len(set(named.values())) > 1  # the pooled rows then have that name
    return {each: f"{name} (group)" if name == EVERYONE and several else name for each, name in named.items()}


def study_covariates(cohort: Cohort, names: Sequence[str], intracranial_ml: pd.Series) -> pd.DataFrame | None:
    """A column of numbers or of text for each, by participant. bsiapp's own `intracranial_ml` needs no column."""

    def covariate(name: str) -> pd.Series:
        ours = re.fullmatch(INTRACRANIAL, column_key(name)) and intracranial_ml.count() and not cohort.column(name)
        return intracranial_ml if ours else typed_covariate(cohort.covariate(name))

    return pd.DataFrame({name: covariate(name) for name in names}).reindex(list(cohort.sessions)) if names else None


def control_group(groups: Sequence[str], asked: str | None) -> str | None:
    def meaning(text: str) -> str | float:
        return text.casefold() if math.isnan(value := numbers([text])[text]) else value

    for names in [{meaning(asked)}] if asked else _CONTROL_NAMES:
        if found := [group for group in groups if meaning(group) in names]:
            return found[0] if len(found) == 1 else None
    if asked:
        raise UsageError(f"--control-group {asked} is none of the groups: {', '.join(sorted(groups))}.")
    return None
