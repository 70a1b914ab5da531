"""Cortical thickness between surfaces that are built once, on the template, and follow each visit (Reuter 2012)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bsiapp.common.labels import GROUPS, LABELS, LOBES, NUCLEI, WHITE_MATTER

from ..anatomy.fusion import Priors
from ..anatomy.region import Region, summed
from ..anatomy.structures import refine_structure
from ..anatomy.tissue import Levels, tissue_levels
from ..imaging.morphology import dilate, erode
from ..imaging.parallel import thread_map
from ..imaging.resample import sample, sample_labels
from ..imaging.smoothing import smooth
from ..intensity.differential import flatten_white
from ..robust.fit import fit_of
from ..robust.harmonised import harmonised, sharp_template
from ..series.regions import template_priors
from ..series.series import Series, once_a_head
from ..surfaces.cortex import Cortex, build_cortex
from .results import Change, Hemisphere, Options, Result

_THINNEST_MM = 0.7


def measure(series: Series, regions: Sequence[Region], _: Options) -> Result:
    """A parcel's volume is its mean thickness times its area on the template, so its percentages are of thickness."""
    cortices, levels = _on_the_template(series)
    template = sharp_template(series)
    sides = thread_map(lambda side: _at_the_visits(series, template, side, *cortices[side], levels), "LR")
    lobes = [region.name for region in regions if region.name in LOBES]
    sides = [replace(side, lobes=lobes) for side in sides]
    result = Result(products=[*sides])
    for hemisphere in sides:
        for name, (area, thickness) in hemisphere.by_parcel().items():
            result.changes[name] = Change.between(area * thickness / 1000)
    return result


@once_a_head
def _on_the_template(series: Series) -> tuple[dict[str, tuple[Cortex, np.ndarray]], Levels]:
    """Each side's surfaces, and its vertices' parcels; and the levels of tissue by which they were placed."""
    # The bundled atlas, because a library need not label the whole cortex.
    template, priors = sharp_template(series), template_priors(series, ())
    levels = tissue_levels(template, series.inside)
    filled, territories = _under_the_cortex(series, priors, levels)
    flat = flatten_white(template, (territories["L"] | territories["R"]) & ~filled, levels.wm)
    levels = tissue_levels(flat, series.inside)
    flat = np.where(series.inside, flat, np.float32(levels.csf))
    sides = thread_map(lambda side: _hemisphere(series, priors, flat, levels, filled, territories[side], side), "LR")
    return dict(zip("LR", sides, strict=True)), levels


def _under_the_cortex(series: Series, priors: Priors, levels: Levels) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The nuclei and ventricles, and each side's part of the cerebrum."""
    deep = [name for name in ("ventricles", *NUCLEI) if name in priors.structures]
    regions = [refine_structure(name, priors, [sharp_template(series)], series.inside, levels) for name in deep]
    filled = dilate(summed(regions, series.grid.shape, 0) > 0.5)
    left, right = (priors.total(name for name in (*LABELS, *WHITE_MATTER) if name.endswith(side)) for side in "LR")
    cerebrum = (smooth(left + right + filled, 1.5) > 0.3) & series.inside
    cerebrum &= erode(series.intracranial, 2)  # what is bright this close to the skull is dura or marrow
    is_left = smooth(left - right, 1) + 0.1 * smooth(left - right, 6) > 0
    return filled, {"L": cerebrum & is_left, "R": cerebrum & ~is_left}


def _hemisphere(
    series: Series,
    priors: Priors,
    image: np.ndarray,
    levels: Levels,
    filled: np.ndarray,
    territory: np.ndarray,
    side: str,
) -> tuple[Cortex, np.ndarray]:
    cortex = build_cortex(image, territory, filled, levels)
    middle, thickness = (cortex.white + cortex.pial) / 2, cortex.thickness(cortex.white, cortex.pial)
    parcels = cortex.along_folds(sample_labels(priors.nearest, middle.T))
    # The wall between the hemispheres, the nuclei and a slab's cut are no cortex.
    real = np.isin(parcels, [LABELS[name] for name in GROUPS["cortex"] if name.endswith(side)]) & (
        thickness > _THINNEST_MM
    )
    real &= (sample(image, middle.T) < levels.wall) & ~sample_labels(
        filled | dilate(~series.coverage, 4), cortex.white.T
    )
    return cortex, np.where(real, parcels, 0)


def _at_the_visits(
    series: Series, template: np.ndarray, side: str, cortex: Cortex, parcels: np.ndarray, levels: Levels
) -> Hemisphere:
    visits = [
        cortex.at_visit(template, own, field.vectors, levels)
        for own, field in zip(harmonised(series), map(fit_of(series).field, range(len(series.aligned))), strict=True)
    ]
    thickness = np.array([cortex.thickness(*each) * (parcels > 0) for each in visits])
    return Hemisphere(side, cortex, parcels, visits, thickness)
