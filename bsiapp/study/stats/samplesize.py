"""Participants per arm for each measure, and the ratios between methods."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from .basic import Row
from .bootstrap import Moments, Resampled, bca
from .power import Trial
from .reliability import unshared_variance
from .rows import MEASURE

FEWEST_FOR_INTERVAL = 5
_PIVOTS = 20_000
_COLUMNS = [*MEASURE, "group", "reference", "n", "mean", "sd", "reference_mean", "n_per_arm", "ci_low", "ci_high"]


def effect(group: Moments, controls: Moments | None = None) -> np.ndarray:
    """The mean rate, less that of any `controls`, in SDs of the group."""
    return (group[0] - (0 if controls is None else controls[0])) / group[1]


def rates_by_group(lines: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """For each group, the yearly percentages of its participants (rows) by method and region (columns)."""
    if lines.empty:
        return {}
    wide = lines.set_index(["group", "participant_id", *MEASURE])["annual_percent"].unstack(MEASURE)
    wide = wide.dropna(axis=1, how="all").sort_index().sort_index(axis=1)
    return {str(group): part for group, part in wide.groupby("group", observed=True)}


def method_pairs(measures: pd.Index) -> list[tuple[int, int]]:
    """The positions of each two (method, region) that share their region."""
    return [(a, b) for a, b in combinations(range(len(measures)), 2) if measures[a][1] == measures[b][1]]


def sample_sizes(
    lines: pd.DataFrame,
    rates: Mapping[str, pd.DataFrame],
    rescans: pd.DataFrame,
    control: str | None,
    trial: Trial,
    seed: int,
) -> tuple[pd.DataFrame, list[Row]]:
    """The table of sample sizes, and the rows that compare methods on the participants they share."""
    rng, noise = np.random.default_rng(seed), _noise(lines, rescans)
    resampled = {group: Resampled.of(_with_pairs(table), rng) for group, table in rates.items()}
    times = lines.groupby([*MEASURE, "group"], observed=True)["x_squares"].median()
    rows, ratios = [], []
    for group, table in rates.items():
        for reference in [[], [control]] if control in rates and group != control else [[]]:
            names = [group, *map(str, reference)]
            samples, about = [resampled[name] for name in names], {"group": group, "reference": [*names, "none"][1]}
            sizes = list(_sizes([rates[name] for name in names], bca(effect, samples), trial, rng))
            for measure, size in zip(table.columns, sizes, strict=True):
                if not math.isnan(size["n_per_arm"]) and (variance := noise.get((*measure, group), noise.get(measure))):
                    rate = size["mean"] - np.nan_to_num(size["reference_mean"])
                    size["n_diggle"] = np.ceil(trial.diggle(rate, variance, times[*measure, group]))
                rows.append(dict(zip(MEASURE, measure, strict=True)) | about | size)
            ratios += [about | row for row in _ratios(table, samples, sizes)]
    counts = dict.fromkeys(["n_per_arm", "ci_low", "ci_high", "n_diggle", "n_prados"], "Int64")
    return pd.DataFrame(rows, columns=[*_COLUMNS, "n_diggle", "note", "n_prados"]).astype(counts), ratios


def _with_pairs(rates: pd.DataFrame) -> np.ndarray:
    """The columns of `rates`; then for each of the `method_pairs` both again, where neither is missing."""
    values = rates.to_numpy()
    shared = (
        values[:, own] + 0 * values[:, other] for a, b in method_pairs(rates.columns) for own, other in ((a, b), (b, a))
    )
    return np.column_stack([values, *shared])


def _sizes(groups: list[pd.DataFrame], effects: np.ndarray, trial: Trial, rng: np.random.Generator) -> Iterator[Row]:
    for measure, (estimate, *interval) in zip(groups[0].columns, effects.T, strict=False):
        own, *controls = (group[measure].dropna() for group in groups)
        row = {"n": len(own), "mean": own.mean(), "sd": own.std(), "n_per_arm": math.nan}
        row["reference_mean"] = controls[0].mean() if controls else math.nan
        if reason := _why_not(own, controls):
            yield row | {"note": f"not estimable: {reason}"}
            continue
        row |= {"n_per_arm": trial.per_arm(estimate), "n_prados": math.ceil(trial.prados(estimate))}
        if min(map(len, [own, *controls])) < FEWEST_FOR_INTERVAL:
            yield row | {"note": f"an interval needs {FEWEST_FOR_INTERVAL} participants in each group"}
            continue
        # The bootstrap is too narrow in a pilot, and normal theory for skewed rates. The wider limit holds for both.
        limits = np.sign(estimate) * np.r_[interval, normal_interval(own, controls, rng)]
        row["ci_low"] = trial.per_arm(np.nanmax(limits))
        if np.nanmin(limits) > 0:
            yield row | {"ci_high": trial.per_arm(np.nanmin(limits)), "note": ""}
        else:
            yield row | {"note": "no upper limit: the interval of the effect includes 0"}


def normal_interval(own: pd.Series, controls: list[pd.Series], rng: np.random.Generator) -> np.ndarray:
    """The 95% interval of `effect` for normal rates, by generalised pivots. Without `controls` it is noncentral t's."""
    count = len(own)
    gap = own.mean() - sum(each.mean() + each.sem() * rng.standard_t(len(each) - 1, _PIVOTS) for each in controls)
    sd = own.std() * np.sqrt((count - 1) / rng.chisquare(count - 1, _PIVOTS))
    return np.quantile(gap / sd + rng.normal(size=_PIVOTS) / np.sqrt(count), [0.025, 0.975])


