"""The figures that group.html leads with. Each is None where there is nothing to draw."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from bsiapp.common.labels import region_words

from ..stats.design import effect_in, worse_split
from ..stats.power import Trial

_MOST_GROUPS = 6
_MOST_DRAWN = 300  # more lines become one picture, or the file would be slow to open


def forest(effects: pd.DataFrame, regions: Sequence[str], span: str) -> Figure | None:
    """`effects` and `span` are those of an `Answer`."""
    regions = [name for name in regions if name in set(effects["region"])]
    rows = effects[effects["region"].isin(regions)]
    label = f"{'difference' if 'reference' in effects else 'change'}, % {span}"
    return intervals(rows, rows["region"].astype(str).map(region_words), list(map(region_words, regions)), label)


def intervals(rows: pd.DataFrame, places: pd.Series, names: Sequence[str], label: str) -> Figure | None:
    """Each row's `estimate` and its interval, coloured by group, at its place among the `names`."""
    groups = list(rows.groupby("group", observed=True))[:_MOST_GROUPS]
    if not groups:
        return None
    figure = Figure((7.5, 1.1 + len(names) * (0.18 + 0.12 * len(groups))), layout="constrained")
    axis = figure.subplots()
    for offset, (group, own) in zip(np.linspace(-0.4, 0.4, len(groups) + 2)[1:-1], groups, strict=True):
        heights, reach = places[own.index].map(names.index) + offset, own["ci_high"] - own["estimate"]
        name = f" {group} less {own['reference'].iloc[0]}" if "reference" in own else f" {group}"
        axis.errorbar(own["estimate"], heights, xerr=reach, fmt="o", ms=5, label=name)
    axis.axvline(0, color="0.5", linewidth=0.8)
    axis.set_yticks(range(len(names)), names)
    axis.set(ylim=(len(names) - 0.5, -0.5), xlabel=f"{label}, with its 95% CI")
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    return figure


def courses(visits: pd.DataFrame, regions: Sequence[str]) -> Figure | None:
    """Every participant's change over time, from one method's `trajectories`: a panel for each region and group."""
    regions = [name for name in regions if name in set(visits["region"].unique())]
    groups = sorted(visits["group"].unique())[:_MOST_GROUPS]
    if not regions:
        return None
    figure = Figure((1.2 + 2.9 * len(groups), 0.6 + 1.9 * len(regions)), layout="constrained")
    axes = figure.subplots(len(regions), len(groups), sharex=True, sharey="row", squeeze=False)
    for (row, column), axis in np.ndenumerate(axes):
        own = visits[(visits["region"] == regions[row]) & (visits["group"] == groups[column])].sort_values("years")
        by_person = own.groupby("participant_id", observed=True)
        points = np.column_stack(
            [own["years"], 100 * (own["volume_ml"] / by_person["volume_ml"].transform("first") - 1)]
        )
        lines = [points[rows] for rows in by_person.indices.values()]
        alpha = max(len(lines), 1) ** -0.35
        axis.add_collection(
            LineCollection(lines, colors=f"C{column}", linewidths=0.9, alpha=alpha, rasterized=len(lines) > _MOST_DRAWN)
        )
        axis.axhline(0, color="0.7", linewidth=0.6)
        axis.set_title(f"{region_words(regions[row])}: {groups[column]} ({len(lines)})")
        axis.autoscale()
    figure.supxlabel("years", size="medium")
    figure.supylabel("change, %", size="medium")
    return figure


def size_against_duration(design: pd.DataFrame, trial: Trial) -> Figure | None:
    """The trial's visits, stretched from a quarter of its length to twice that."""
    panels = list(design.dropna(subset="n_per_arm").groupby(["group", "reference"], observed=True))[:_MOST_GROUPS]
    if not panels:
        return None
    figure = Figure((1.9 + 2.7 * len(panels), 3), layout="constrained")
    stretches, regions = np.linspace(0.25, 2, 36), list(design["region"].unique())
    trials = [replace(trial, visits=tuple(stretch * np.array(trial.visits))) for stretch in stretches]
    handles = {}
    for axis, ((group, reference), rows) in zip(
        figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels, strict=True
    ):
        for row in rows.to_dict("records"):
            sizes = [each.controls(*effect_in(worse_split(row, each), each)) for each in trials]
            colour = f"C{regions.index(row['region'])}"
            handles[f" {region_words(row['region'])}"] = axis.semilogy(stretches * trial.visits[-1], sizes, colour)[0]
            axis.plot(trial.visits[-1], row["n_per_arm"], "o", ms=4, color=colour)
        axis.set(title=group if reference == "none" else f"{group} over {reference}", xlabel="duration, years")
        axis.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.yaxis.set_major_formatter("{x:g}")
        axis.minorticks_off()
    figure.supylabel("participants in the control arm", size="medium")
    figure.legend(handles.values(), handles.keys(), loc="outside right upper", frameon=False)
    return figure
