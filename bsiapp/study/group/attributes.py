"""What the study's tables say of each participant: group, covariates, site, and what atrophy is related to."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bsiapp.bids.tables import column_key, numbers
from bsiapp.common.errors import InputError, UsageError

from ..stats.associations import Predictors
from ..stats.basic import fit_lines
from ..stats.rows import EVERYONE, UNASSIGNED
from ..tables.cohort import GROUP_COLUMNS, INTRACRANIAL, Cohort, typed_covariate
from ..tables.sheet import Cell
from ..tables.slips import categories
from ..tables.visit import Visit, visit_years
from .cuts import cuts_in
from .gather import Study
from .settings import GroupSettings

_CONTROL_NAMES = (
    {"control", "controls", "ctl", "ctrl", "hc", "cn", "nc", "healthy", "healthy control", "normal"},
    {"placebo", "nondemented"},
)

_TELLING = 1 / 3  # of the participants share their value, and only within their own group
_FEWEST = 4


@dataclass(frozen=True, eq=False)
class Attributes:
    """The `groups` of those with results, of which one may be the `control`, and their `covariates`.

    `enrolled` has the group of everyone in the study, and `sites` their site. `adjusted` is covariates and site.
    """

    groups: dict[str, str]
    control: str | None
    covariates: pd.DataFrame | None
    adjusted: pd.DataFrame | None
    enrolled: pd.Series
    sites: pd.Series

    @classmethod
    def of(cls, study: Study, cohort: Cohort, settings: GroupSettings, intracranial_ml: pd.Series) -> "Attributes":
        groups = dict.fromkeys(cohort.sessions, EVERYONE) if settings.blind else _groups(cohort, settings.group_column)
        compared = list({groups[name] for name in study.changes["participant_id"].unique()})
        control = None if settings.blind else _control_group(compared, settings.control_group)
        adjusted = covariates = _covariates(cohort, settings.covariates, intracranial_ml)
        everyone, sites = Cohort(study.tables, {name: cohort.sessions.get(name, ()) for name in study.expected}), {}
        if column := settings.site_column:
            sites = categories(everyone.named(column, "--site-column"))
            # As a covariate too, a site's number would be taken for an amount.
            others = pd.DataFrame(covariates).reindex(list(cohort.sessions))
            others = others[[name for name in others if column_key(str(name)) != column_key(column)]]
            adjusted = others.assign(**{column: pd.Series(sites, dtype=object)})
            covariates = others if others.size else None
        enrolled = _with_the_absent(groups, everyone, settings.group_column)
        return cls(groups, control, covariates, adjusted, enrolled, pd.Series(sites, dtype=object))


def _with_the_absent(groups: Mapping[str, str], everyone: Cohort, column: str | None) -> pd.Series:
    """Those without results are only counted, so a slip in their rows stops nothing."""
    names, cells = {name.casefold(): name for name in groups.values()}, {}
    if {*names} <= {EVERYONE}:
        return pd.Series(EVERYONE, list(everyone.sessions), dtype=object)
    with suppress(InputError, UsageError):
        absent = Cohort(everyone.tables, dict.fromkeys(everyone.sessions.keys() - groups.keys(), ()))
        cells = absent.column(*[column] if column else GROUP_COLUMNS)
    known = {name: names.get(cell.text.casefold(), UNASSIGNED) for name, cell in cells.items()} | dict(groups)
    return pd.Series({name: known.get(name, UNASSIGNED) for name in everyone.sessions}, dtype=object)


def usual_characteristics(cohort: Cohort) -> Iterator[tuple[str, pd.Series]]:
    """Age and sex, where the tables have them without a fault."""
    for name in ("age", "sex"):
        with suppress(InputError, UsageError):
            if cells := cohort.column(name):
                yield name, typed_covariate(cells) if name == "age" else pd.Series(categories(cells))


def study_predictors(cohort: Cohort, names: Sequence[str], visits: Mapping[str, Sequence[Visit]]) -> Predictors:
    """Each column at the first of the `visits`; and if it varies within people, the slope of its line through them.

    Where the study has no times, that is its change from the first visit to the last.
    """
    dated = any(visit.time for own in visits.values() for visit in own)
    times = {
        (name, visit.session): years if dated else n / max(len(own) - 1, 1)
        for name, own in visits.items()
        for n, (visit, years) in enumerate(zip(own, visit_years(own), strict=True))
    }
    found = {}
    for name in names:
        first, cells = cohort.named(name, "--associations"), cohort.by_visit(name)
        if (values := typed_covariate(first)).dtype != float:
            raise UsageError(f"--associations needs numbers, but {next(iter(first.values()))}. Code it as 0 and 1.")
        own = {at: cell for at, cell in cells.items() if cell.sheet.when[cell.row]}
        if not own:
            found[name, "baseline"] = values
            continue
        rows = typed_covariate(own).rename_axis(["who", "session"]).rename("value").reset_index()
        rows["years"] = [times.get(at, math.nan) for at in own]
        starts = rows[
            rows["session"] == rows["who"].map({who: each[0].session for who, each in visits.items() if each})
        ]
        # A value that was first taken after the baseline is none of the baseline's.
        of_scans = {*own.values()}
        earlier = values[[who for who, cell in first.items() if cell not in of_scans]]
        found[name, "baseline"] = starts.set_index("who")["value"].combine_first(earlier)
        slopes = fit_lines(rows.dropna(), ["who"], "years", "value").set_index("who")["slope"]
        if (slopes.abs() > 1e-9).any():
            found[name, "change"] = slopes
    return found


def _groups(cohort: Cohort, column: str | None) -> dict[str, str]:
    """With no names at all, everyone is one group."""
    groups = cohort.groups(column)
    named = {each: groups.get(each, UNASSIGNED if groups else EVERYONE) for each in cohort.sessions}
    several = len(set(named.values())) > 1  # the pooled rows then have that name
    return {each: f"{name} (group)" if name == EVERYONE and several else name for each, name in named.items()}


def _covariates(cohort: Cohort, names: Sequence[str], intracranial_ml: pd.Series) -> pd.DataFrame | None:
    """A column of numbers or of text for each, by participant. bsiapp's own `intracranial_ml` needs no column."""

    def covariate(name: str) -> pd.Series:
        ours = re.fullmatch(INTRACRANIAL, column_key(name)) and intracranial_ml.count() and not cohort.column(name)
        return intracranial_ml if ours else typed_covariate(cohort.covariate(name))

    return pd.DataFrame({name: covariate(name) for name in names}).reindex(list(cohort.sessions)) if names else None


