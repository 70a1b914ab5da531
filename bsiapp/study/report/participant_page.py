"""sub-X.html."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsiapp.common.errors import some
from bsiapp.common.labels import GROUPS, region_named, region_words
from bsiapp.record.kinds import KINDS
from bsiapp.record.layout import ALONE
from bsiapp.record.model import Picture, Record

from ..results.changes import MEASURED_CHANGE
from ..results.findings import Topic, by_weight
from ..results.further import further_table, slopes_table
from ..results.view import Results
from ..tables.visit import Visit
from .cortex_picture import cortex_pictures
from .imaging_text import participant_text
from .page import data_url, figure_style, figure_url, render
from .participant_figures import against_age, trajectory
from .prose import Prose
from .terms import in_words
from .wording import CHANGE, MAIN_REGIONS, by_interest, certainty, headline, in_figures, in_volumes

_MOST_PANELS = 8
_HEADERS = {
    "region": "region",
    "% a year": "% a year (95% CI)",
    "change, %": "whole change, % (95% CI)",
    "day to day, %": "day-to-day variation, %",
    "ml": "volume, ml",
    "method": "method",
    "qc": "qc",
}
_MOST_PICTURES = 16  # of visits, and as many of rejected scans: the page stays under 5 MB


def participant_page(results: Results, place: Callable[[str], Path]) -> str:
    """`place` finds the record's pictures."""
    record, metrics = results.record, results.record.metrics
    rows, summary = results.table.query(MEASURED_CHANGE), by_interest(results.summary)
    sessions, drawn = [each.session for each in results.measured], record.main.sessions
    leading, others = by_weight(results.findings, summary)
    illustrator = _Illustrator(record)
    spread = np.unique(np.linspace(0, len(sessions) - 1, _MOST_PICTURES).round().astype(int)) if sessions else ()
    return render(
        "participant.html",
        record=record,
        url=lambda picture: data_url(place(picture.file).read_bytes(), "jpeg"),
        first=summary.iloc[0],
        headline=headline(summary.iloc[0].to_dict()),
        certainty=certainty(summary.iloc[0].to_dict()),
        leading=[illustrator.card(topic) for topic in leading],
        others=[illustrator.card(topic) for topic in others],
        sessions=sessions,
        drawn=drawn,
        aligned=[record.shown("aligned", sessions[n])[0] for n in spread],
        ageing=against_age(summary, results.visits),
        results=_results(summary, rows, sessions, record) if sessions[1:] else None,
        volumes=_volumes(results, summary),
        visits=_visit_table(results.visits, record),
        pairs=_pair_table(metrics.get("Pairs", [])),
        segmentations=_whose(metrics.get("Segmentations")),
        recovered=_recovered(slopes_table(record.recovery)) if record.recovery else None,
        prose=Prose(participant_text(record, sum(visit.time is not None for visit in results.measured))),
    )


def _volumes(results: Results, summary: pd.DataFrame) -> pd.DataFrame | None:
    """Each visit's own."""
    if ALONE not in results.record.tables:
        return None
    return in_words(in_volumes(summary) if len(results.visits) == 1 else further_table(results, ALONE).iloc[:, 1:])


def _whose(record: Mapping[str, Sequence[str]] | None) -> dict[str, Any] | None:
    """Whose anatomy the regions are, if the user's."""
    if not record:
        return None
    placed = ", ".join(map(region_words, record["FromAtlas"]))
    return {"tools": " and ".join(record["Tools"]), "files": record["Files"], "by_atlas": placed}


class _Illustrator:
    """Gives each topic its words and pictures. No picture is shown twice."""

    def __init__(self, record: Record) -> None:
        self._record, self._shown = record, set[str]()

    def card(self, topic: Topic) -> dict[str, Any]:
        new = [picture for picture in self._of(topic) if picture.file not in self._shown]
        self._shown |= {picture.file for picture in new}
        held = all(finding.held for finding in topic.findings)
        about = {"level": topic.level, "sessions": some(topic.sessions), "lines": topic.lines(), "held": held}
        return about | {"pictures": new} | KINDS[topic.code]._asdict()

    def _of(self, topic: Topic) -> list[Picture]:
        kind, shown = KINDS[topic.code].picture, self._record.shown
        if kind == "scan":
            runs = [run for session in topic.sessions for run in shown(kind, session)]
            return runs[: _MOST_PICTURES if topic.level == "fail" else 1]
        if kind == "pair":
            sessions, measured = topic.findings[0].sessions, self._record.main.sessions
            if not sessions or {*sessions} == {*measured[:1], *measured[-1:]}:
                return shown("difference")
            return [picture for session in sessions for picture in shown("difference", session)[:1]]
        return shown(kind)[-1:] if kind == "outlines" else shown(kind or "")


def _results(summary: pd.DataFrame, rows: pd.DataFrame, sessions: Sequence[str], record: Record) -> dict[str, Any]:
    from_first = rows[rows["session_from"] == sessions[0]].dropna(subset="change_ml")
    chosen = from_first.merge(summary[["region", "method"]])
    sure = (summary["ci_low_percent"] > 0) | (summary["ci_high_percent"] < 0)
    leads = sure | summary["ci_low_percent"].isna() | summary["region"].isin(MAIN_REGIONS)
    leads |= not leads.any()
    drawn, methods, leader = (
        summary["region"][leads].head(_MOST_PANELS),
        list(rows["method"].unique()),
        summary["method"].iloc[0],
    )
    table = in_words(in_figures(summary).filter(_HEADERS).replace("n/a", None).rename(columns=_HEADERS))
    with figure_style():
        panels = {region: trajectory(chosen[chosen["region"] == region]) for region in drawn}
        # Of a pair, the table says as much.
        compared = [
            trajectory(from_first[from_first["region"] == each], methods)
            for each in drawn
            if methods[1:] and sessions[2:]
        ]
        (parcels,) = cortex_pictures(
            [dict(zip(summary["region"], summary["change_percent"], strict=True))], "change, %"
        )
        cortex = parcels and figure_url(parcels)
    return {
        "panels": panels,
        "cortex": cortex,
        "leading": table[leads],
        "rest": table[~leads],
        "by_visit": in_words(chosen[["region", "session_to", "interval_years", "change_ml", *CHANGE, "qc"]]),
        "map": [each for each in record.shown("map") if each.about["method"] == leader],
        "maps": [each for each in record.shown("map") if each.about["method"] != leader],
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


def _visit_table(visits: Sequence[Visit], record: Record) -> pd.DataFrame:
    about = (
        {
            "visit": v.session,
            "scans": len(record.runs[v.session]),
            "its time is from": v.time.source if v.time else "unknown",
        }
        for v in visits
    )
    table = pd.DataFrame(row | dict(record.metrics.get("Visits", {}).get(row["visit"], {})) for row in about)
    return in_words(table.map(lambda cell: float(np.mean(cell)) if isinstance(cell, list) else cell))


def _pair_table(pairs: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame([{**pair, "Sessions": " and ".join(pair["Sessions"])} for pair in pairs])
    return in_words(table.rename(columns={"Sessions": "visits"}))
