"""How each method does on a study's own scans: what it reads of a known change, and what it reads of none."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from bsiapp.common import methods
from bsiapp.common.uncertainty import Z95

from .basic import Row, summarise
from .rows import EVERYONE, EXTERNAL, MEASURE, RESCAN_YEARS, UNIT, longitudinal, main_scheme, rescans

FAIR_SLOPES = (0.8, 1.2)
SLOPES = {"deformation": "slope", "darkening": "slope_darkening"}
# The spans' ends, in years, lie between the usual times of visits.
SPANS = {
    "under_30_days": RESCAN_YEARS,
    "to_9_months": 0.75,
    "to_18_months": 1.5,
    "to_30_months": 2.5,
    "beyond_30_months": np.inf,
}
_OF_SLOPES = ["n_recovery", *(name + end for name in SLOPES.values() for end in ("", "_ci_low", "_ci_high"))]
_OF_RESCANS = ["n_rescanned", "n_rescan_pairs", "false_mean", "false_sd", "false_rms", "false_p95", "detectable"]
COLUMNS = [*MEASURE, "scanner", *_OF_SLOPES, *_OF_RESCANS, "false_over_slope", "rank"]
COLUMNS += ["zero_held", "n_lines", "scatter_ratio", "scatter_ci_low", "scatter_ci_high"]
COLUMNS += [f"{kind}_{span}" for span in SPANS for kind in ("smaller", "n_pairs")] + ["warning", "note"]

_FEWEST_PAIRS, _FEWEST_FOR_PERCENTILE = 3, 20
_ONE_SLOPE = "an interval of the slope needs two participants"
_MOST_SCATTER = 1.25  # an interval that is so much too narrow holds 88% and not 95%


def validation_table(changes: pd.DataFrame, visits: pd.DataFrame, slopes: pd.DataFrame | None = None) -> pd.DataFrame:
    """A row for each method and region, and one more for each scanner if the `slopes` come from several.

    `visits` are the `rates.trajectories`. `slopes` has the recovery tests' rows, with `participant_id` and `scanner`.
    """
    changes = main_scheme(changes).dropna(subset="change_ml")
    table = changes[[*MEASURE, "scheme"]].drop_duplicates(MEASURE).astype(str).assign(scanner=EVERYONE)
    by_scanner = _mean_slopes(slopes) if slopes is not None and slopes["slope"].notna().any() else table[:0]
    overall = by_scanner["scanner"] == EVERYONE
    for part in (by_scanner[overall], _false_changes(rescans(changes)), _scatter(visits), _smaller(changes)):
        table = table.merge(part.astype(dict.fromkeys(MEASURE, str)), "left") if len(part) else table
    table = table.reindex(columns=[*COLUMNS, "scheme"])
    ranked = (table["n_rescan_pairs"] >= _FEWEST_PAIRS) & (table["slope"] > 0)
    table["false_over_slope"] = (table["false_rms"] / table["slope"]).where(ranked)
    table["rank"] = table.groupby("region")["false_over_slope"].rank(method="min").astype("Int64")
    counts = [name for name in COLUMNS if name.startswith("n_")]
    table[counts] = table[counts].fillna(0)
    table["note"] = ["; ".join(_lacking(row)) for row in table.to_dict("records")]
    if not overall.all():
        own = by_scanner[~overall].assign(note=lambda rows: np.where(rows["n_recovery"] > 1, "", _ONE_SLOPE))
        table = pd.concat([table, own], ignore_index=True)
    table["warning"] = ["; ".join(_warnings(row)) for row in table.to_dict("records")]
    return table[COLUMNS].astype(dict.fromkeys(counts, "Int64"))


def is_fair(slope: float) -> bool:
    """As it is shown, to two decimals."""
    return FAIR_SLOPES[0] <= round(slope, 2) <= FAIR_SLOPES[1]


def held_too_seldom(row: Row) -> bool:
    """Whether fewer intervals held zero than 95% can explain. A participant's pairs count as one."""
    if pd.isna(row["zero_held"]):
        return False
    return bool(stats.binom.cdf(round(row["zero_held"] * row["n_rescanned"]), row["n_rescanned"], 0.95) < 0.05)


def scatters_too_much(row: Row) -> bool:
    return bool(row["scatter_ratio"] > _MOST_SCATTER and row["scatter_ci_low"] > 1)


def _mean_slopes(slopes: pd.DataFrame) -> pd.DataFrame:
    """Each model's mean over the participants, with Student's interval."""
    keys, slopes = [*MEASURE, "scanner"], slopes.dropna(subset="slope")
    several = slopes["scanner"].nunique() > 1
    both = pd.concat([slopes.assign(scanner=EVERYONE), *[slopes.dropna(subset="scanner")] * several])
    table = both.groupby(keys)["participant_id"].nunique().rename("n_recovery").reset_index()
    for model, name in SLOPES.items():
        names = {"mean": name, "ci_low": f"{name}_ci_low", "ci_high": f"{name}_ci_high"}
        means = summarise(both[both["model"] == model], keys, "slope")
        table = table.merge(means[[*keys, *names]].rename(columns=names), "left")
    return table


