"""The transforms that take each raw scan to the common space, for ITK and ANTs."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import nibabel
import numpy as np
from nibabel.affines import apply_affine
from nibabel.spatialimages import HeaderDataError

from bsiapp.bids.nifti import encode_displacements, open_image, read_header, to_millimetres
from bsiapp.bids.session import Session
from bsiapp.common.volume import Distortion, Grid
from bsiapp.record.layout import ParticipantFiles, raw_uris

from ..imaging.affine import itk_affine, itk_displacements, itk_transform_text
from ..series.resampling import Poses, Scans

_FIELD_MM = 4.0


def add_transforms(
    files: ParticipantFiles, bids_dir: Path, visits: Sequence[Session], scans: Scans, poses: Poses
) -> None:
    """A transform for each scan. Those of a session with several runs keep the scans' own entities."""
    for visit, runs, run_poses in zip(visits, scans, poses, strict=True):
        for path, scan, pose in zip(visit.scans, runs, run_poses, strict=True):
            entities = "".join(f"{each}_" for each in path.name.split("_")[2:-1]) if len(runs) > 1 else ""
            sources, to_itk = {"Sources": raw_uris(bids_dir, [path])}, _to_itk_world(path)
            about = "ITK transform that resamples the raw scan onto the template"
            if distortion := scan.image.distortion:
                name = files.anat(f"{entities}from-T1w_to-unwarped_mode-image_xfm.nii.gz", visit.session)
                field = partial(_encode_distortion, scan.image.grid, distortion, to_itk)
                files.add(name, field, {"Description": "ITK displacement field that unwarps the raw scan"} | sources)
                about, to_itk = f"{about}, together with the field that unwarps it", np.eye(4)
            name = files.anat(f"{entities}from-T1w_to-individual_mode-image_xfm.txt", visit.session)
            files.add(name, itk_transform_text(to_itk @ pose.matrix), {"Description": about} | sources)


def affine_in_itk(path: Path) -> np.ndarray | None:
    """Where ITK and ANTs place a file's voxels, in RAS millimetres; None if they refuse it."""
    header = open_image(path).header
    with suppress(ValueError, HeaderDataError):  # a qform that is no rotation
        if isinstance(header, nibabel.Nifti1Header) and (affine := itk_affine(header)) is not None:
            return to_millimetres(header) @ affine
    return None


def _to_itk_world(scan: Path) -> np.ndarray:
    """From where bsiapp places a file's voxels to where ITK does, which prefers other forms of a header."""
    theirs = affine_in_itk(scan)
    return np.eye(4) if theirs is None else theirs @ np.linalg.inv(read_header(scan).affine)


def _encode_distortion(scan: Grid, distortion: Distortion, to_itk: np.ndarray) -> bytes:
    grid = Grid.around(scan.corners(), _FIELD_MM, 2 * _FIELD_MM)
    points = grid.coordinates().reshape(3, -1)
    field = (apply_affine(to_itk, distortion.apparent(points).T).T - points) / _FIELD_MM
    return encode_displacements(itk_displacements(field.astype("f4").reshape(3, *grid.shape), grid), grid.affine)
