"""A row of the summary in words."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bsiapp.common.labels import GROUPS, region_words

MAIN_REGIONS = [*GROUPS["brain"], *GROUPS["ventricles"], "hippocampus", *GROUPS["hippocampus"]]
CHANGE = ("change_percent", "ci_low_percent", "ci_high_percent")
RATE = ("annual_percent", "annual_ci_low", "annual_ci_high")

Row = Mapping[Any, Any]


def region_title(region: str) -> str:
    words = region_words(region)
    return words[:1].upper() + words[1:]


def _digits(low: float, high: float) -> int:
    """As many as the interval warrants."""
    return 1 if high - low >= 0.3 else 2


def figure(value: float, low: float, high: float) -> str:
    """Such as "-1.1 (-1.3 to -0.9)"."""
    if math.isnan(value):
        return "n/a"
    digits = _digits(low, high)
    return f"{value:+z.{digits}f}" + ("" if math.isnan(low) else f" ({low:+z.{digits}f} to {high:+z.{digits}f})")


def headline(row: Row) -> str:
    """The yearly rate, or where there is none the whole change."""
    name, (value, low, high, span) = region_words(row["region"]), _change(row)
    if row.get("n_visits") == 1 and row["qc"] != "fail":
        corrected = f", or {row['normalised_ml']:.0f} ml corrected for head size" * (row["normalised_ml"] > 0)
        return f"The {name} measures {row['volume_ml']:.0f} ml{corrected}. Change needs a second scan."
    if math.isnan(value):
        return f"The {name} could not be measured."
    if row["qc"] == "fail":
        return f"The measurement of the {name} failed quality control, and should not be used."
    digits = _digits(low, high)
    if low <= 0 <= high and abs(row["change_percent"]) > row.get("day_to_day_percent", math.nan):
        return f"The {name} changed, but its rate is unsure: {value:+z.{digits}f}% {span}."
    if low <= 0 <= high:
        return f"Any change of the {name} is within the error: {value:+z.{digits}f}% {span}."
    return f"The {name} {'shrank' if value < 0 else 'grew'} by {abs(value):.{digits}f}% {span}."


def certainty(row: Row) -> str:
    """The interval of the `headline`, and whether the change is more than a day can do."""
    value, low, high, _ = _change(row)
    if math.isnan(value) or row["qc"] == "fail":
        return ""
    if math.isnan(low):
        return f"The method {row['method']} gives no confidence interval."
    digits, whole, bound = _digits(low, high), row["change_percent"], row.get("day_to_day_percent", math.nan)
    limits = [f"{each:+z.{digits}f}" for each in (low, high)]
    if not low <= 0 <= high:
        limits = [f"{each:.{digits}f}" for each in sorted([abs(low), abs(high)])]
    side = "more" if abs(whole) > bound else "no more"
    days = f" The whole change, {whole:+z.1f}%, is {side} than it can vary from day to day (±{bound:.1f}%)."
    return f"The 95% confidence interval is {' to '.join(limits)}%." + days * (bound > 0)


def sentence(row: Row) -> str:
    return f"{headline(row)} {certainty(row)}".strip()


def _change(row: Row) -> tuple[float, float, float, str]:
    """With its interval, and what it is over."""
    yearly = not math.isnan(row["annual_percent"])
    value, low, high = (row[column] for column in (RATE if yearly else CHANGE))
    return value, low, high, "a year" if yearly else "from the first visit to the last"


def by_interest(summary: pd.DataFrame) -> pd.DataFrame:
    """The main regions, and then the others by how far their change exceeds its interval, or else by its size."""
    reach = (summary["ci_high_percent"] - summary["change_percent"]).fillna(np.inf)
    keys = pd.DataFrame(
        {
            "main": summary["region"].map({name: n for n, name in enumerate(MAIN_REGIONS)}),
            "excess": -summary["change_percent"].abs() / reach,
            "size": -summary["change_percent"].abs(),
        }
    )
    return summary.loc[keys.sort_values(list(keys)).index]


def in_volumes(summary: pd.DataFrame) -> pd.DataFrame:
    """As `in_figures`, for those with one visit."""
    return summary[["region", "volume_ml", "normalised_ml", "qc"]].set_axis(
        ["region", "ml", "corrected for head size, ml", "qc"], axis=1
    )


def in_figures(summary: pd.DataFrame) -> pd.DataFrame:
    """The columns that a reader wants, with words for headers. `method` is among them unless all have intervals."""
    rows = summary.to_dict("records")
    table = pd.DataFrame(
        {
            "region": summary["region"],
            "method": summary["method"],
            "ml": summary["volume_ml"],
            "change, %": [figure(*(row[name] for name in CHANGE)) for row in rows],
            "% a year": [figure(*(row[name] for name in RATE)) for row in rows],
            "qc": summary["qc"],
        }
    )
    if summary["ci_low_percent"].notna().any() and "day_to_day_percent" in summary:
        table.insert(4, "day to day, %", summary["day_to_day_percent"].map("±{:.1f}".format, na_action="ignore"))
    return table.drop(columns="method") if summary["ci_low_percent"].notna().all() else table
