"""sub-X.html."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..anatomy.labels import GROUPS, LABELS
from ..bids.dataset import Visit
from ..derivatives.change_table import MEASURED_CHANGE
from ..imaging.resample import resample
from ..imaging.smoothing import smooth
from ..imaging.volume import Volume
from ..measures import METHODS
from ..measures.analysis import Analysis
from ..measures.papers import LEUNG_2012, REUTER_2012
from ..measures.protocol import Deformation, Hemisphere, VisitLabels
from ..quality.findings import LEVELS, Finding
from ..series.scan import Scan
from ..settings import Settings
from .page import figure_style, figure_url, render
from .slices import Viewer, scan_picture

_MOST_PICTURES = 16  # of visits, and as many of rejected scans: the page stays under 5 MB
_MOST_PANELS = 8
_COLOURS = {
    "brain": "gold",
    "ventricles": "deepskyblue",
    "cortex": "orchid",
    "subcortical": "lime",
    "hippocampus": "red",
}


def participant_page(
    table: pd.DataFrame,
    findings: Sequence[Finding],
    metrics: Mapping[str, Any],
    scans: Mapping[Visit, Sequence[Scan]],
    measured: Sequence[Visit],
    main: Analysis | None,
    settings: Settings,
) -> str:
    """`scans` has every visit, and `main` is the analysis of those that were `measured`."""
    rows = table.query(MEASURED_CHANGE)
    ends = [visit.session for visit in measured[:1] + measured[-1:]]  # type: ignore[operator]
    from_first = rows[rows["session_from"].isin(ends[:1])].dropna(subset="change_ml")
    headline = from_first[from_first["session_to"].isin(ends[1:])]
    rejected = [
        (path.name, scan)
        for visit, runs in scans.items()
        if visit not in measured
        for path, scan in zip(visit.scans, runs, strict=True)
    ]
    methods = [METHODS[name] for name in settings.methods]
    with figure_style():
        trajectories = _trajectories(from_first) if main else None
    return render(
        "participant.html",
        participant=table["participant_id"].iloc[0],
        verdict=max(rows["qc"], key=LEVELS.index),
        counts=rows["qc"].value_counts().to_dict(),
        findings=sorted(findings, key=lambda finding: -["note", *LEVELS].index(finding.level)),
        ends=ends,
        headline=_headline(headline),
        trajectories=trajectories,
        pictures=_pictures(main, measured) if main else None,
        rejected={name: scan_picture(scan.image, scan.mask) for name, scan in rejected[:_MOST_PICTURES]},
        visits=_visit_table(list(scans), metrics.get("Visits", {})),
        pairs=pd.DataFrame([pair | {"Sessions": " to ".join(pair["Sessions"])} for pair in metrics.get("Pairs", [])]),
        rows=rows.drop(columns=["participant_id", "comparison", "scheme"]),
        settings=settings,
        methods=methods,
        citations=sorted({LEUNG_2012, REUTER_2012, *(paper for method in methods for paper in method.citations)}),
        dof=main.alignment.dof if main else settings.dof,
    )


def _headline(rows: pd.DataFrame) -> pd.DataFrame:
    cells: dict[str, dict[str, str]] = defaultdict(dict)
    for row in rows.itertuples():
        rate = "" if np.isnan(row.annual_percent) else f", {row.annual_percent:+.2f}% a year"
        cells[row.region][row.method] = f"{row.change_percent:+.2f}%{rate}{'' if row.qc == 'pass' else f' ({row.qc})'}"
    return pd.DataFrame([{"region": region} | methods for region, methods in cells.items()])


def _visit_table(visits: Sequence[Visit], metrics: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    about = (
        {"Session": v.session, "Runs": len(v.scans), "Time from": v.time.source if v.time else "unknown"}
        for v in visits
    )
    table = pd.DataFrame(row | dict(metrics.get(str(row["Session"]), {})) for row in about)
    return table.map(lambda cell: float(np.mean(cell)) if isinstance(cell, list) else cell)


def _trajectories(rows: pd.DataFrame) -> str:
    regions, methods = rows["region"].unique()[:_MOST_PANELS], list(rows["method"].unique())
    sessions, dated = [rows["session_from"].iloc[0], *rows["session_to"].unique()], rows["interval_years"].notna().all()
    across = min(len(regions), 4)
    figure = Figure((1.2 + 2.8 * across, 0.9 + 2.2 * -(-len(regions) // across)), layout="constrained")
    handles = {}
    for n, region in enumerate(regions):
        axis = figure.add_subplot(-(-len(regions) // across), across, n + 1, title=region)
        for method, part in rows[rows["region"] == region].groupby("method", sort=False):
            times = np.r_[0, part["interval_years"] if dated else part["session_to"].map(sessions.index)]
            percent, doubtful = np.r_[0, part["change_percent"]], np.r_[False, part["qc"] != "pass"]
            (handles[method],) = axis.plot(times, percent, ".-", color=f"C{methods.index(method)}", linewidth=1)
            axis.plot(times[doubtful], percent[doubtful], "kx")
        if not dated:
            axis.set_xticks(range(len(sessions)), sessions, rotation=30)
    figure.legend(
        handles.values(), handles, loc="outside upper center", ncols=min(len(handles), 2 * across), frameon=False
    )
    figure.supxlabel("years" if dated else "visit")
    figure.supylabel("change, %")
    return figure_url(figure)


def _pictures(main: Analysis, visits: Sequence[Visit]) -> dict[str, Any]:
    series, white = main.series, main.series.levels.wm
    viewer, masks = (
        Viewer(series.inside),
        {colour: np.zeros(series.grid.shape, np.float32) for colour in _COLOURS.values()},
    )
    legend: dict[str, str] = {}
    for region in main.anatomy.regions:
        group = next(group for group, names in GROUPS.items() if region.name in names)
        masks[legend.setdefault(group, _COLOURS[group])][region.box] += region.template
    viewers = [viewer]
    if "hippocampus" in legend:
        hippocampi = np.argwhere(masks[_COLOURS["hippocampus"]] > 0.2)
        viewers.append(Viewer(series.inside, np.quantile(hippocampi, [0.25, 0.5], axis=0)[[0, 1, 1], [0, 1, 2]]))
    shown = np.unique(np.linspace(0, len(visits) - 1, _MOST_PICTURES).round().astype(int))
    return {
        "visits": {visits[n].session: viewer.anatomy(series.corrected[n], white) for n in shown},
        "difference": viewer.difference(smooth(series.corrected[-1] - series.corrected[0], 0.5), 0.15 * white),
        "maps": {title: viewer.overlay(series.template, white, values, reach) for title, values, reach in _maps(main)},
        "outlines": [each.outlines(series.template, white, masks) for each in viewers],
        "legend": legend,
        "visit_anatomy": dict(_visit_anatomy(main, viewers[-1], visits)),
    }


def _visit_anatomy(main: Analysis, viewer: Viewer, visits: Sequence[Visit]) -> Iterator[tuple[str, str]]:
    """The labels and surfaces of the first and last visits."""
    for (method, result), n in product(main.results.items(), (0, -1)):
        image, white, title = main.series.corrected[n], main.series.levels.wm, f"{method}, {visits[n].session}"
        for found in result.of(VisitLabels) if set(result.changes) != {"brain"} else ():
            numbers = {colour: [LABELS.get(name, -1) for name in GROUPS[group]] for group, colour in _COLOURS.items()}
            yield (
                title,
                viewer.outlines(
                    image, white, {colour: np.isin(found.labels[n], each) for colour, each in numbers.items()}
                ),
            )
        if hemispheres := result.of(Hemisphere):
            inner, outer = (np.vstack([each.surfaces[n][kind] for each in hemispheres]) for kind in (0, 1))
            yield (
                f"{title}: white surface in blue, pial in red",
                viewer.surfaces(image, white, {"red": outer, "blue": inner}),
            )


def _maps(main: Analysis) -> Iterator[tuple[str, np.ndarray, float]]:
    """Each method's picture of the whole brain from first to last visit, and the value at which it is opaque."""
    grid = main.series.grid
    for method, result in main.results.items():
        change = result.changes.get("brain")
        deformation = next((each for each in result.of(Deformation) if each.site == "brain"), None)
        if deformation:
            first, last = (deformation.volumes(n) for n in (0, -1))
            ratio = resample(Volume(smooth(last - first, 1.5), deformation.grid.affine), grid).data
            yield f"{method}: change in volume, up to 10%", ratio, 0.1
        elif change and change.shift:
            shift = np.zeros(grid.shape, np.float32)
            shift[change.box] = change.shift(0, len(change.volumes_ml) - 1)
            yield f"{method}: tissue lost and gained, up to a fifth of a voxel", smooth(shift, 1), 0.2