def _why_not(own: pd.Series, controls: list[pd.Series]) -> str | None:
    if min(map(len, [own, *controls])) < 2 or not own.std() > 1e-9:
        return "it needs at least two participants with different rates in each group"
    if not controls:
        return None if stats.ttest_1samp(own, 0).pvalue < 0.05 else "the rate doesn't differ from 0"
    if not stats.ttest_ind(own, controls[0], equal_var=False).pvalue < 0.05:
        return "the rate doesn't differ from the controls'"
    return "the group changes less than the controls" if (own.mean() - controls[0].mean()) * own.mean() < 0 else None


def _ratios(rates: pd.DataFrame, samples: list[Resampled], sizes: list[Row]) -> Iterator[Row]:
    def ratio(*moments: Moments) -> np.ndarray:
        paired = effect(*moments)[:, rates.shape[1] :]
        return (paired[:, 1::2] / paired[:, ::2]) ** 2

    for (a, b), (estimate, low, high, p) in zip(
        method_pairs(rates.columns), bca(ratio, samples, null=1).T, strict=True
    ):
        if "ci_low" in sizes[a] and "ci_low" in sizes[b]:
            (method, region), other = rates.columns[a], rates.columns[b][0]
            about = {"statistic": "sample size ratio", "region": region, "first": method, "second": other}
            yield about | {
                "n": len(rates.iloc[:, [a, b]].dropna()),
                "estimate": estimate,
                "ci_low": low,
                "ci_high": high,
                "p": p,
            }


def _noise(lines: pd.DataFrame, rescans: pd.DataFrame) -> Mapping[tuple[str, ...], float]:
    """The variance of one measurement, in percent squared, by measure and group, and by measure alone.

    It comes from rescans, or else from the visits about the participants' lines.
    """
    terms = lines[[*MEASURE, "group"]].assign(
        squares=1e4 * lines["residual_squares"] / lines["first_ml"] ** 2, spare=lines["count"] - 2
    )
    noise: dict[tuple[str, ...], float] = {}
    for keys in (MEASURE, [*MEASURE, "group"]):
        sums = terms.groupby(keys, observed=True)[["squares", "spare"]].sum().query("spare > 1")
        noise |= (sums["squares"] / sums["spare"]).to_dict()
        for key, part in rescans.groupby(keys, observed=True):
            if len(part) > 2:
                noise[key] = unshared_variance(part[["first_ml", "second_ml"]].to_numpy())
    return noise
