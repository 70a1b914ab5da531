"""A participant's files in the standard space."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..anatomy.reference import SPACE
from ..bids.nifti import encode_displacements, encode_volume
from ..imaging.volume import Grid, Volume
from .layout import ParticipantFiles


@dataclass(frozen=True, eq=False)
class StandardSpace:
    """The `shifts` (3, *lattice), mm, from the standard space to the participant's; and any `yearly` map in it."""

    lattice: Grid
    shifts: np.ndarray
    yearly: Volume | None


def yearly_map_path(output: Path, participant: str) -> Path:
    return output / participant / "anat" / f"{participant}_space-{SPACE}_desc-robust_annualchange.nii.gz"


def add_standard_space(files: ParticipantFiles, space: StandardSpace) -> None:
    from ..imaging.itk import itk_displacements  # the group level reads these files without ITK

    field = itk_displacements((space.shifts / space.lattice.spacing[0]).astype(np.float32), space.lattice)
    about = f"ITK displacement field that resamples an image of the participant's template onto {SPACE}"
    path = files.anat(f"from-individual_to-{SPACE}_mode-image_xfm.nii.gz")
    files.add(path, partial(encode_displacements, field, space.lattice.affine), {"Description": about})
    if space.yearly:
        about = "robust: each voxel's change of volume, by a line through all dated visits; NaN where it isn't known"
        encode = partial(encode_volume, space.yearly.with_data(space.yearly.data.astype(np.float32)))
        files.add(str(yearly_map_path(Path(), files.participant)), encode, {"Description": about, "Units": "%/year"})
