"""One region's change over the visits, as a small figure."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .page import figure_url
from .wording import region_words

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
    return figure_url(figure, dpi=130)
