"""The tables that describe a study: its volumes, its participants at baseline, and who was left out on the way."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from bsiapp.record.layout import ALONE

from ..report.wording import MAIN_REGIONS
from ..results.findings import verdict_alone
from ..stats.basic import Row
from ..stats.rows import EVERYONE, MEASURE, UNASSIGNED
from ..stats.windows import BASELINE
from ..tables.session_labels import DAYS_PER_YEAR
from ..tables.visit import days_from_first
from .gather import Study
from .selection import Selection
from .trial import TrialAnalysis

_VOLUMES = ["participant_id", "session_id", *MEASURE, "volume_ml", "years", "visit", "group", "scanner", "variance"]
_NORMALISED = ["participant_id", "session_id", "years", "group", "region", "volume_ml", "normalised_ml"]
_NORMALISED += ["intracranial_ml", "qc"]
_BASELINE = ["characteristic", "level", "group", "n", "percent", "mean", "sd", "median", "lower_quartile"]
_BASELINE += ["upper_quartile"]
ENROLLED, ANALYSED, COMPLETED = "in the study", "in the primary analysis", "with the final visit"
_ABSENT = {"withdrawn": "withdrawn", "stale": "results are stale", "failed": "could not be measured"}


def volumes_table(analysis: TrialAnalysis, selection: Selection) -> pd.DataFrame:
    """A row for each usable visit and measure, with all that the models take."""
    visits, about = analysis.visits, analysis.attributes
    if len(lone := _lone_visits(analysis, selection)):
        visits = pd.concat([visits, lone.assign(group=lone["participant_id"].map(about.groups))], ignore_index=True)
    table = visits.reindex(columns=_VOLUMES).astype({"participant_id": str})
    places = pd.Index(analysis.study.expected).get_indexer(table["participant_id"])
    table = table.iloc[np.lexsort([table["years"], *(pd.factorize(table[key])[0] for key in MEASURE[::-1]), places])]
    covariates = pd.DataFrame(about.adjusted).rename(columns={name: f"{name}_covariate" for name in _VOLUMES})
    return table.join(covariates, on="participant_id") if covariates.size else table


def normalised_table(study: Study, selection: Selection, groups: pd.Series) -> pd.DataFrame:
    """Each visit's own volumes, also of those who came once. Visits that are excluded have no rows."""
    excluded = {(each.participant, each.session) for each in selection.listed if each.excludes and not each.scan}
    rows = []
    for name, results in study.results.items():
        days, heads = days_from_first(study.visits.get(name, ())), results.record.heads
        for session, region, *ml in results.record.tables.get(ALONE, ()):
            if session in days and excluded.isdisjoint([(name, ""), (name, session)]):
                about = days[session] / DAYS_PER_YEAR, groups[name], region
                qc = verdict_alone(results.findings, session, region)
                rows.append((name, session, *about, *ml, heads.get(session, [np.nan])[0], qc))
    return pd.DataFrame(rows, columns=_NORMALISED)


def _lone_visits(analysis: TrialAnalysis, selection: Selection) -> pd.DataFrame:
    """Another tool's volumes of those who came once."""
    if not analysis.study.measures:
        return pd.DataFrame()
    volumes = analysis.study.measures.volumes.dropna(subset="volume_ml")
    lone = volumes[~volumes.duplicated(["participant_id", *MEASURE], keep=False)].astype({"session_id": str})
    lone = lone[~lone["participant_id"].isin([name for name, _, _ in selection.omissions])]
    return lone.assign(years=0.0).astype({"participant_id": str}).merge(analysis.windows.scans)


