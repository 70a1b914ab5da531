"""A row of the summary in words."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bsiapp.common.labels import GROUPS, LOBES, NAMED
from bsiapp.common.methods import LESIONS

MAIN_REGIONS = [*GROUPS["brain"], *GROUPS["ventricles"], "hippocampus", *GROUPS["hippocampus"]]
CHANGE = ("change_percent", "ci_low_percent", "ci_high_percent")
RATE = ("annual_percent", "annual_ci_low", "annual_ci_high")
_WORDS = {"cortical-grey": "cortical grey matter", "deep-grey": "deep grey matter", "white-matter": "white matter"}
_WORDS |= {LESIONS: "volume of lesions"}
VOLUME_WORDS = {"volume_ml": "ml", "normalised_ml": "corrected for head size, ml"}
_SIDES = {"L": "left", "R": "right"}

Row = Mapping[Any, Any]


def region_words(region: str) -> str:
    name, _, side = region.rpartition("-")
    name += " cortex" * (region in LOBES)
    if f"{region}-L" in NAMED:
        return f"{region}{' cortex' * (f'{region}-L' in LOBES)} (both sides)"
    return f"{_SIDES[side]} {name}" if name and side in _SIDES else _WORDS.get(region, region)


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


def sentence(row: Row) -> str:
    """The yearly rate, or where there is none the whole change; and whether that is more than a day can do."""
    name, yearly = region_words(row["region"]), not math.isnan(row["annual_percent"])
    value, low, high = (row[column] for column in (RATE if yearly else CHANGE))
    if row.get("n_visits") == 1 and row["qc"] != "fail":
        corrected = f", or {row['normalised_ml']:.0f} ml corrected for head size" * (row["normalised_ml"] > 0)
        return f"The {name} measures {row['volume_ml']:.0f} ml{corrected}. Change needs a second scan."
    if math.isnan(value):
        return f"The {name} could not be measured."
    if row["qc"] == "fail":
        return f"The measurement of the {name} failed quality control, and should not be used."
    digits, span = _digits(low, high), "a year" if yearly else "from the first visit to the last"
    whole, bound = row["change_percent"], row.get("day_to_day_percent", math.nan)
    days = f"{'beyond' if abs(whole) > bound else 'within'} day-to-day variation"
    sizes = f"{whole:+z.1f}% in all, against ±{bound:.1f}%" if yearly else f"±{bound:.1f}%"
    if low <= 0 <= high:
        interval = f"{value:+z.{digits}f}% {span} (95% interval {low:+z.{digits}f} to {high:+z.{digits}f})"
        if abs(whole) > bound:
            return f"The {name} changed {days} ({sizes}), but its rate is unsure: {interval}."
        return f"Any change of the {name} is within the error{f' and {days}' * (bound > 0)}: {interval}."
    least, most = sorted([abs(low), abs(high)])
    basis = (
        f"{row['method']}, no interval" if math.isnan(low) else f"95% interval {least:.{digits}f} to {most:.{digits}f}"
    )
    real = f", which is {days} ({sizes})" * (bound > 0)
    return f"The {name} {'shrank' if value < 0 else 'grew'} by {abs(value):.{digits}f}% {span} ({basis}){real}."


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
    return summary[["region", "volume_ml", "normalised_ml", "qc"]].rename(columns=VOLUME_WORDS)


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
