"""Deformation-based morphometry without bias (Yushkevich 2010): the change in volume of a mesh in the region."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from nibabel.spatialimages import SpatialImage
from scipy.linalg import expm

from bsiapp.common.labels import NUCLEI
from bsiapp.common.volume import Grid, Volume, bounding_box

from ..anatomy.region import Region
from ..imaging.affine import AS_IT_LIES, Affine
from ..imaging.cells import tetrahedral_volumes
from ..imaging.fields import warp
from ..imaging.morphology import dilate
from ..imaging.resample import Source, resample
from ..registration import dbm
from ..registration.dbm import SHARES, Reader, Side, register
from ..registration.transforms import log
from ..series.series import Series
from .deformation import TEMPLATE, measure_site, sites
from .results import Options, Result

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


def measure(ffd: bool, series: Series, regions: Sequence[Region], options: Options) -> Result:
    sources = dict(enumerate(series.sources)) | {
        TEMPLATE: [Source(Volume(series.template, series.grid.affine), AS_IT_LIES)]
    }
    sources = {visit: [replace(s, gain=s.gain / series.levels.wm) for s in runs] for visit, runs in sources.items()}
    mask = (dilate(series.intracranial, 2) & series.coverage).astype(np.float32)
    result = Result()
    for site in (site for site in sites(series, regions, ["ventricles", *NUCLEI]) if site.regions):
        grid = series.grid.crop(site.box)
        register = partial(_register, sources, grid, mask[site.box], ffd, series.interpolation != "linear")
        changes, deformation = measure_site(
            series, site, grid, register, tetrahedral_volumes, lambda _, whole: whole, options.pairwise
        )
        result.changes.update(changes)
        result.products.append(deformation)
    return result


def _register(
    sources: dict[int, list[Source]], grid: Grid, weights: np.ndarray, ffd: bool, spline: bool, a: int, b: int
) -> list[np.ndarray]:
    return dbm.register(dbm.Reader(sources[a], grid, spline), dbm.Reader(sources[b], grid, spline), weights, ffd)


by_syn = partial(measure, False)
by_ffd = partial(measure, True)
