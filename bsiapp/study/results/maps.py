"""A participant's yearly map, from the visits' maps in the standard space."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from bsiapp.bids.nifti import read_volume
from bsiapp.common.volume import Volume
from bsiapp.record.layout import visit_map_file

from ..stats.rows import RESCAN_YEARS
from ..tables.visit import Visit, visit_years

_STEP = 1 / 128  # percent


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
