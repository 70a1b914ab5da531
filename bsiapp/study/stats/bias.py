"""The four tests of bias of Leung 2012. Each estimates the false change, in ml, that is added to a measurement."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from .basic import false_discovery_rates, fit_lines, summarise
from .rows import EVERYONE, EXTERNAL, MEASURE, RESCAN_YEARS, UNIT, at_end, longitudinal, rescans, with_everyone

KEYS = ["test", *MEASURE, "scheme", "group"]
NEEDS = {
    "inverse-consistency": "reversed rows: run the participant level with --bias-tests",
    "transitivity": "three visits",
    "back-to-back": "two runs in a session and --bias-tests, or two visits under 30 days apart",
    "intercept": "two follow-ups at known, different times",
    "intercept-backward": "two earlier visits at known, different times",
}
ROUNDING_ML = 0.01

_KEYS = ["test", *MEASURE, "scheme"]


def participant_biases(changes: pd.DataFrame) -> pd.DataFrame:
    """One `bias_ml` for each test and unit that has the rows for it, and the unit's `volume_ml`."""
    forward = longitudinal(changes)
    from_first, to_last = at_end(forward, "session_from"), at_end(forward, "session_to")
    tests = {
        "inverse-consistency": _inverse(forward, changes[changes["comparison"] == "reversed"]),
        "transitivity": _transitivity(from_first, to_last),
        "back-to-back": rescans(changes).rename(columns={"change_ml": "bias_ml"}),
        "intercept": _intercept(from_first),
        "intercept-backward": _intercept(to_last),
    }
    means = (
        rows.groupby(UNIT, observed=True)["bias_ml"].mean().reset_index().assign(test=t) for t, rows in tests.items()
    )
    volumes = changes.groupby(UNIT, observed=True)["volume_from_ml"].mean().rename("volume_ml").reset_index()
    return pd.concat(means, ignore_index=True).astype({"test": "category"}).merge(volumes)


def _inverse(forward: pd.DataFrame, backward: pd.DataFrame) -> pd.DataFrame:
    """Equations 16 and 17: half of what is left when the change there and back is summed."""
    turned = backward.rename(columns={"session_from": "session_to", "session_to": "session_from"})
    both = forward.merge(turned, on=[*UNIT, "session_from", "session_to"])
    return both.assign(bias_ml=(both["change_ml_x"] + both["change_ml_y"]) / 2)


def _transitivity(from_first: pd.DataFrame, to_last: pd.DataFrame) -> pd.DataFrame:
    """Equations 18 to 20: the change by way of a visit in between, less the direct one."""
    first = from_first[[*UNIT, "session_to", "change_ml"]]
    last = to_last[[*UNIT, "session_from", "session_to", "change_ml"]]
    steps = first.rename(columns={"session_to": "session_from"}).merge(last, on=[*UNIT, "session_from"])
    steps = steps.merge(first, on=[*UNIT, "session_to"])
    return steps.assign(bias_ml=steps["change_ml_x"] + steps["change_ml_y"] - steps["change_ml"])


def _intercept(pairs: pd.DataFrame) -> pd.DataFrame:
    """Where the changes between one visit and the others would be after no time."""
    lines = fit_lines(pairs[pairs["interval_years"] >= RESCAN_YEARS], UNIT, "interval_years", "change_ml")
    return lines[lines["span"] >= RESCAN_YEARS].rename(columns={"intercept": "bias_ml"})


