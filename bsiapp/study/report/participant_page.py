"""sub-X.html."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from bsiapp.common.labels import GROUPS, region_named
from bsiapp.common.settings import Settings
from bsiapp.derivatives.slopes_table import Slopes
from bsiapp.images.imaging.parallel import thread_map
from bsiapp.images.series.scan import Scan
from bsiapp.images.writing.pictures import MOST_PICTURES, Pictures
from bsiapp.images.writing.slices import scan_picture
from bsiapp.record.findings import Finding, Topic, by_weight
from bsiapp.record.kinds import KINDS

from ..results.changes import MEASURED_CHANGE
from ..tables.visit import Visit
from .ageing import against_age
from .cortex_picture import cortex_picture
from .imaging_text import participant_text
from .page import figure_style, render
from .prose import Prose
from .trajectories import trajectory
from .wording import MAIN_REGIONS, by_interest, in_figures, region_words, sentence

_MOST_PANELS = 8

Scans = Mapping[Visit, Sequence[Scan]]


def pictures_of(page: str) -> dict[str, Markup]:
    """The parts of a `page` that show images, which new times leave as they are. No user's text can pass for one."""
    return {name: Markup(html) for name, html in re.findall(r"<!--part (.+?)-->(.*?)<!--end-->", page, re.DOTALL)}


def participant_page(
    summary: pd.DataFrame,
    table: pd.DataFrame,
    findings: Sequence[Finding],
    metrics: Mapping[str, Any],
    visits: Sequence[Visit],
    measured: Sequence[Visit],
    images: tuple[Scans, Pictures | None] | dict[str, Markup],
    settings: Settings,
    slopes: Slopes | None = None,
) -> str:
    """`images` are all visits' scans and the pictures of the `measured` ones; or the `pictures_of` an earlier page."""
    rows, summary, sessions = table.query(MEASURED_CHANGE), by_interest(summary), [each.session for each in measured]
    (scans, pictures), earlier = (({}, None), images) if isinstance(images, dict) else (images, None)
    leading, others = by_weight(findings, summary)
    illustrator, drawn = _Illustrator(pictures, scans, sessions), list(metrics.get("Visits", {}))
    return render(
        "participant.html",
        participant=table["participant_id"].iloc[0],
        first=summary.iloc[0],
        sentence=sentence(summary.iloc[0].to_dict()),
        leading=[illustrator.card(topic) for topic in leading],
        others=[illustrator.card(topic) for topic in others],
        sessions=sessions,
        pictures=pictures,
        earlier=earlier,
        ageing=against_age(summary, visits),
        drawn=drawn if drawn != sessions else None,
        results=_results(summary, rows, sessions, pictures) if measured else None,
        visits=_visit_table(visits, metrics),
        pairs=pd.DataFrame([pair | {"Sessions": " to ".join(pair["Sessions"])} for pair in metrics.get("Pairs", [])]),
        rows=rows.drop(columns=["participant_id", "comparison", "scheme"]),
        settings=settings,
        segmentations=_whose(metrics.get("Segmentations")),
        slopes=slopes,
        recovered=_recovered(slopes.table) if slopes else None,
        prose=Prose(participant_text(settings, metrics, sum(visit.time is not None for visit in measured))),
    )


def _whose(record: Mapping[str, Sequence[str]] | None) -> dict[str, Any] | None:
    """Whose anatomy the regions are, if the user's."""
    if not record:
        return None
    placed = ", ".join(map(region_words, record["FromAtlas"]))
    return {"tools": " and ".join(record["Tools"]), "files": record["Files"], "by_atlas": placed}