def _control_group(groups: Sequence[str], asked: str | None) -> str | None:
    def meaning(text: str) -> str | float:
        return text.casefold() if math.isnan(value := numbers([text])[text]) else value

    for names in [{meaning(asked)}] if asked else _CONTROL_NAMES:
        if found := [group for group in groups if meaning(group) in names]:
            return found[0] if len(found) == 1 else None
    if asked:
        raise UsageError(f"--control-group {asked} is none of the groups: {', '.join(sorted(groups))}.")
    return None


def check_blind(cohort: Cohort, settings: GroupSettings, output: Path) -> None:
    """Under `--blind` the analysis is given no groups, so it can show none. This refuses what would tell them
    otherwise.
    """
    for cut in cuts_in(output):
        if {each["group"] for each in cut.basis["participants"].values()} - {None, EVERYONE}:
            raise UsageError(f"The cut {cut.folder} shows the groups. For --blind, move it out of the output.")
    groups = pd.Series(dtype=str)
    with suppress(InputError, UsageError):  # their words could name a group
        groups = _texts(cohort.column(*[settings.group_column] if settings.group_column else GROUP_COLUMNS))
    for name in settings.columns if groups.nunique() > 1 else ():
        shared = groups.groupby(_texts(cohort.column(name)).reindex(groups.index)).agg(["size", "nunique"])
        told = shared.loc[shared["size"] > 1, "size"].sum()
        if (shared["nunique"] == 1).all() and told >= max(_TELLING * len(groups), _FEWEST):
            raise UsageError(f"The column {name} tells the groups apart. With --blind, leave it out.")


def _texts(cells: Mapping[str, Cell]) -> pd.Series:
    return pd.Series({name: cell.text.casefold() for name, cell in cells.items()}, dtype=object)