def baseline_table(analysis: TrialAnalysis, usual: Mapping[str, pd.Series]) -> pd.DataFrame:
    """Of those in the primary analysis. `usual` has the characteristics that need no flag."""
    about, answer, visits = analysis.attributes, analysis.answer, analysis.visits
    columns = {**usual, **dict(pd.DataFrame(about.adjusted).items())}
    columns |= {name: values for (name, kind), values in analysis.predictors.items() if kind == BASELINE}
    own = (
        visits[visits["method"] == answer.method]
        .astype({"participant_id": str})
        .drop_duplicates(["participant_id", "region"])
    )
    for region in dict.fromkeys([answer.primary[1], *MAIN_REGIONS]):
        columns[f"{region}, first volume"] = own[own["region"] == region].set_index("participant_id")["volume_ml"]
    followed = analysis.attended.astype({"participant_id": str}).groupby("participant_id")["years"]
    columns |= {"visits": followed.size().astype(float), "years followed": followed.max()}
    groups = about.enrolled[analysis.analysed]
    members = {**groups.groupby(groups).groups, EVERYONE: groups.index}

    def rows() -> Iterator[Row]:
        yield from ({"characteristic": "participants", "group": group, "n": len(own)} for group, own in members.items())
        for name, values in columns.items():
            levels = sorted(values.reindex(groups.index).dropna().unique())
            for group, people in members.items() if levels else ():
                known, key = values.reindex(people).dropna(), {"characteristic": name, "group": group}
                if values.dtype == float:
                    numbers = [known.mean(), known.std(), *known.quantile([0.5, 0.25, 0.75])]
                    yield key | {"n": len(known)} | dict(zip(_BASELINE[5:], numbers, strict=True))
                else:
                    counts = known.value_counts().reindex(levels, fill_value=0)
                    for level, n in counts.items():
                        yield key | {"level": level, "n": n, "percent": 100 * n / max(len(known), 1)}

    return pd.DataFrame(rows(), columns=_BASELINE)


def flow_table(analysis: TrialAnalysis, selection: Selection) -> pd.DataFrame:
    """Each participant who is not in the primary analysis counts once, under the first reason that applies."""
    study, about, answer = analysis.study, analysis.attributes, analysis.answer
    rows, everyone = answer.of_primary(study.changes), about.enrolled.index
    status = pd.Series({name: each.status for name, each in study.standings.items()}, dtype=str).reindex(everyone)
    present = everyone.isin(rows["participant_id"])
    spans = analysis.attended.groupby("participant_id", observed=True)["years"].max()
    reasons = {words: ~present & (status == name).to_numpy() for name, words in _ABSENT.items()}
    known = [study.visits.get(name) or study.tables.sessions(name) for name in everyone]
    reasons["only one visit"] = ~present & (np.array(list(map(len, known))) == 1)
    reasons["not measured at two visits"] = ~present
    reasons |= {why: ~everyone.isin(rows["participant_id"][left[rows.index]]) for why, left in selection.stages.items()}
    reasons["no group"] = (about.enrolled == UNASSIGNED).to_numpy()
    reasons["no value of a covariate"] = pd.DataFrame(about.adjusted).reindex(everyone).isna().any(axis=1).to_numpy()
    reasons["no two visits with times"] = ~everyone.isin(spans.dropna().index) & answer.by_session.empty
    reasons["too few in their group, or not at both sessions"] = np.ones(len(everyone), bool)
    why = np.where(everyone.isin(analysis.analysed), ANALYSED, np.select([*reasons.values()], [*reasons], ""))
    stages = {ENROLLED: np.ones(len(everyone), bool)} | {name: why == name for name in reasons if name in why}
    stages[ANALYSED] = why == ANALYSED
    if final := analysis.windows.final:
        completers = analysis.attended.loc[analysis.attended["visit"] == final, "participant_id"]
        stages[COMPLETED] = stages[ANALYSED] & everyone.isin(completers)
    counts = pd.DataFrame(stages, everyone).groupby(about.enrolled).sum()
    counts.loc[EVERYONE] = counts.sum()
    table = counts.rename_axis("group").reset_index().melt("group", var_name="stage", value_name="n")
    return table.assign(left_out=table["stage"].isin(reasons))[["stage", "left_out", "group", "n"]]
