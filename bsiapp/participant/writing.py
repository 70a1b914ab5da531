"""A participant's results as files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ..bids.dataset import Visit
from ..bids.paths import json_text
from ..bids.tables import table_text
from ..derivatives import summary_table
from ..derivatives.anatomy import add_thickness, add_volumes
from ..derivatives.change_table import COLUMNS
from ..derivatives.images import ImageFiles, add_transforms
from ..derivatives.layout import ParticipantFiles, qc_path, summary_path
from ..measures.analysis import Analysis
from ..measures.protocol import Hemisphere


def measurement_files(participant: str, bids_dir: Path, visits: Sequence[Visit], main: Analysis) -> ParticipantFiles:
    """The images, surfaces, transforms and further tables of the `visits` that were measured."""
    files = ParticipantFiles(participant)
    ImageFiles(files, bids_dir, visits, main.series).add_all(main.anatomy.regions, main.results)
    add_volumes(files, visits, main.results)
    for result in main.results.values():
        add_thickness(files, visits, result.of(Hemisphere), main.series.grid)
    add_transforms(files, bids_dir, visits, main.alignment.poses)
    return files


def add_records(files: ParticipantFiles, summary: pd.DataFrame, metrics: Mapping[str, Any], page: str) -> None:
    """What every participant gets beside the change table, measured or not."""
    name = files.participant
    files.add(str(summary_path(Path(), name)), table_text(summary), summary_table.COLUMNS)
    files.add(str(qc_path(Path(), name)), json_text(metrics))
    files.add(f"{name}/{name}_desc-atrophy_change.json", json_text(COLUMNS))
    files.add(f"{name}.html", page)
