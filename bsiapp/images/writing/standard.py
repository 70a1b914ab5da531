"""A participant's files in the standard space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from bsiapp.bids.nifti import encode_displacements, encode_volume, read_volume
from bsiapp.common.reference import SPACE
from bsiapp.common.volume import Grid, Volume
from bsiapp.record.layout import ParticipantFiles
from bsiapp.study.stats.rows import RESCAN_YEARS
from bsiapp.study.tables.visit import Visit, visit_years

from ..imaging.itk import itk_displacements

_STEP = 1 / 128  # percent


@dataclass(frozen=True, eq=False)
class StandardSpace:
    """The `shifts` (3, *lattice), mm, from the standard space to the participant's; and each visit's `maps` in it.

    A map has each voxel's volume over that in the template, less 1.
    """

    lattice: Grid
    shifts: np.ndarray
    maps: list[Volume]


def yearly_map_path(output: Path, participant: str) -> Path:
    return output / participant / "anat" / f"{participant}_space-{SPACE}_desc-robust_annualchange.nii.gz"


def visit_map_path(output: Path, participant: str, session: str) -> Path:
    return output / ParticipantFiles(participant).anat(f"space-{SPACE}_desc-robust_volumechange.nii.gz", session)


def read_visit_maps(output: Path, participant: str, sessions: Sequence[str]) -> list[Volume]:
    """Nothing unless all `sessions` have one: releases before 0.5 wrote none."""
    paths = [visit_map_path(output, participant, session) for session in sessions]
    return [read_volume(path, missing=np.nan) for path in paths] if all(map(Path.exists, paths)) else []


def yearly_map(maps: Sequence[Volume], years: np.ndarray) -> Volume | None:
    """Each voxel's least-squares slope over the visits with known `years`, in percent a year."""
    dated = np.flatnonzero(np.isfinite(years))
    if len(dated) < 2 or np.ptp(years[dated]) < RESCAN_YEARS:
        return None
    centred = years[dated] - years[dated].mean()
    slope = sum(weight * maps[n].data for n, weight in zip(dated, 100 * centred / (centred @ centred), strict=True))
    return maps[0].with_data((np.rint(slope / _STEP) * _STEP).astype(np.float32))


def add_standard_space(files: ParticipantFiles, visits: Sequence[Visit], space: StandardSpace) -> None:
    field = itk_displacements((space.shifts / space.lattice.spacing[0]).astype(np.float32), space.lattice)
    about = f"ITK displacement field that resamples an image of the participant's template onto {SPACE}"
    path = files.anat(f"from-individual_to-{SPACE}_mode-image_xfm.nii.gz")
    files.add(path, partial(encode_displacements, field, space.lattice.affine), {"Description": about})
    about = "robust: each voxel's volume at this visit over that in the template, less 1; NaN where it isn't known"
    for visit, each in zip(visits, space.maps, strict=True):
        path = str(visit_map_path(Path(), files.participant, visit.session))
        files.add(path, partial(encode_volume, each), {"Description": about})
    add_yearly_map(files, visits, space.maps)


def add_yearly_map(files: ParticipantFiles, visits: Sequence[Visit], maps: Sequence[Volume]) -> None:
    if yearly := yearly_map(maps, visit_years(visits)):
        about = "robust: each voxel's change of volume, by a line through all dated visits; NaN where it isn't known"
        path = str(yearly_map_path(Path(), files.participant))
        files.add(path, partial(encode_volume, yearly), {"Description": about, "Units": "%/year"})
