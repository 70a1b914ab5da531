"""The nine ways of Yushkevich 2010, equation 6, to share the transforms between two images."""

import numpy as np
from nibabel.spatialimages import SpatialImage
from scipy.linalg import expm

from bsiapp.common.volume import Volume, bounding_box

from ...imaging.affine import Affine
from ...imaging.cells import tetrahedral_volumes
from ...imaging.fields import warp
from ...imaging.resample import Source, resample
from ...registration.dbm import SHARES, Reader, Side, register
from ...registration.transforms import log

_MARGIN_MM = 6


def dbm_volume_ratio(
    first: SpatialImage,
    second: SpatialImage,
    region: SpatialImage,
    transform: np.ndarray,
    *,
    global_side: Side = "half",
    deformable_side: Side = "half",
    linear: bool = False,
    ffd: bool = False,
) -> float:
    """The volume of a region in the `second` T1 image over its volume in the `first`, by DBM.

    `region` is a mask in the world of `first`, and `transform` (4, 4) takes RAS millimetres of `first` to those of
    `second`; its own change of volume is taken to be the scanner's. Each side is ``"first"``, ``"half"`` or
    ``"second"``: the image to which that transform is applied. `linear` interpolates trilinearly, as the paper
    does, and not by cubic splines. `ffd` takes the B-spline registration instead of SyN.
    """
    if not {global_side, deformable_side} <= SHARES.keys():
        raise ValueError(f"a side is one of {', '.join(SHARES)}")
    images = [Volume(np.asarray(each.dataobj, np.float32), np.asarray(each.affine)) for each in (first, second, region)]
    to_first, to_second = SHARES[global_side]
    poses = [expm(-to_first * log(transform)), expm(to_second * log(transform))]
    # An image that the global transform leaves alone keeps its own voxels. Halfway, neither does.
    lattice = images[global_side == "first"].grid
    mask = resample(images[2], lattice, poses[0])
    if mask.data.max() < 0.5:
        raise ValueError("the region is empty, or lies outside the images")
    mask = mask.crop(bounding_box(mask.data > 0, np.ceil(_MARGIN_MM / lattice.spacing)))
    readers = []
    for image, pose in zip(images, poses, strict=False):
        white = float(np.percentile(resample(image, mask.grid, pose).data, 90))
        readers.append(Reader([Source(image, Affine.pose(pose), 1 / white)], mask.grid, spline=not linear))
    fields = register(readers[0], readers[1], np.ones(mask.data.shape, np.float32), ffd, deformable_side)
    weights = warp(mask.data, fields[0])
    before, after = (np.sum(tetrahedral_volumes(field) * weights, dtype=np.float64) for field in fields)
    return float(after / before)
