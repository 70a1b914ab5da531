"""The volumes under the model in `images.robust`: one a visit, so that changes are antisymmetric and transitive."""

from collections.abc import Sequence
from dataclasses import replace

from ...anatomy.region import Region
from ...imaging.cells import hexahedral_volumes
from ...imaging.parallel import thread_map
from ...robust.distortion import skull_geometry
from ...robust.harmonised import harmonised, model_with
from ...robust.intervals import Errors
from ...robust.tuning import TUNING, Tuning
from ...robust.volumes import measured_box, region_volumes
from ...series.series import Series
from ..deformation import WHOLE
from ..results import Change, Deformation, Options, Result


def measure(series: Series, regions: Sequence[Region], _: Options, tuning: Tuning = TUNING) -> Result:
    fit = harmonised(series) if tuning == TUNING else model_with(series, tuning).fit()
    geometry, box = skull_geometry(series), measured_box(series)
    found = region_volumes(series, regions, fit, geometry.distortion, tuning)
    errors = Errors(series, fit, geometry)
    uncertainties = thread_map(lambda each: errors.of(*each), zip(regions, found.hidden, strict=True))
    changes = {
        region.name: replace(Change.between(own), uncertainty=uncertainty)
        for region, own, uncertainty in zip(regions, found.ml, uncertainties, strict=True)
    }
    fields = [field.crop(box).vectors for field in fit.fields]
    deformation = Deformation(
        WHOLE, series.grid.crop(box), fields, hexahedral_volumes, found.folds, geometry.distortion
    )
    return Result(changes, [deformation])
