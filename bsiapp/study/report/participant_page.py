"""sub-X.html."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsiapp.common.labels import GROUPS, region_named
from bsiapp.common.methods import METHODS, has_intervals
from bsiapp.record.kinds import KINDS
from bsiapp.record.layout import ALONE
from bsiapp.record.model import Picture, Record

from ..results.changes import MEASURED_CHANGE
from ..results.findings import Topic, by_weight
from ..results.further import further_table, slopes_table
from ..results.view import Results
from ..tables.visit import Visit
from .cortex_picture import cortex_picture
from .imaging_text import participant_text
from .page import data_url, figure_style, figure_url, render
from .participant_figures import against_age, trajectory
from .prose import Prose, in_a_list
from .wording import MAIN_REGIONS, VOLUME_WORDS, by_interest, in_figures, in_volumes, region_words, sentence

_MOST_PANELS = 8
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
        sentence=sentence(summary.iloc[0].to_dict()),
        leading=[illustrator.card(topic) for topic in leading],
        others=[illustrator.card(topic) for topic in others],
        sessions=sessions,
        drawn=drawn,
        aligned=[record.shown("aligned", sessions[n])[0] for n in spread],
        ageing=against_age(summary, results.visits),
        results=_results(summary, rows, sessions, record) if sessions[1:] else None,
        volumes=_volumes(results, summary),
        visits=_visit_table(results.visits, record),
        pairs=pd.DataFrame([pair | {"Sessions": " to ".join(pair["Sessions"])} for pair in metrics.get("Pairs", [])]),
        rows=rows.drop(columns=["participant_id", "comparison", "scheme"]),
        segmentations=_whose(metrics.get("Segmentations")),
        recovered=_recovered(slopes_table(record.recovery)) if record.recovery else None,
        with_intervals=in_a_list(filter(has_intervals, METHODS)),
        prose=Prose(participant_text(record, sum(visit.time is not None for visit in results.measured))),
    )


def _volumes(results: Results, summary: pd.DataFrame) -> pd.DataFrame | None:
    """Each visit's own."""
    if ALONE not in results.record.tables:
        return None
    table = in_volumes(summary) if len(results.visits) == 1 else further_table(results, ALONE).iloc[:, 1:]
    return table.assign(region=table["region"].map(region_words)).rename(columns=VOLUME_WORDS | {"session_id": "visit"})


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
        return {"level": topic.level, "lines": topic.lines(), "held": held, "pictures": new} | KINDS[
            topic.code
        ]._asdict()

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
    bare = summary["ci_low_percent"].isna()
    beyond = (summary["ci_low_percent"] > 0) | (summary["ci_high_percent"] < 0)
    drawn = summary["region"][beyond | bare | summary["region"].isin(MAIN_REGIONS)].head(_MOST_PANELS)
    methods, leader = list(rows["method"].unique()), summary["method"].iloc[0]
    maps = {picture.about["method"]: picture for picture in record.shown("map")}
    table = in_figures(summary).assign(region=summary["region"].map(region_words))
    with figure_style():
        panels = {region: trajectory(chosen[chosen["region"] == region]) for region in drawn}
        compared = [trajectory(from_first[from_first["region"] == each], methods) for each in drawn if len(methods) > 1]
        parcels = cortex_picture(dict(zip(summary["region"], summary["change_percent"], strict=True)), "change, %")
        cortex = parcels and figure_url(parcels)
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


def _visit_table(visits: Sequence[Visit], record: Record) -> pd.DataFrame:
    about = (
        {
            "Session": v.session,
            "Runs": len(record.runs[v.session]),
            "Time from": v.time.source if v.time else "unknown",
        }
        for v in visits
    )
    table = pd.DataFrame(row | dict(record.metrics.get("Visits", {}).get(row["Session"], {})) for row in about)
    return table.map(lambda cell: float(np.mean(cell)) if isinstance(cell, list) else cell)
