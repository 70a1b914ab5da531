"""Each visit's change of volume in the space of the reference brain, and the transform to that space."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from bsiapp.bids.nifti import encode_displacements, encode_volume
from bsiapp.bids.session import Session
from bsiapp.common.methods import MAPPED
from bsiapp.common.reference import SPACE, reference_brain
from bsiapp.common.volume import Grid, Volume, bounding_box
from bsiapp.record.layout import ParticipantFiles, visit_map_file

from ..anatomy.atlas_fit import standard_transform
from ..imaging.affine import itk_displacements
from ..imaging.resample import resample, sample, to_indices
from ..imaging.smoothing import smooth
from ..measures.results import Analysis, Deformation

_MAP_MM, _FIELD_MM = 2.0, 3.0
_STEP = 2.0**-13  # of a voxel's volume; finer steps would be noise, and cost space


def add_standard_space(files: ParticipantFiles, visits: Sequence[Session], main: Analysis) -> None:
    lattice, shifts, maps = _standard_space(main)
    field = itk_displacements((shifts / lattice.spacing[0]).astype(np.float32), lattice)
    about = f"ITK displacement field that resamples an image of the participant's template onto {SPACE}"
    path = files.anat(f"from-individual_to-{SPACE}_mode-image_xfm.nii.gz")
    files.add(path, partial(encode_displacements, field, lattice.affine), {"Description": about})
    about = f"{MAPPED}: each voxel's volume at this visit over that in the template, less 1; NaN where it isn't known"
    for visit, each in zip(visits, maps, strict=True):
        files.add(
            visit_map_file(files.participant, visit.session), partial(encode_volume, each), {"Description": about}
        )


def _standard_space(main: Analysis) -> tuple[Grid, np.ndarray, list[Volume]]:
    """A lattice; the shifts (3, *lattice), mm, from the standard space to the participant's; and each visit's map."""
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
    return lattice, shifts, [Volume(each, grid.affine) for each in maps]
