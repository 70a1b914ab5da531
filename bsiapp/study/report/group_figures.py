"""The further figures of group.html. Each is None where there is nothing to draw."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bsiapp.common.labels import region_words

from ..stats.basic import fit_lines
from ..stats.power import Trial
from ..stats.rows import EVERYONE, EXTERNAL, PRODUCT, RESCAN_YEARS, UNIT

_MOST_PARTICIPANTS = 100
_SHOWN = 10  # methods or groups; there are as many colours


@dataclass(frozen=True)
class GroupFigures:
    regions: Sequence[str]
    methods: Sequence[str]
    groups: Sequence[str]

    def _panels(
        self,
        table: pd.DataFrame,
        draw: Callable[[Axes, pd.DataFrame, int], None],
        labels: tuple[str, str],
        by_method: bool = False,
    ) -> Figure | None:
        """A panel for each region and method, coloured by group; or `by_method` for each region and group."""
        across, colours = ("group", "method") if by_method else ("method", "group")
        columns, named = (
            (list(dict.fromkeys(table[across])), self.methods) if by_method else (self.methods, self.groups)
        )
        columns, named = columns[:_SHOWN], named[:_SHOWN]
        if table.empty:
            return None
        figure = Figure((1.2 + 2.7 * len(columns), 0.8 + 1.9 * len(self.regions)), layout="constrained")
        axes = figure.subplots(len(self.regions), len(columns), sharex="row", sharey="row", squeeze=False)
        parts = dict(iter(table.groupby(["region", across, colours], observed=True)))
        for (row, column), axis in np.ndenumerate(axes):
            axis.set_title(f"{region_words(self.regions[row])}, {columns[column]}")
            for colour, name in enumerate(named):
                if (key := (self.regions[row], columns[column], name)) in parts:
                    draw(axis, parts[key], colour)
        handles = [Line2D([], [], color=f"C{n}") for n in range(len(named))]
        figure.legend(handles, [f" {name}" for name in named], loc="outside upper center", ncols=4, frameon=False)
        figure.supxlabel(labels[0])
        figure.supylabel(labels[1])
        return figure

    def trajectories(self, visits: pd.DataFrame) -> Figure | None:
        def draw(axis: Axes, part: pd.DataFrame, colour: int) -> None:
            part = part[part["participant_id"].isin(part["participant_id"].unique()[:_MOST_PARTICIPANTS])].sort_values(
                "years"
            )
            points = part[["years", "percent"]].to_numpy()
            lines = [points[rows] for rows in part.groupby("participant_id", observed=True).indices.values()]
            axis.add_collection(
                LineCollection(lines, colors=f"C{colour}", linewidths=0.8, alpha=max(0.2, len(lines) ** -0.3))
            )
            axis.autoscale()

        return self._panels(
            _in_percent(visits), draw, (f"years (up to {_MOST_PARTICIPANTS} of each group)", "change, %")
        )

    def intercept(self, visits: pd.DataFrame) -> Figure | None:
        later = _in_percent(visits).query(f"years >= {RESCAN_YEARS}")

        def draw(axis: Axes, lines: pd.DataFrame, colour: int) -> None:
            start, slope, end = (
                lines["intercept"].mean(),
                lines["slope"].mean(),
                (lines["x_mean"] + lines["span"] / 2).median(),
            )
            axis.plot([0, end], [start, start + slope * end], color=f"C{colour}")
            axis.errorbar(0, start, 1.96 * np.nan_to_num(lines["intercept"].sem()), fmt="o", ms=4, color=f"C{colour}")
            axis.axhline(0, color="0.7", linewidth=0.6)

        return self._panels(
            fit_lines(later, UNIT, "years", "percent").query(f"span >= {RESCAN_YEARS}"),
            draw,
            ("years", "mean change, %"),
        )

    def rates(self, rates: pd.DataFrame) -> Figure | None:
        def draw(axis: Axes, part: pd.DataFrame, colour: int) -> None:
            values = part["annual_percent"].to_numpy()
            shown = values[:_MOST_PARTICIPANTS]
            axis.plot(
                colour + np.linspace(-0.15, 0.15, len(shown) + 2)[1:-1], shown, ".", color=f"C{colour}", alpha=0.6
            )
            axis.boxplot(
                values, positions=[colour], widths=0.5, showfliers=False, manage_ticks=False, medianprops={"color": "k"}
            )
            axis.set_xticks([])

        return self._panels(rates, draw, ("", "change, % a year"))

    def distributions(self, rates: pd.DataFrame) -> Figure | None:
        def draw(axis: Axes, part: pd.DataFrame, colour: int) -> None:
            axis.ecdf(part["annual_percent"].to_numpy(), color=f"C{colour}")

        return self._panels(rates, draw, ("change, % a year", "share of participants"))

    def sample_size(self, sizes: pd.DataFrame, trial: Trial) -> Figure | None:
        reductions = np.linspace(0.1, 0.6, 40)
        sizes = sizes.dropna(subset="n_per_arm")
        over = (" over " + sizes["reference"].astype(str)).replace(" over none", "")

        def draw(axis: Axes, part: pd.DataFrame, colour: int) -> None:
            row = part.iloc[0]
            effect = (row["mean"] - np.nan_to_num(row["reference_mean"])) / row["sd"]
            sizes = [replace(trial, reduction=each, allocation=1).controls(effect) for each in reductions]
            axis.semilogy(100 * reductions, sizes, color=f"C{colour}")
            axis.yaxis.set_major_formatter("{x:g}")
            axis.minorticks_off()

        labels = ("reduction of the rate, %", "participants per arm")
        return self._panels(sizes.assign(group=sizes["group"].astype(str) + over), draw, labels, by_method=True)

    def bias(self, bias: pd.DataFrame) -> Figure | None:
        """A forest plot over all participants."""
        pooled = bias[(bias["group"] == EVERYONE) | (len(self.groups) == 1)]
        pooled = pooled[pooled["verdict"].isin(["biased", "not detected"]) & pooled["region"].isin(self.regions)]
        if pooled.empty:
            return None
        scheme = pooled["scheme"].astype(str).replace([PRODUCT, EXTERNAL], "")
        pooled = pooled.assign(label=pooled["test"] + ": " + pooled["method"].astype(str) + " " + scheme)
        labels = list(pooled["label"].unique())
        figure = Figure((3 + 2.3 * len(self.regions), 1.2 + 0.2 * len(labels)), layout="constrained")
        axes = figure.subplots(1, len(self.regions), sharey=True, squeeze=False)[0]
        for axis, region in zip(axes, self.regions, strict=True):
            part = pooled[pooled["region"] == region]
            heights, colours = part["label"].map(labels.index), np.where(part["verdict"] == "biased", "C3", "C0")
            axis.hlines(heights, part["ci_low"], part["ci_high"], colors=list(colours))
            axis.scatter(part["mean"], heights, 12, list(colours))
            axis.axvline(0, color="0.5", linewidth=0.6)
            if np.isfinite(year := part["annual_ml"].abs().median()):
                axis.axvspan(-year / 10, year / 10, color="0.9", zorder=0)
            axis.set_title(region_words(region))
        axes[0].set_yticks(range(len(labels)), labels)
        axes[0].set_ylim(len(labels) - 0.5, -0.5)
        figure.supxlabel("false change, ml (grey: a tenth of the yearly change)")
        return figure


def _in_percent(visits: pd.DataFrame) -> pd.DataFrame:
    first = visits.groupby(UNIT, observed=True)["volume_ml"].transform("first")
    return visits.assign(percent=100 * (visits["volume_ml"] / first - 1))