def bias_table(
    changes: pd.DataFrame, biases: pd.DataFrame, lines: pd.DataFrame, transitive: Collection[str]
) -> pd.DataFrame:
    """Every test for each group, method, region and scheme, beside the yearly change in `lines`.

    `transitive` names the methods that give each visit one volume.
    """
    present = with_everyone(changes[KEYS[1:]].drop_duplicates()).drop_duplicates()
    several = changes["group"].nunique() > 1
    values, lines = (pd.concat([t, t.assign(group=EVERYONE)]) if several else t for t in (biases, lines))
    table = pd.DataFrame({"test": list(NEEDS)}).merge(present.sort_values(KEYS[1:]), "cross")
    table = table.merge(summarise(values, KEYS, "bias_ml"), "left").fillna({"n": 0}).astype({"n": int})
    yearly = lines.groupby([*MEASURE, "group"], observed=True)["slope"].mean().rename("annual_ml").reset_index()
    table = table.merge(yearly, "left").merge(_between_groups(biases), "left")

    symmetric = ~table["scheme"].astype(str).str.startswith("asym")
    one_volume = (table["method"].isin(transitive) & symmetric) | (table["scheme"] == EXTERNAL)
    built_in = ((table["test"] == "inverse-consistency") & symmetric) | ((table["test"] == "transitivity") & one_volume)
    # What should be zero and isn't is tested like anything else.
    exact = built_in & ~(table["mean"].abs() + table["sd"].fillna(0) > ROUNDING_ML)
    table.loc[exact, ["p", "p_between_groups"]] = np.nan
    cases = [exact & ((table["n"] > 0) | (table["scheme"] == EXTERNAL)), table["n"] < 2, table["p"] < 0.05]
    table["verdict"] = np.select(cases, ["by construction", "not tested", "biased"], "not detected")
    close = longitudinal(rescans(changes))
    counted = (table["test"] == "back-to-back") & table["method"].isin(close["method"].unique())
    notes = ["", "needs " + table["test"].map(NEEDS), "needs two participants", "includes visits under 30 days apart"]
    table["note"] = np.select([cases[0], table["n"] == 0, table["n"] == 1, counted], notes, "")
    table["q"] = false_discovery_rates(table, ["test", "method", "scheme", "group"])
    percent = summarise(values.assign(percent=100 * values["bias_ml"] / values["volume_ml"]), KEYS, "percent")
    return table.merge(
        percent.set_index(KEYS)[["mean", "ci_low", "ci_high"]].add_suffix("_percent").reset_index(), "left"
    )


def _between_groups(biases: pd.DataFrame) -> pd.DataFrame:
    """Welch's analysis of variance, on the row of all groups together."""
    parts = biases.groupby(KEYS[:-1], observed=True)
    rows = [
        (*key, EVERYONE, _welch([v.to_numpy() for _, v in part.groupby("group", observed=True)["bias_ml"]]))
        for key, part in parts
    ]
    return pd.DataFrame(rows, columns=[*KEYS, "p_between_groups"]).astype({"p_between_groups": float})


def _welch(groups: Sequence[np.ndarray]) -> float:
    """The p of an analysis of variance that allows each group its own (Welch 1951)."""
    usable = [(len(values), values.mean(), values.var(ddof=1)) for values in groups if values.std() > 0]
    if (count := len(usable)) < 2:
        return np.nan
    sizes, means, variances = np.transpose(usable)
    weights = sizes / variances
    between = weights @ (means - np.average(means, weights=weights)) ** 2 / (count - 1)
    unevenness = np.sum((1 - weights / weights.sum()) ** 2 / (sizes - 1)) / (count**2 - 1)
    return float(stats.f.sf(between / (1 + 2 * (count - 2) * unevenness), count - 1, 1 / (3 * unevenness)))


def bias_regressions(biases: pd.DataFrame, lines: pd.DataFrame) -> pd.DataFrame:
    """Least squares over all participants, of `bias_ml` on the product's `annual_ml` and on `volume_ml`.

    As in Leung 2012, figure 2.
    """
    both = biases.merge(lines[["participant_id", *MEASURE, "slope"]].rename(columns={"slope": "annual_ml"}), "left")
    # An intercept shares its noise with the slope of the same visits, and would always seem to follow it.
    both["annual_ml"] = both["annual_ml"].mask(both["test"].astype(str).str.startswith("intercept"))
    tables = [
        fit_lines(both.dropna(subset=name), _KEYS, name, "bias_ml").assign(predictor=name)
        for name in ("annual_ml", "volume_ml")
    ]
    fits = pd.concat(tables, ignore_index=True).query("count > 2 and x_squares > 0")
    fits = fits.assign(variance=fits["residual_squares"] / (fits["count"] - 2)).query(
        f"variance > {ROUNDING_ML**2 / 100}"
    )
    table = fits[[*_KEYS, "predictor", "count"]].rename(columns={"count": "n"})
    errors = {"slope": 1 / fits["x_squares"], "intercept": 1 / fits["count"] + fits["x_mean"] ** 2 / fits["x_squares"]}
    for name, share in errors.items():
        error, freedom = np.sqrt(fits["variance"] * share), fits["count"] - 2
        reach = stats.t.ppf(0.975, freedom) * error
        table[name], table[f"{name}_ci_low"], table[f"{name}_ci_high"] = (
            fits[name],
            fits[name] - reach,
            fits[name] + reach,
        )
        table[f"p_{name}"] = 2 * stats.t.sf((fits[name] / error).abs(), freedom)
    return table
