"""The one place where RAS becomes ITK's LPS."""

import numpy as np
import SimpleITK as sitk
from nibabel.affines import from_matvec

from .volume import Grid, Volume

_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])

sitk.ProcessObject.SetGlobalWarningDisplay(False)  # quality control names a doubtful header


def to_itk(volume: Volume) -> sitk.Image:
    """`volume` as a SimpleITK image with the same geometry."""
    affine = _RAS_TO_LPS @ volume.affine
    image = sitk.GetImageFromArray(volume.data.T)
    image.SetSpacing(volume.grid.spacing.tolist())
    image.SetDirection((affine[:3, :3] / volume.grid.spacing).ravel().tolist())
    image.SetOrigin(affine[:3, 3].tolist())
    return image


def itk_array(image: sitk.Image) -> np.ndarray:
    """The voxels of a SimpleITK image, with the axes in the order that `to_itk` was given."""
    return np.ascontiguousarray(sitk.GetArrayFromImage(image).T)


def itk_affine(file: str) -> np.ndarray | None:
    """From a file's voxel indices to RAS millimetres, as ITK reads its header; None if ITK refuses it."""
    reader = sitk.ImageFileReader()
    reader.SetImageIO("NiftiImageIO")
    reader.SetFileName(file)
    try:
        reader.ReadImageInformation()
    except RuntimeError:
        return None
    axes = np.reshape(reader.GetDirection(), (reader.GetDimension(), -1)) * reader.GetSpacing()
    return _RAS_TO_LPS @ from_matvec(axes[:3, :3], reader.GetOrigin()[:3])


def itk_transform_text(pose: np.ndarray) -> str:
    """An ITK text transform with which ANTs fetches voxels as `resample` does with `pose` (4, 4)."""
    lps = _RAS_TO_LPS @ pose @ _RAS_TO_LPS
    parameters = " ".join(f"{value:.12g}" for value in [*lps[:3, :3].ravel(), *lps[:3, 3]])
    return (
        "#Insight Transform File V1.0\n#Transform 0\nTransform: AffineTransform_double_3_3\n"
        f"Parameters: {parameters}\nFixedParameters: 0 0 0\n"
    )


def itk_displacements(field: np.ndarray, grid: Grid) -> np.ndarray:
    """A field (3, *grid) in voxels as ITK stores it: (*grid, 1, 3) in LPS millimetres."""
    lps = np.tensordot((_RAS_TO_LPS @ grid.affine)[:3, :3].astype(np.float32), field, 1)
    return np.moveaxis(lps, 0, -1)[:, :, :, None]
