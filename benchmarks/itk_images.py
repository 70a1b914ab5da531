"""Volumes as SimpleITK's images and back, for the comparisons with that library."""

import numpy as np
import SimpleITK as sitk


def to_itk(volume):
    affine = np.diag([-1.0, -1, 1, 1]) @ volume.affine
    image = sitk.GetImageFromArray(volume.data.T)
    image.SetSpacing(volume.grid.spacing.tolist())
    image.SetDirection((affine[:3, :3] / volume.grid.spacing).ravel().tolist())
    image.SetOrigin(affine[:3, 3].tolist())
    return image


def itk_array(image):
    """With the axes in the order that `to_itk` was given. A vector's components come first."""
    return np.ascontiguousarray(sitk.GetArrayFromImage(image).T)


def itk_n4(image, inside, iterations):
    """The log of the bias field."""
    n4, image = sitk.N4BiasFieldCorrectionImageFilter(), sitk.GetImageFromArray(image.T)
    n4.SetMaximumNumberOfIterations(list(iterations))
    n4.SetConvergenceThreshold(0.0)
    n4.Execute(image, sitk.GetImageFromArray(inside.T.astype(np.uint8)))
    return itk_array(n4.GetLogBiasFieldAsImage(image))
