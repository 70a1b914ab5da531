"""One brain's rate against published healthy rates."""

import math
from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from ..results.norms import HEALTHY_AGES, HEALTHY_LIMIT, HEALTHY_MEAN, healthy_rates
from ..tables.visit import Visit
from .page import figure_style, figure_url
from .wording import RATE


def against_age(summary: pd.DataFrame, visits: Sequence[Visit]) -> dict[str, str] | None:
    """A picture's `url`, and its `text`. None without the age of an adult, or the brain's rate."""
    brain = summary[(summary["region"] == "brain") & (summary["qc"] != "fail")].dropna(subset="annual_percent")
    if brain.empty or (visits[0].age_years or 0) < 18:
        return None
    row = brain.iloc[0]
    (rate, low, high), age = (
        row[list(RATE)],
        visits[0].age_years + pd.Series(row["interval_years"]).fillna(0).item() / 2,
    )
    with figure_style():
        figure = Figure((5.2, 2.8), layout="constrained")
        axis = figure.add_subplot(xlabel="age, years", ylabel="brain, % a year")
        axis.axhline(0, color="0.8", linewidth=0.8)
        axis.fill_between(HEALTHY_AGES, HEALTHY_MEAN, HEALTHY_LIMIT, color="0.92")
        axis.plot(HEALTHY_AGES, HEALTHY_MEAN, color="0.3", label="healthy mean (SIENA)")
        axis.plot(HEALTHY_AGES, HEALTHY_LIMIT, "--", color="0.3", label="1 in 20 loses more")
        axis.errorbar(age, rate, None if math.isnan(low) else high - rate, fmt="o", capsize=3, label="this participant")
        figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=8)
        url = figure_url(figure, dpi=110)
    if not (healthy := healthy_rates(age)):
        return {"url": url, "text": f"No healthy rate is published for the age of {age:.0f}."}
    mean, limit = healthy
    place = "is not beyond that" if rate >= limit else "is beyond that" if high < limit else "may be beyond that"
    return {
        "url": url,
        "text": f"At {age:.0f}, a healthy brain loses {-mean:.2f}% a year on average, and one in twenty more than "
        f"{-limit:.2f}%. This brain's rate, {rate:+.2f}%, {place}.",
    }
