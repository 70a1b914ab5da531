"""Each visit's change of volume, in the space of the reference brain."""

import numpy as np

from bsiapp.common.methods import MAPPED
from bsiapp.common.reference import reference_brain
from bsiapp.common.volume import Grid, Volume, bounding_box

from ..anatomy.atlas_fit import standard_transform
from ..imaging.resample import resample, sample, to_indices
from ..imaging.smoothing import smooth
from ..measures.analysis import Analysis
from ..measures.results import Deformation
from ..writing.standard import StandardSpace

_MAP_MM, _FIELD_MM = 2.0, 3.0
_STEP = 2.0**-13  # of a voxel's volume; finer steps would be noise, and cost space


def standard_space(main: Analysis) -> StandardSpace | None:
    """None unless the method that offers such maps ran."""
    if MAPPED not in main.results:
        return None
    series, brain, priors = main.series, reference_brain(), main.anatomy.priors
    template = Volume(series.template, series.grid.affine)
    transform = (priors and priors.transform) or standard_transform(template, series.intracranial, series.coverage)
    corners = brain.grid.crop(bounding_box(brain.data > 0)).corners()
    grid, lattice = Grid.around(corners, _MAP_MM), Grid.around(corners, _FIELD_MM, _FIELD_MM)
    nodes = lattice.coordinates()
    shifts = np.rint(16 * (transform.from_atlas(nodes.reshape(3, -1)).reshape(nodes.shape) - nodes)) / np.float32(16)
    (deformation,) = main.results[MAPPED].of(Deformation)
    # Through the field as it is written, so that ANTs would give the same.
    points = grid.coordinates() + [resample(Volume(each, lattice.affine), grid).data for each in shifts]

    def carried(data: np.ndarray, own: Grid) -> np.ndarray:
        return sample(smooth(data, _MAP_MM / 2.5), to_indices(own, points.reshape(3, -1))).reshape(grid.shape)

    known = (carried(series.inside, series.grid) > 0.5) & (resample(brain, grid).data > 0)
    changes = (carried(deformation.volumes(n) - 1, deformation.grid) for n in range(len(deformation.fields)))
    maps = [np.where(known, np.rint(each / _STEP) * _STEP, np.nan).astype(np.float32) for each in changes]
    return StandardSpace(lattice, shifts, [Volume(each, grid.affine) for each in maps])
