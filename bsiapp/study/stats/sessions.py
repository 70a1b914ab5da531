"""Percent change between two named sessions, for a study whose times are unknown. Nothing here is yearly."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .basic import Row, false_discovery_rates, summarise
from .contrasts import COLUMNS, FEWEST, covariate_terms
from .effectsize import effect_sizes
from .power import Trial
from .rows import MEASURE, UNASSIGNED, UNIT, longitudinal, main_scheme
from .samplesize import rates_by_group, sample_sizes
from .sandwich import Sandwich

PAIR = ["session_from", "session_to"]
_MOST_PAIRS = 45  # of ten sessions


def session_statistics(
    changes: pd.DataFrame, control: str | None, trial: Trial, seed: int, covariates: pd.DataFrame | None
) -> dict[str, pd.DataFrame]:
    """`sessionchange`, for the pairs that participants share; and for the leading one, tables that need no time."""
    rows = longitudinal(main_scheme(changes)).dropna(subset="change_ml")
    undated = rows.loc[rows["interval_years"].isna(), PAIR].drop_duplicates()
    rows = rows.merge(undated).assign(percent=lambda each: 100 * each["change_ml"] / each["volume_from_ml"])
    counts = rows.groupby(PAIR, observed=True)["participant_id"].nunique().sort_values(ascending=False, kind="stable")
    pairs = _widest_first(list(counts.index[counts >= min(FEWEST, changes["participant_id"].nunique())][:_MOST_PAIRS]))
    keys, found = [*MEASURE, *PAIR, "group"], {}
    table = summarise(rows[pd.MultiIndex.from_frame(rows[PAIR]).isin(pairs)], keys, "percent").sort_values(keys)
    parts = rows.groupby(PAIR, observed=True)
    compared = {pair: _contrasts(parts.get_group(pair), control, covariates) for pair in pairs}
    names = {"difference": "difference", "ci_low": "difference_ci_low", "ci_high": "difference_ci_high"}
    names |= {"p": "p_difference"}
    added = [each.assign(**dict(zip(PAIR, pair, strict=True))) for pair, each in compared.items() if len(each)]
    more = pd.concat(added) if added else pd.DataFrame(columns=[*keys, "reference", *names])
    found["sessionchange"] = table.merge(more[[*keys, "reference", *names]].rename(columns=names), "left")
    if not pairs:
        return {"sessionchange": found["sessionchange"].assign(leads=False)}
    # The longest span shows the most, unless it has lost most of the study.
    lead = next(pair for pair in pairs if 2 * counts[pair] >= counts.max())
    lines = parts.get_group(lead).assign(annual_percent=lambda each: each["percent"], count=2, residual_squares=0.0)
    lines = lines.assign(first_ml=lines["volume_from_ml"], x_squares=0.5)
    by_group, said = rates_by_group(lines), f"percent from {lead[0]} to {lead[1]}, not yearly"
    found["contrasts"], found["effectsize"] = compared[lead], effect_sizes(by_group, control, seed)[0]
    found["samplesize"] = sample_sizes(lines, by_group, lines[:0], control, trial, seed)[0]
    for name in ("contrasts", "effectsize", "samplesize"):
        found[name]["note"] = [f"{said}; {note}" if note else said for note in found[name]["note"].fillna("")]
    found["sessionchange"]["leads"] = (found["sessionchange"][PAIR].astype(str) == list(lead)).all(axis=1)
    return found


def as_one_year(changes: pd.DataFrame) -> pd.DataFrame:
    """Trajectories whose yearly rates on the log scale are the percentages of these `changes` of one pair."""
    rows = longitudinal(main_scheme(changes)).query("volume_from_ml > 0").dropna(subset="change_ml")
    later = np.exp(rows["change_ml"] / rows["volume_from_ml"])
    parts = [
        rows[UNIT].assign(session_id=rows["session_from"], years=0.0, volume_ml=1.0),
        rows[UNIT].assign(session_id=rows["session_to"], years=1.0, volume_ml=later),
    ]
    return pd.concat(parts, ignore_index=True)


def _widest_first(pairs: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """By how many sessions lie between."""
    known, sessions = set(pairs), {name for pair in pairs for name in pair}
    return sorted(pairs, key=lambda pair: -sum({(pair[0], each), (each, pair[1])} <= known for each in sessions))


def _contrasts(rows: pd.DataFrame, control: str | None, covariates: pd.DataFrame | None) -> pd.DataFrame:
    def found() -> Iterator[Row]:
        for (method, region), part in rows.groupby(MEASURE, observed=True):
            part = part if covariates is None else part[part["participant_id"].isin(covariates.dropna().index)]
            for group in sorted(set(rows["group"]) - {control, UNASSIGNED}) if control else ():
                both = part[part["group"].isin([group, control])]
                about = {"method": method, "region": region, "group": group, "reference": control}
                yield about | group_difference(both, (both["group"] == group).to_numpy(), covariates)

    table = pd.DataFrame(found(), columns=COLUMNS)
    return table.assign(q=false_discovery_rates(table, ["method", "group"]))


def group_difference(rows: pd.DataFrame, member: np.ndarray, covariates: pd.DataFrame | None) -> Row:
    """Least squares with errors that allow each participant a variance of their own; Welch's, without covariates."""
    sizes = {"n": int(member.sum()), "n_reference": int((~member).sum())}
    terms = covariate_terms(pd.DataFrame(covariates).reindex(rows["participant_id"].astype(str)))
    design, values = np.column_stack([member, np.ones(len(rows)), terms]), rows["percent"].to_numpy()
    if min(sizes.values()) < FEWEST:
        return sizes | {"note": f"not estimable: it needs {FEWEST} participants in each group"}
    if not np.linalg.matrix_rank(design) == design.shape[1] < len(rows) or not values.std() > 1e-9:
        return sizes | {"note": "not estimable: too few participants, or too alike, for its terms"}
    left = values - design @ np.linalg.lstsq(design, values)[0]
    spread = np.where(member, left[member].std(ddof=1), left[~member].std(ddof=1)) + 1e-9
    fit = Sandwich((design / spread[:, None])[:, None], (values / spread)[:, None])
    found, means = fit.test(np.eye(design.shape[1])[0]), fit.coefficients[1] + [fit.coefficients[0], 0]
    return (
        sizes
        | found
        | dict(zip(["adjusted_mean", "adjusted_reference"], means, strict=True))
        | {"difference": found["estimate"], "note": ""}
    )
