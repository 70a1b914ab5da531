"""The figures of a trial's analysis, for its primary outcome. Each is None where there is nothing to draw."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bsiapp.common.labels import region_words

from ..stats.associations import Association
from ..stats.rows import EVERYONE
from .group_lead_figures import intervals

_MOST_GROUPS = _MOST_PANELS = 6
_MOST_NAMED = 25
_LIMITS = {"95%": 1.96, "99.8%": 3.09}


def by_visit(rows: pd.DataFrame) -> Figure | None:
    """From one measure's `visitcontrasts`: each group's adjusted change, and their difference."""
    rows = rows.dropna(subset="difference")
    if rows.empty:
        return None
    visits = rows.drop_duplicates("session_id")
    dated = visits["years"].notna().all()
    places = dict(zip(visits["session_id"], visits["years"] if dated else np.arange(len(visits)) + 1, strict=True))
    figure = Figure((9, 3.3), layout="constrained")
    means, differences = figure.subplots(1, 2, sharex=True)
    reference = rows["reference"].iloc[0]
    means.plot(
        [0, *places.values()], [0, *visits["adjusted_reference"]], "o-", ms=4, color="0.35", label=f" {reference}"
    )
    for n, (group, own) in enumerate(list(rows.groupby("group"))[:_MOST_GROUPS]):
        times, reach = np.r_[0, own["session_id"].map(places)], np.r_[0, own["ci_high"] - own["difference"]]
        means.plot(times, [0, *own["adjusted_mean"]], "o-", ms=4, color=f"C{n}", label=f" {group}")
        differences.errorbar(times, [0, *own["difference"]], reach, fmt="o-", ms=4, capsize=2, color=f"C{n}")
    means.set(title=f"{region_words(rows['region'].iloc[0])}: adjusted means", ylabel="change from baseline, %")
    differences.set(title=f"less {reference}, with the 95% CI", ylabel="difference, %")
    for axis in (means, differences):
        axis.axhline(0, color="0.7", linewidth=0.6)
        axis.set_xticks([0, *places.values()], ["baseline", *places], rotation=30, ha="right")
    means.legend(frameon=False)
    return figure


def sensitivity(rows: pd.DataFrame, span: str) -> Figure | None:
    rows = rows.dropna(subset="ci_low")
    if rows.empty:
        return None
    label = f"{region_words(rows['region'].iloc[0])}: difference, % {span}"
    return intervals(rows.assign(estimate=rows["difference"]), rows["analysis"], list(rows["analysis"].unique()), label)


def scatters(found: Sequence[Association], span: str) -> Figure | None:
    """Each participant's rate, as if with the usual group and covariates, and the model's line."""
    found = [each for each in found if len(each.points)][: _MOST_PANELS**2]
    if not found:
        return None
    columns = min(len(found), 3)
    rows = -(-len(found) // columns)
    figure = Figure((0.8 + 3.1 * columns, 0.5 + 2.7 * rows), layout="constrained")
    groups, handles = sorted({name for each in found for name in each.points["group"].unique()}), {}
    for n, each in enumerate(found, 1):
        axis, points, row = figure.add_subplot(rows, columns, n), each.points, each.row
        for group, own in points.groupby("group", observed=True):
            colour = f"C{groups.index(group)}"
            (handles[f" {group}"],) = axis.plot(
                own["value"], own["rate"], ".", color=colour, alpha=len(points) ** -0.15
            )
        ends, (x, y) = points["value"].quantile([0, 1]).to_numpy(), points[["value", "rate"]].mean()
        axis.plot(ends, y + row["estimate"] * (ends - x), color="k", linewidth=1)
        axis.set_title("slope {estimate:+.3g} ({ci_low:+.3g} to {ci_high:+.3g})".format(**row))
        axis.set_xlabel(f"{row['column']}, " + ("at baseline" if row["kind"] == "baseline" else f"change {span}"))
    figure.supylabel(f"{region_words(found[0].row['region'])}, % {span}, adjusted", size="medium")
    if len(groups) > 1:
        figure.legend(handles.values(), handles.keys(), loc="outside upper right", ncols=4, frameon=False)
    return figure


def funnel(sites: pd.DataFrame, span: str) -> Figure | None:
    """From one measure's `sites`. The limits are those of a mean, given the scatter within the sites."""
    sites = sites.dropna(subset="deviation")
    if sites.empty:
        return None
    figure = Figure((7, 3.6), layout="constrained")
    axis, flagged, sizes = figure.subplots(), sites["qc"] != "pass", np.linspace(1, 1.15 * sites["n"].max() + 1, 100)
    for (name, z), style in zip(_LIMITS.items(), (":", "--"), strict=True):
        reach = z * sites["deviation_sd"].iloc[0] / np.sqrt(sizes)
        axis.plot([*sizes, np.nan, *sizes], [*reach, np.nan, *-reach], style, color="0.5", linewidth=0.9, label=name)
    axis.axhline(0, color="0.7", linewidth=0.6)
    axis.scatter(sites["n"], sites["deviation"], 22, list(np.where(flagged, "C3", "C0")), zorder=3)
    for row in sites[flagged | (len(sites) <= _MOST_NAMED)].to_dict("records"):
        axis.annotate(str(row["site"]), (row["n"], row["deviation"]), (4, 3), textcoords="offset points", size=8)
    words = region_words(sites["region"].iloc[0])
    axis.set(xlabel="participants with a rate", ylabel=f"{words}: site less expected, % {span}", xlim=(0, sizes[-1]))
    axis.legend(frameon=False, title="limits")
    return figure


def flow(table: pd.DataFrame) -> Figure:
    """A column of boxes for each group."""
    groups = [name for name in table["group"].unique() if name != EVERYONE][:_MOST_GROUPS] or [EVERYONE]
    columns = []
    for group in groups:
        own = table[table["group"] == group]
        first, *kept = (f"{row.stage}: {row.n}" for row in own[~own["left_out"]].itertuples())
        gone = own[own["left_out"] & (own["n"] > 0)]
        reasons = [textwrap.fill(f"{row.stage}: {row.n}", 38) for row in gone.itertuples()]
        columns.append([f"{group}\n{first}", "\n".join([f"left out: {gone['n'].sum()}", *reasons]), *kept])
    heights = np.max([[text.count("\n") + 3.6 for text in boxes] for boxes in columns], axis=0)
    figure = Figure((3.1 * len(groups), 0.16 * heights.sum()))
    axis = figure.add_axes((0, 0, 1, 1), xlim=(-0.5, len(groups) - 0.5), ylim=(heights.sum(), 0))
    middles = np.cumsum(heights) - heights / 2
    for x, boxes in enumerate(columns):
        axis.plot([x, x], middles[[0, -1]], color="0.4", linewidth=0.8)
        for n, (text, y) in enumerate(zip(boxes, middles, strict=True)):
            box = {"facecolor": "0.94" if n == 1 else "white", "edgecolor": "0.4", "boxstyle": "round,pad=0.5"}
            axis.text(x, y, text, ha="center", va="center", bbox=box)
    axis.axis("off")
    return figure
