"""The volumes under the model in `images.robust`: one a visit, so that changes are antisymmetric and transitive."""

from collections.abc import Sequence
from dataclasses import replace

from ..anatomy.region import Region
from ..imaging.fields import jacobian_determinant
from ..imaging.parallel import thread_map
from ..robust.distortion import skull_geometry
from ..robust.fit import fit_of, fitted
from ..robust.intervals import Errors
from ..robust.tuning import TUNING, Tuning
from ..robust.volumes import outline_of, region_volumes
from ..series.series import Series
from .deformation import WHOLE
from .results import Change, Deformation, Options, Result


def measure(series: Series, regions: Sequence[Region], _: Options, tuning: Tuning = TUNING) -> Result:
    fit, geometry = fit_of(series) if tuning == TUNING else fitted(series, tuning), skull_geometry(series)
    outlines = thread_map(lambda region: outline_of(series, region, fit), regions)
    found = region_volumes(series, outlines, fit, geometry.distortion)
    uncertainties = thread_map(Errors(series, fit, geometry).of, outlines)
    changes = {
        region.name: replace(Change.between(own), uncertainty=uncertainty)
        for region, own, uncertainty in zip(regions, found.ml, uncertainties, strict=True)
    }
    grid = series.grid.crop(fit.box)
    return Result(
        changes, [Deformation(WHOLE, grid, fit.displacements, jacobian_determinant, found.folds, geometry.distortion)]
    )
