"""One brain's rate against published healthy rates."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..results.norms import HEALTHY_AGES, HEALTHY_LIMIT, HEALTHY_MEAN, healthy_rates
from ..stats.rows import SHORTEST_RATE_DAYS
from ..tables.visit import GROWN_YEARS, Visit
from .page import figure_style, figure_url
from .wording import RATE


def _lacks(brain: pd.DataFrame, visits: Sequence[Visit]) -> Iterator[str]:
    """Each thing that stands in the way, and what to give."""
    if len(visits) < 2:
        yield "It needs a second scan, best a year or more after the first."
    elif brain.empty:
        yield "Healthy rates are published for the whole brain. Add brain to --regions."
    elif brain["qc"].item() == "fail":
        yield "The brain's measurement failed quality control. The findings say what to do."
    elif sum(bool(visit.time) for visit in visits) < 2:
        yield "The interval between the scans is unknown. Give it with --days, or in the table of visits."
    elif math.isnan(brain["annual_percent"].item()):
        yield f"The interval is too short for a yearly rate: under {SHORTEST_RATE_DAYS} days. Add a later scan."
    if not (age := visits[0].age_years):
        yield "No age is known. Give it with --age, or in a column age of participants.tsv or the table of visits."
    elif age < GROWN_YEARS:
        yield f"At the age of {age:.0f} a brain may still grow, and healthy rates are published only for adults."


def against_age(summary: pd.DataFrame, visits: Sequence[Visit]) -> dict[str, str]:
    """A `text`, and the `url` of a picture. Without one, the text says why the rate can't be set against ageing."""
    brain = summary[summary["region"] == "brain"]
    if lacks := list(_lacks(brain, visits)):
        return {"url": "", "text": " ".join(["This can't be judged.", *lacks])}
    row = brain.iloc[0]
    (rate, low, high), age = row[list(RATE)], visits[0].age_years + np.nan_to_num(row["interval_years"]) / 2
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
        return {"url": url, "text": f"No healthy rate is published for the age of {age:.0f}, only for 45 to 75."}
    mean, limit = healthy
    place = "is not beyond that" if rate >= limit else "is beyond that" if high < limit else "may be beyond that"
    return {
        "url": url,
        "text": f"At {age:.0f}, a healthy brain loses {-mean:.2f}% a year on average, and one in twenty more than "
        f"{-limit:.2f}%. This brain's rate, {rate:+.2f}%, {place}.",
    }