class _Illustrator:
    """Gives each topic its words and pictures. No picture is shown twice."""

    def __init__(self, pictures: Pictures | None, scans: Scans, measured: Sequence[str]) -> None:
        self._pictures, self._scans, self._measured = pictures, scans, measured
        self._shown: set[str] = set()

    def card(self, topic: Topic) -> dict[str, Any]:
        kind, new = KINDS[topic.code], {c: url for c, url in self._of(topic).items() if c not in self._shown}
        self._shown |= new.keys()
        held = all(finding.held for finding in topic.findings)
        about = {"code": topic.code, "level": topic.level, "lines": topic.lines(), "held": held, "pictures": new}
        return about | kind._asdict()

    def _of(self, topic: Topic) -> dict[str, str]:
        kind, pictures, sessions = KINDS[topic.code].picture, self._pictures, topic.findings[0].sessions
        if kind == "scan":
            named = [visit for visit in self._scans if visit.session in topic.sessions]
            runs = [run for visit in named for run in zip(visit.scans, self._scans[visit], strict=True)]
            shown = runs[: MOST_PICTURES if topic.level == "fail" else 1]
            return {path.name: scan_picture(scan.image, scan.mask) for path, scan in shown}
        if not pictures or not set(sessions) <= set(self._measured):
            return {}
        if kind == "pair":
            return dict([pictures.difference(sessions)])
        if kind in ("focal", "lesions"):
            return pictures.focal_change() if kind == "focal" else pictures.lesions()
        if kind == "shown":
            return {"What all visits show, and was measured.": pictures.shown()}
        return {"The regions that were found.": pictures.outlines()[-1]} if kind else {}


def _results(
    summary: pd.DataFrame, rows: pd.DataFrame, sessions: Sequence[str], pictures: Pictures | None
) -> dict[str, Any]:
    from_first = rows[rows["session_from"] == sessions[0]].dropna(subset="change_ml")
    chosen = from_first.merge(summary[["region", "method"]])
    bare = summary["ci_low_percent"].isna()
    beyond = (summary["ci_low_percent"] > 0) | (summary["ci_high_percent"] < 0)
    drawn = summary["region"][beyond | bare | summary["region"].isin(MAIN_REGIONS)].head(_MOST_PANELS)
    methods, leader = list(rows["method"].unique()), summary["method"].iloc[0]
    maps = dict(zip(methods, thread_map(pictures.map, methods), strict=True)) if pictures else {}
    maps = {method: found for method, found in maps.items() if found}
    table = in_figures(summary).assign(region=summary["region"].map(region_words))
    with figure_style():
        panels = {region: trajectory(chosen[chosen["region"] == region]) for region in drawn}
        compared = [trajectory(from_first[from_first["region"] == each], methods) for each in drawn if len(methods) > 1]
        cortex = cortex_picture(dict(zip(summary["region"], summary["change_percent"], strict=True)), "change, %")
    return {
        "panels": panels,
        "cortex": cortex,
        "changed": table[beyond],
        "unchanged": table[~beyond & ~bare],
        "bare": table[bare],
        "map": maps.pop(leader, None),
        "maps": maps,
        "by_method": _by_method(from_first[from_first["session_to"] == sessions[-1]]),
        "compared": compared,
    }


def _by_method(rows: pd.DataFrame) -> pd.DataFrame:
    cells: dict[str, dict[str, str]] = defaultdict(dict)
    for row in rows.itertuples():
        cells[row.region][row.method] = f"{row.change_percent:+.2f}{'' if row.qc == 'pass' else f' ({row.qc})'}"
    return pd.DataFrame([{"region": region_words(region)} | methods for region, methods in cells.items()])


def _recovered(slopes: pd.DataFrame) -> pd.DataFrame:
    """Each method's slope, by region and model. One draw says little of a parcel, so those are shown only alone."""
    parcels = slopes["region"].map(region_named).isin(GROUPS["cortex"])
    slopes = slopes if parcels.all() else slopes[~parcels]
    cells: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
    for row in slopes.dropna(subset="slope").itertuples():
        cells[row.region, row.model][row.method] = f"{row.slope:z.2f}"
    return pd.DataFrame([{"region": region_words(key[0]), "model": key[1]} | each for key, each in cells.items()])


def _visit_table(visits: Sequence[Visit], metrics: Mapping[str, Any]) -> pd.DataFrame:
    about = (
        {
            "Session": v.session,
            "Runs": len(metrics["Runs"][v.session]),
            "Time from": v.time.source if v.time else "unknown",
        }
        for v in visits
    )
    table = pd.DataFrame(row | dict(metrics.get("Visits", {}).get(row["Session"], {})) for row in about)
    return table.map(lambda cell: float(np.mean(cell)) if isinstance(cell, list) else cell)