def _false_changes(pairs: pd.DataFrame) -> pd.DataFrame:
    """In percent. Each participant counts the same, however many pairs they have."""

    def rows() -> Iterator[Row]:
        for measure, part in pairs.groupby(MEASURE, observed=True):
            change, count = (100 * part["change_ml"] / part["volume_from_ml"]).to_numpy(), len(part)
            weights = 1 / part.groupby("participant_id", observed=True)["change_ml"].transform("size").to_numpy()
            sd = np.sqrt(np.cov(change, aweights=weights)) if count >= _FEWEST_PAIRS else np.nan
            p95 = float(np.quantile(np.abs(change), 0.95, weights=weights, method="inverted_cdf"))
            bounds = part.reindex(columns=["ci_low_percent", "ci_high_percent"]).to_numpy(float)
            known, held = ~np.isnan(bounds[:, 0]), (bounds[:, 0] <= 0) & (bounds[:, 1] >= 0)
            yield dict(zip(MEASURE, measure, strict=True)) | {
                "n_rescanned": part["participant_id"].nunique(),
                "n_rescan_pairs": count,
                "false_mean": np.average(change, weights=weights),
                "false_sd": sd,
                "false_rms": np.sqrt(np.average(change**2, weights=weights)),
                "false_p95": p95 if count >= _FEWEST_FOR_PERCENTILE else np.nan,
                "detectable": Z95 * sd,
                "zero_held": np.average(held[known], weights=weights[known]) if known.any() else np.nan,
            }

    return pd.DataFrame(rows())


def _scatter(visits: pd.DataFrame) -> pd.DataFrame:
    """The residuals about the participants' lines, over what the visits' variances predict; as a ratio of SDs.

    A visit with the leverage h and the variance v is expected to add (1 - h) v to the sum of squares.
    """
    if "variance" not in visits:
        return pd.DataFrame()
    visits = visits.dropna(subset="variance")
    unit = visits.groupby(UNIT, observed=True).ngroup()

    def total(values: pd.Series) -> pd.Series:
        return values.groupby(unit).transform("sum")

    count = unit.groupby(unit).transform("size")
    years = visits["years"] - total(visits["years"]) / count
    percent = 100 * (visits["volume_ml"] / (total(visits["volume_ml"]) / count) - 1)
    # Visits that span no time have a mean, and no slope.
    squares = total(years**2).replace(0, np.inf)
    freedom = count - 1 - np.isfinite(squares)
    observed = total((percent - years * total(years * percent) / squares) ** 2)
    expected = total((1 - 1 / count - years**2 / squares) * visits["variance"])
    lines = visits[MEASURE].assign(freedom=freedom, chi2=freedom * observed / expected)
    lines = lines[(count > 2) & (expected > 0) & ~unit.duplicated()].groupby(MEASURE, observed=True)
    sums = lines.sum()
    ends = {"scatter_ci_low": 0.975, "scatter_ci_high": 0.025}
    found = {"n_lines": lines.size(), "scatter_ratio": np.sqrt(sums["chi2"] / sums["freedom"])}
    found |= {name: np.sqrt(sums["chi2"] / stats.chi2.ppf(level, sums["freedom"])) for name, level in ends.items()}
    return pd.DataFrame(found).reset_index()


def _smaller(changes: pd.DataFrame) -> pd.DataFrame:
    """The share of the pairs in each span whose later scan is the smaller."""
    pairs = longitudinal(changes[[*MEASURE, "comparison", "interval_years", "change_ml"]])
    span = pd.cut(pairs["interval_years"], [-np.inf, *SPANS.values()], right=False, labels=list(SPANS))
    by_span = (pairs["change_ml"] < 0).groupby([pairs["method"], pairs["region"], span], observed=True)
    table = by_span.agg(smaller="mean", n_pairs="size").unstack()
    return table.set_axis([f"{kind}_{name}" for kind, name in table.columns], axis=1).reset_index()


def _lacking(row: Row) -> Iterator[str]:
    """What it would take to fill the row."""
    pairs, has_intervals = row["n_rescan_pairs"], methods.has_intervals(row["method"]) and row["scheme"] != EXTERNAL
    if row["scheme"] == EXTERNAL:
        yield "another tool's slope needs scans with a known change, which bsiapp-simulate makes"
    elif not row["n_recovery"]:
        yield "the slope needs --recovery-test at the participant level"
    elif row["n_recovery"] == 1:
        yield _ONE_SLOPE
    if not pairs:
        yield "false change needs two runs in a session and --bias-tests, or two visits under 30 days apart"
    elif pairs < _FEWEST_PAIRS:
        yield f"an SD and a rank need {_FEWEST_PAIRS} pairs of rescans"
    elif row["slope"] <= 0:
        yield "a rank needs a slope above 0"
    if 0 < pairs < _FEWEST_FOR_PERCENTILE:
        yield f"a 95th percentile needs {_FEWEST_FOR_PERCENTILE} pairs of rescans"
    if has_intervals and not row["n_lines"]:
        yield "scatter needs three visits with times"
    if not any(row[f"n_pairs_{span}"] for span in SPANS):
        yield "the share that is smaller needs the visits' times"


def _warnings(row: Row) -> Iterator[str]:
    for model, name in SLOPES.items():
        if pd.notna(row[name]) and not is_fair(row[name]):
            yield f"it reads {row[name]:z.2f} of a change by {model}"
    if held_too_seldom(row):
        yield f"its intervals are too narrow: {row['zero_held']:.0%} held zero between rescans"
    if scatters_too_much(row):
        yield f"its intervals are too narrow: visits scatter {row['scatter_ratio']:.1f} times as much as they predict"
