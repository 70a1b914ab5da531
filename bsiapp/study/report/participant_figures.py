"""The figures of a participant's page: each region over the visits, and the brain's rate against healthy ageing."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bsiapp.common.labels import region_words

from ..results.rate import HEALTHY_AGES, HEALTHY_LIMIT, HEALTHY_MEAN, healthy_rates
from ..stats.rows import SHORTEST_RATE_DAYS
from ..tables.visit import GROWN_YEARS, Visit
from .page import figure_style, figure_url
from .wording import RATE

# An axis reaches at least this far from its middle, in percent, so that no change looks like none.
_LEAST_REACH = {"brain": 1.0, "ventricles": 5.0}
_OTHER_REACH = 3.0


def trajectory(rows: pd.DataFrame, methods: Sequence[str] = ()) -> str:
    """`rows` go from the first visit to each later one. If `methods` are listed, each has a colour and a label."""
    region, dated = rows["region"].iloc[0], rows["interval_years"].notna().all()
    sessions = [rows["session_from"].iloc[0], *rows["session_to"].unique()]
    figure = Figure((3.0, 2.3))
    figure.subplots_adjust(0.2, 0.19 if dated else 0.3, 0.97, 0.9)  # a layout engine would double the time
    axis = figure.add_subplot(title=region_words(region), xlabel="years" if dated else "", ylabel="change, %")
    axis.axhline(0, color="0.8", linewidth=0.8)
    for method, part in rows.groupby("method", sort=False):
        times = np.r_[0, part["interval_years"] if dated else part["session_to"].map(sessions.index)]
        percent, doubtful = np.r_[0, part["change_percent"]], np.r_[False, part["qc"] != "pass"]
        reach = np.r_[np.nan, part["ci_high_percent"]] - percent
        colour = f"C{methods.index(str(method)) if methods else 0}"
        axis.errorbar(times, percent, reach, fmt=".-", color=colour, linewidth=1, capsize=2, label=method)
        axis.plot(times[doubtful], percent[doubtful], "o", color="#b97900", fillstyle="none", markersize=9)
    least, (low, high) = _LEAST_REACH.get(region, _OTHER_REACH), axis.get_ylim()
    spare = max(2 * least - (high - low), 0) / 2
    axis.set_ylim(low - spare, high + spare)
    if not dated:
        axis.set_xticks(range(len(sessions)), sessions, rotation=45, ha="right")
    if methods:
        axis.legend(fontsize=7, frameon=False, ncols=2)
    return figure_url(figure)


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
        url = figure_url(figure)
    if not (healthy := healthy_rates(age)):
        return {"url": url, "text": f"No healthy rate is published for the age of {age:.0f}, only for 45 to 75."}
    mean, limit = healthy
    fastest, slowest = (rate, rate) if math.isnan(low) else (low, high)
    verdict = "Yes." if slowest < limit else "No." if fastest >= limit else "It is too close to tell."
    return {
        "url": url,
        "text": f"{verdict} At {age:.0f}, a healthy brain loses {-mean:.2f}% a year on average, and only one in twenty "
        f"loses more than {-limit:.2f}%.",
    }
