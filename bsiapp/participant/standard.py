"""The yearly change of `robust`, in the space of the reference brain."""

from collections.abc import Sequence

import numpy as np

from ..anatomy.reference import reference_brain
from ..bids.dataset import Visit
from ..bids.session_labels import DAYS_PER_YEAR
from ..derivatives.standard import StandardSpace
from ..imaging.resample import resample, sample, to_indices
from ..imaging.smoothing import smooth
from ..imaging.volume import Grid, Volume, bounding_box
from ..measures.analysis import Analysis
from ..measures.protocol import Deformation
from ..series.regions import template_priors
from ..stats.rows import RESCAN_YEARS

_MAP_MM, _FIELD_MM = 2.0, 3.0


def standard_space(visits: Sequence[Visit], main: Analysis) -> StandardSpace | None:
    """None unless `robust` ran."""
    series, brain = main.series, reference_brain()
    if "robust" not in main.results or not (transform := template_priors(series, ()).transform):
        return None
    corners = brain.grid.crop(bounding_box(brain.data > 0)).corners()
    grid, lattice = Grid.around(corners, _MAP_MM), Grid.around(corners, _FIELD_MM, _FIELD_MM)
    nodes = lattice.coordinates()
    shifts = np.rint(16 * (transform.from_atlas(nodes.reshape(3, -1)).reshape(nodes.shape) - nodes)) / np.float32(16)
    (deformation,) = main.results["robust"].of(Deformation)
    years = np.array([visit.time.days / DAYS_PER_YEAR if visit.time else np.nan for visit in visits])
    if (yearly := _yearly_percent(deformation, years)) is None:
        return StandardSpace(lattice, shifts, None)
    # Through the field as it is written, so that ANTs would give the same.
    points = grid.coordinates() + [resample(Volume(each, lattice.affine), grid).data for each in shifts]
    values, shown = (
        sample(smooth(data, _MAP_MM / 2.5), to_indices(own, points.reshape(3, -1))).reshape(grid.shape)
        for data, own in ((yearly, deformation.grid), (series.inside, series.grid))
    )
    known = (shown > 0.5) & (resample(brain, grid).data > 0)
    return StandardSpace(lattice, shifts, Volume(np.where(known, np.rint(128 * values) / 128, np.nan), grid.affine))


def _yearly_percent(deformation: Deformation, years: np.ndarray) -> np.ndarray | None:
    """Each voxel's least-squares slope over the dated visits, of its volume in the template."""
    dated = np.flatnonzero(np.isfinite(years))
    if len(dated) < 2 or np.ptp(years[dated]) < RESCAN_YEARS:
        return None
    centred = years[dated] - years[dated].mean()
    weights = (100 * centred / (centred @ centred)).astype(np.float32)
    return np.asarray(sum(weight * (deformation.volumes(n) - 1) for n, weight in zip(dated, weights, strict=True)))
