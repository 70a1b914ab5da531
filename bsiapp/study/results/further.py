"""The tables and the map that only some methods and options give."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsiapp.bids.nifti import read_volume
from bsiapp.common.volume import Volume
from bsiapp.record.layout import ALONE, THICKNESS, VOLUMES, visit_map_file
from bsiapp.record.model import Recovery

from ..stats.rows import RESCAN_YEARS
from ..tables.visit import Visit, visit_years
from .view import Results

_KEYS = {"participant_id": {"Description": "The participant"}, "session_id": {"Description": "The visit"}}
COLUMNS = {
    ALONE: _KEYS
    | {
        "region": {"Description": "The region"},
        "volume_ml": {"Description": "Its volume, from this visit's scans alone", "Units": "mL"},
        "normalised_ml": {
            "Description": "That volume in a head of the ICBM 152 template's size, for the brain, the ventricles and "
            "the tissues; n/a if a scan cuts the brain",
            "Units": "mL",
        },
    },
    VOLUMES: _KEYS
    | {
        "method": {"Description": "The method of segmentation"},
        "region": {"Description": "The region; intracranial is brain and CSF"},
        "volume_ml": {"Description": "Its volume, with partial voxels", "Units": "mL"},
    },
    THICKNESS: _KEYS
    | {
        "region": {"Description": "A Desikan-Killiany parcel, or a whole hemisphere's cortex"},
        "thickness_mm": {"Description": "The mean thickness, weighted by area", "Units": "mm"},
        "area_mm2": {"Description": "The area on the template, halfway between the surfaces", "Units": "mm^2"},
    },
}
SLOPE_COLUMNS: dict[str, dict[str, Any]] = {
    "method": {"Description": "The measure of change"},
    "region": {"Description": "The region measured"},
    "model": {
        "Description": "How the simulated change was put into the scan",
        "Levels": {
            "deformation": "A smooth deformation moves the tissue",
            "darkening": "The voxels between tissue and CSF are darkened, and nothing moves",
        },
    },
    "true_percent": {"Description": "The simulated change, in volume or, for thickness, in thickness", "Units": "%"},
    "measured_percent": {"Description": "What the method read with that change, beyond that without", "Units": "%"},
    "slope": {
        "Description": "measured_percent over true_percent; n/a where the model could hardly change the region",
        "Units": "1",
    },
}

_STEP = 1 / 128  # percent


def further_table(results: Results, kind: str) -> pd.DataFrame:
    """By its method or region, and then in the order of time."""
    rows, order = results.record.tables[kind], [visit.session for visit in results.visits]
    places = {name: n for n, name in enumerate(dict.fromkeys(row[1] for row in rows))}
    rows = sorted(rows, key=lambda row: (places[row[1]], order.index(row[0])))
    return pd.DataFrame([[results.record.participant, *row] for row in rows], columns=list(COLUMNS[kind]))


def slopes_table(recovery: Recovery) -> pd.DataFrame:
    return pd.DataFrame(recovery.rows, columns=list(SLOPE_COLUMNS))


def yearly_map(place: Callable[[str], Path], participant: str, visits: Sequence[Visit]) -> Volume | None:
    """Each voxel's least-squares slope over the dated `visits`, in percent a year. `place` finds a file."""
    dated = [visit for visit in visits if visit.time]
    years = visit_years(dated)
    if len(dated) < 2 or np.ptp(years) < RESCAN_YEARS:
        return None
    maps = [read_volume(place(visit_map_file(participant, visit.session)), missing=np.nan) for visit in dated]
    centred = years - years.mean()
    slope = sum(weight * each.data for each, weight in zip(maps, 100 * centred / (centred @ centred), strict=True))
    return maps[0].with_data((np.rint(slope / _STEP) * _STEP).astype(np.float32))
