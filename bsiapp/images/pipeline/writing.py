"""A participant's results as files."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from bsiapp.bids.paths import json_text
from bsiapp.bids.tsv import table_text
from bsiapp.derivatives import summary_table
from bsiapp.derivatives.figures import FIGURES, figure_names
from bsiapp.record.layout import ParticipantFiles, qc_path, summary_path
from bsiapp.study.report.page import content_of
from bsiapp.study.results.changes import COLUMNS
from bsiapp.study.tables.visit import Visit

from ..imaging.parallel import thread_map
from ..measures.analysis import Analysis
from ..measures.results import Hemisphere
from ..series.scan import Scan
from ..writing.images import ImageFiles
from ..writing.pictures import Pictures
from ..writing.slices import scan_picture
from ..writing.standard import add_standard_space
from ..writing.surfaces import add_surfaces, add_thickness, add_volumes
from ..writing.transforms import add_transforms
from .standard import standard_space


def measurement_files(
    participant: str, bids_dir: Path, visits: Sequence[Visit], main: Analysis | None, outputs: str
) -> ParticipantFiles:
    """The further tables, transforms and maps of the `visits` that were measured, if any were."""
    files = ParticipantFiles(participant)
    if not main:
        return files
    hemispheres = [each for result in main.results.values() for each in result.of(Hemisphere)]
    if outputs == "full":
        ImageFiles(files, bids_dir, visits, main.series).add_all(main.anatomy.regions, main.results)
        add_surfaces(files, visits, hemispheres, main.series.grid)
    add_volumes(files, visits, main.results)
    add_thickness(files, visits, hemispheres)
    add_transforms(files, bids_dir, visits, main.mended.scans, main.alignment.poses)
    if space := standard_space(main):
        add_standard_space(files, visits, space)
    return files


def add_figures(
    files: ParticipantFiles, measured: Sequence[Visit], scans: Mapping[Visit, Sequence[Scan]], pictures: Pictures | None
) -> None:
    """For the review page. A visit that was not `measured` is not aligned either, so its runs are shown as they lie."""

    def draw(visit: Visit) -> dict[str, list[str]]:
        if pictures and visit in measured:
            return pictures.for_review(visit.session)
        return {"scan": [scan_picture(run.image, run.mask) for run in scans[visit]]}

    drawn = dict(zip((visit.session for visit in scans), thread_map(draw, scans), strict=True))
    if pictures:
        drawn[""] = {"outlines": pictures.outlines(), "focal": list(pictures.focal_change().values())}
    for session, kinds in drawn.items():
        for name, url in figure_names(files.participant, session, kinds).items():
            files.add(f"{files.participant}/{FIGURES}/{name}", partial(content_of, url))


def add_records(files: ParticipantFiles, summary: pd.DataFrame, metrics: Mapping[str, Any], page: str) -> None:
    """What every participant gets beside the change table, measured or not."""
    name = files.participant
    files.add(str(summary_path(Path(), name)), table_text(summary), summary_table.COLUMNS)
    files.add(str(qc_path(Path(), name)), json_text(metrics))
    files.add(f"{name}/{name}_desc-atrophy_change.json", json_text(COLUMNS))
    files.add(f"{name}.html", page)
