"""Each site's numbers, and whether it stands out from the others.

The tests are of ranks within each group, so that neither a site's mix of groups nor a few wild rates can flag it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

from .basic import summarise
from .contrasts import GroupModel, Models, covariate_terms
from .rows import MEASURE

COLUMNS = ["site", *MEASURE, "n_participants", "n_failed", "n_warned", "n", "mean", "ci_low", "ci_high", "sd"]
COLUMNS += ["deviation", "deviation_sd", "noise", "qc", "note"]
_LEVEL = 0.02  # of a false flag in the primary outcome, and again in all others together
_TESTS = 4
_FEWEST = 3


def sites_table(
    verdicts: pd.DataFrame,
    lines: pd.DataFrame,
    models: Models,
    sites: pd.Series,
    covariates: pd.DataFrame | None,
    primary: tuple[str, str],
) -> pd.DataFrame:
    """`verdicts` says whether each participant has `failed` or `warned` rows in a measure, and `lines` has the rates.

    `sites` has everyone's site. The `covariates` lack it, and the `models` only tell how precise each rate is.
    """

    def parts() -> Iterator[pd.DataFrame]:
        rated, measures = lines.groupby(MEASURE, observed=True).indices, verdicts.groupby(MEASURE, observed=True)
        for measure, people in measures:
            own = lines.iloc[rated.get(measure, [])].astype({"participant_id": str, "group": str})
            own = own.join(sites.rename("site"), on="participant_id", how="inner")
            own = own if covariates is None else own[own["participant_id"].isin(covariates.dropna().index)]
            people = people.astype({"participant_id": str}).join(sites.rename("site"), on="participant_id", how="inner")
            level = _LEVEL / _TESTS / (1 if measure == primary else len(measures) - 1)
            table = _sites(people, _with_deviations(own, models.get(measure), covariates), level)
            yield table.assign(**dict(zip(MEASURE, measure, strict=True)))

    found = list(parts())
    return (pd.concat(found, ignore_index=True) if found else pd.DataFrame()).reindex(columns=COLUMNS)


def _with_deviations(lines: pd.DataFrame, model: GroupModel | None, covariates: pd.DataFrame | None) -> pd.DataFrame:
    """With each rate's `deviation` from its group's and covariates', that as a `score`, and the visits' `noise`."""
    sd = np.ones(len(lines))
    if model and not model.obstacle:
        spread, noise = (
            lines["group"].map(dict(zip(model.groups, each, strict=True))) for each in model.fit.weighting.T
        )
        sd = np.sqrt(spread + noise / lines["x_squares"]).fillna(1).to_numpy(float)
    about = pd.DataFrame(covariates).reindex(lines["participant_id"])
    terms, rates = np.hstack([pd.get_dummies(lines["group"]), covariate_terms(about)]), lines["annual_percent"]
    deviation = rates - terms @ np.linalg.lstsq(terms / sd[:, None], rates / sd)[0] if len(lines) else rates
    variance = lines["residual_squares"] / (lines["count"] - 2).where(lines["count"] > 2)
    return lines.assign(deviation=deviation, score=deviation / sd, noise=100 * np.sqrt(variance) / lines["first_ml"])


def _sites(people: pd.DataFrame, lines: pd.DataFrame, level: float) -> pd.DataFrame:
    table = people.groupby("site").agg(
        n_participants=("failed", "size"), n_failed=("failed", "sum"), n_warned=("warned", "sum")
    )
    table = table.join(summarise(lines, ["site"], "annual_percent").set_index("site"))
    table = table.join(lines.groupby("site").agg({"deviation": "mean", "noise": "median"}))
    within = lines["deviation"] - lines["site"].map(table["deviation"])
    table["deviation_sd"] = np.sqrt(np.sum(within**2) / max(len(lines) - lines["site"].nunique(), 1))
    apart = _standing_out(lines, partial(_ranks, "score", ["group"]), level)
    table["deviation"] -= lines.loc[~lines["site"].isin(apart), "deviation"].mean() if len(apart) < len(table) else 0
    # A site that is only shifted has no other scatter.
    centres = lines.groupby("site")["score"].transform("median").where(lines["site"].isin(apart))
    lines = lines.assign(size=(lines["score"] - centres.fillna(lines["score"][centres.isna()].median())).abs())
    found: Mapping[tuple[str, str], Mapping[str, float]] = {
        ("its rates are lower", "its rates are higher"): apart,
        ("its rates scatter less", "its rates scatter more"): _standing_out(
            lines, partial(_ranks, "size", ["group"]), level
        ),
        ("its visits are less noisy", "its visits are noisier"): _standing_out(
            lines.dropna(subset="noise"), partial(_ranks, "noise", ["group", "count"]), level
        ),
        ("", "more of its participants fail"): _standing_out(people, _failures, level),
    }
    notes = defaultdict(list)
    for words, flagged in found.items():
        for site, z in flagged.items():
            notes[site].append(words[int(z > 0)])
    table["note"] = ["; ".join(notes[site]) for site in table.index]
    return table.assign(
        qc=np.where(table["note"] == "", "pass", "warn"), n=table["n"].fillna(0).astype(int)
    ).reset_index()


def _standing_out(rows: pd.DataFrame, test: Callable[[pd.DataFrame], pd.Series], level: float) -> dict[str, float]:
    """Each such site's z. The farthest is set aside before the rest are tested, or it would make them seem apart."""
    sizes, found = rows["site"].value_counts(), dict[str, float]()
    tested = sizes.index[sizes >= _FEWEST]
    while len(tested) and rows["site"].nunique() > 1:
        z = test(rows).reindex(tested).dropna()
        if not z.abs().max() > -special.ndtri(level / 2 / len(tested)):
            break
        found |= z[z.abs() > z.abs().max() - 1e-9].to_dict()
        rows = rows[~rows["site"].isin(found)]
    return found


def _ranks(column: str, strata: list[str], rows: pd.DataFrame) -> pd.Series:
    """Van der Waerden's test of each site against the rest, within the `strata`."""
    stratum, (site, names) = rows.groupby(strata).ngroup().to_numpy(), pd.factorize(rows["site"])
    sizes = np.bincount(stratum)
    scores = special.ndtri(rows[column].groupby(stratum).rank().to_numpy() / (sizes[stratum] + 1))
    scores -= (np.bincount(stratum, scores) / sizes)[stratum]
    counts = np.bincount(site * len(sizes) + stratum, minlength=len(names) * len(sizes)).reshape(len(names), -1)
    variance = counts * (sizes - counts) @ (np.bincount(stratum, scores**2) / sizes / np.maximum(sizes - 1, 1))
    return pd.Series(np.bincount(site, scores) / np.sqrt(np.where(variance > 0, variance, np.nan)), names)


def _failures(people: pd.DataFrame) -> pd.Series:
    """Fisher's exact test that a site has more than the rest, as the z of a two-sided test with that p."""
    own = people.groupby("site")["failed"].agg(["sum", "size"])
    p = stats.hypergeom.sf(own["sum"] - 1, len(people), own["sum"].sum(), own["size"])
    return pd.Series(-special.ndtri(np.clip(p, 1e-300, 1) / 2), own.index)
