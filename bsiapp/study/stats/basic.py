"""Means, lines and paired spreads."""

from typing import Any

import numpy as np
import pandas as pd
import scipy  # which loads scipy.stats only when it is used

Row = dict[str, Any]


def summarise(table: pd.DataFrame, keys: list[str], column: str) -> pd.DataFrame:
    """For each of the `keys`: n, mean, SD, the mean's 95% interval, and the p of Student's test that it is 0."""
    summary = table.groupby(keys, observed=True, sort=False)[column].agg(n="count", mean="mean", sd="std")
    error, freedom = summary["sd"] / np.sqrt(summary["n"]), summary["n"] - 1
    reach = scipy.stats.t.ppf(0.975, freedom) * error
    p = 2 * scipy.stats.t.sf((summary["mean"] / error).abs(), freedom)
    return summary.assign(ci_low=summary["mean"] - reach, ci_high=summary["mean"] + reach, p=p).reset_index()


def fit_lines(table: pd.DataFrame, keys: list[str], x: str, y: str) -> pd.DataFrame:
    """For each of the `keys`, the least-squares line; its residual sum of squares; and the count, mean, sum of
    squares and span of x."""
    by_key = table.groupby(keys, observed=True, sort=False)
    dx, dy = (table[column] - by_key[column].transform("mean") for column in (x, y))
    terms = table[keys].assign(x=table[x], y=table[y], xx=dx * dx, xy=dx * dy, yy=dy * dy)
    by_key = terms.groupby(keys, observed=True, sort=False)
    sums, means = by_key[["xx", "xy", "yy"]].sum(), by_key[["x", "y"]].mean()
    slope = sums["xy"] / sums["xx"].where(sums["xx"] > 0)
    lines = {
        "count": by_key.size(),
        "span": by_key["x"].max() - by_key["x"].min(),
        "x_mean": means["x"],
        "y_mean": means["y"],
        "x_squares": sums["xx"],
        "slope": slope,
        "intercept": means["y"] - slope * means["x"],
        "residual_squares": (sums["yy"] - slope * sums["xy"]).clip(lower=0),
    }
    return pd.DataFrame(lines).reset_index()


def false_discovery_rates(table: pd.DataFrame, keys: list[str]) -> pd.Series:
    """Benjamini and Hochberg's q for each `p`, among the rows that share their `keys`."""
    tested = table.dropna(subset="p").astype({"p": float})
    return tested.groupby(keys, observed=True)["p"].transform(scipy.stats.false_discovery_control).reindex(table.index)


def holm(table: pd.DataFrame, keys: list[str]) -> pd.Series:
    """Holm's adjustment of each `p`, among the rows that share their `keys`."""
    tested = table.dropna(subset="p").astype({"p": float}).sort_values("p")
    tested["p"] *= tested.groupby(keys, observed=True).cumcount(ascending=False) + 1
    return tested.groupby(keys, observed=True)["p"].cummax().clip(upper=1).reindex(table.index)


def pitman(first: np.ndarray, second: np.ndarray) -> tuple[float, float, float, float]:
    """The ratio of two paired SDs, its 95% interval, and the p of Pitman's (1939) test that it is 1."""
    count = len(first)
    if count < 3 or not (first.std() > 0 and second.std() > 0):
        return np.nan, np.nan, np.nan, np.nan
    ratio, unshared = first.var() / second.var(), max(1 - np.corrcoef(first, second)[0, 1] ** 2, 1e-15)
    t = (ratio - 1) * np.sqrt((count - 2) / (4 * ratio * unshared))
    k = 1 + 2 * unshared * scipy.stats.t.ppf(0.975, count - 2) ** 2 / (count - 2)
    low, high = np.sqrt(ratio * (k + np.array([-1, 1]) * np.sqrt(k * k - 1)))
    return np.sqrt(ratio), low, high, 2 * scipy.stats.t.sf(abs(t), count - 2)
