"""Who was left out of what, why, and the command that mends it."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from bsiapp.common.errors import some
from bsiapp.record.standing import Standing

from ..stats.rows import MEASURE
from .gather import Study
from .selection import Omission
from .standings import why_absent


def excluded_table(
    study: Study,
    chosen: Sequence[Omission],
    tables: Mapping[str, pd.DataFrame],
    covariates: pd.DataFrame | None,
) -> pd.DataFrame:
    """`chosen` are the omissions by quality control and by the user."""
    rates, lead = tables["rates"], tables["sessionchange"].query("leads")
    by_session = lead.iloc[0][["session_from", "session_to"]].tolist() if rates.empty and len(lead) else []
    rows = [*chosen, *_gaps(study.measures.volumes)] if study.measures else list(chosen)
    present, explained = set(study.changes["participant_id"].unique()), {name for name, _, _ in rows}
    usual = next((each.record for each in study.results.values()), None)
    for name in (name for name in study.expected if name not in study.results):
        standing, lacks = study.standings.get(name, Standing("new")), name not in present and name not in explained
        if standing.stored or (lacks and (standing.reason or not _is_listed(study, name))):
            part = "bsiapp's own results" if name in present else "everything"
            rows.append((name, part, why_absent(name, standing, usual)))
        elif lacks:
            rows.append((name, "everything", "only one visit"))
    for name in study.results.keys() - present - explained:
        rows.append(
            (name, "everything", "no two selected visits" if study.results[name].visits[1:] else "only one visit")
        )
    gone = {name for name, part, _ in rows if part == "everything"}
    rows += [each for each in _unrated(study, rates, explained) if each[0] not in gone and not by_session]
    for name, own in study.sessions().items() if by_session else ():
        if name not in gone and [session for session in own if session in by_session] != by_session:
            rows.append((name, "contrasts and sample sizes", "no change from {} to {}".format(*by_session)))
    for name, own in rates[rates["note"] == "short follow-up"].groupby("participant_id", observed=True):
        reason = f"followed for {own['span_years'].max():.2f} years, under a fifth of the group's median"
        rows.append((str(name), "unweighted statistics", reason))
    for name, lacks in covariates.isna().iterrows() if covariates is not None else ():
        if lacks.any() and name not in gone:
            rows.append((str(name), "contrasts and design", f"no value of {', '.join(lacks.index[lacks])}"))
    empty = study.changes[(study.changes[["volume_from_ml", "volume_to_ml"]] == 0).any(axis=1)]
    for name, region in empty[["participant_id", "region"]].drop_duplicates().to_numpy():
        rows.append((name, f"visits without {region}", "a volume of 0 has no percent change"))
    place = {name: n for n, name in enumerate(study.expected)}
    return pd.DataFrame(sorted(rows, key=lambda row: place[row[0]]), columns=["participant_id", "left_out", "reason"])


def _is_listed(study: Study, name: str) -> bool:
    return study.measures is not None and name in study.measures.visits


def _gaps(volumes: pd.DataFrame) -> Iterator[Omission]:
    """The empty cells of another tool's table."""
    rows = volumes.groupby("participant_id", observed=True).size()
    regions = volumes["region"].nunique()
    gaps = {"no volume": volumes["volume_ml"].isna(), "no time": volumes["years"].isna() & volumes["volume_ml"].notna()}
    if volumes["years"].isna().all():  # all are compared by their sessions' names
        del gaps["no time"]
    for cause, empty in gaps.items():
        for name, own in volumes[empty].groupby("participant_id", observed=True):
            sessions, lost = (list(own[column].unique()) for column in ("session_id", "region"))
            part = some(sessions) + (f" of {some(lost)}" if len(lost) < regions else "")
            yield str(name), "everything" if len(own) == rows[name] else part, f"{cause} in the table of measures"


def _unrated(study: Study, rates: pd.DataFrame, explained: set[str]) -> Iterator[Omission]:
    """Those who lack a rate that others have."""
    counts = rates.groupby("participant_id", observed=True).size()
    every = set(rates[MEASURE].drop_duplicates().itertuples(index=False, name=None))
    partial = rates[rates["participant_id"].isin(counts.index[counts < len(every)])]
    for name in (name for name in study.expected if name not in counts.index):
        yield name, "rates", "no two usable visits are known to be 30 days apart"
    for name, own in partial.groupby("participant_id", observed=True):
        if name not in explained:
            lost = every - set(own[MEASURE].itertuples(index=False, name=None))
            yield str(name), some(sorted(map(" ".join, lost))), "not measured at two visits 30 days apart"
