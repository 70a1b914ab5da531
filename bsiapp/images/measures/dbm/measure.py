"""Deformation-based morphometry without bias (Yushkevich 2010): the change in volume of a mesh in the region."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bsiapp.common.labels import NUCLEI
from bsiapp.common.volume import Grid, Volume

from ...anatomy.region import Region
from ...imaging.affine import AS_IT_LIES
from ...imaging.cells import tetrahedral_volumes
from ...imaging.morphology import dilate
from ...imaging.resample import Source
from ...registration import dbm
from ...series.series import Series
from ..deformation import TEMPLATE, measure_site, sites
from ..results import Options, Result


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
