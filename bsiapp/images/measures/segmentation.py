"""Volumes by segmenting each visit (Reuter 2012): alone, or starting from the participant's template."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from bsiapp.common.labels import LABELS, NUCLEI, SEGMENTED
from bsiapp.common.volume import Grid, Volume

from ..anatomy.atlas import Atlas
from ..anatomy.fusion import Priors, atlas_priors
from ..anatomy.region import Region
from ..anatomy.segmentation import Segmentation, nucleus_level, reach_of, segment
from ..anatomy.tissue import soft_step, tissue_levels
from ..imaging.filters import mean_image
from ..imaging.resample import covered, resample, resample_labels
from ..imaging.scratch import kept
from ..imaging.smoothing import smooth
from ..robust.distortion import skull_geometry
from ..robust.fit import fit_of
from ..robust.harmonised import carried, harmonised, harmonised_levels
from ..robust.volumes import on_template, outline_of, region_volumes
from ..series.regions import template_priors
from ..series.series import Series, once_a_series
from .results import Change, Options, Result, VisitLabels

_FUSION_SD = 3 / 110  # appendix A's kernel, as a fraction of white matter


def relative_volumes(series: Series, nuclei: Sequence[Region]) -> dict[str, np.ndarray]:
    """Each nucleus's volume at each visit (visits,), over its mean.

    Its outline on the template moves with the visit's anatomy. Where it meets CSF, the visit's own intensities decide.

    Much of its border can't be seen, so counting its voxels would miss a third of a loss.
    """
    if not nuclei:
        return {}
    fit = fit_of(series)
    outlines = [outline_of(series, each, fit) for each in nuclei]
    moved = region_volumes(series, outlines, fit, skull_geometry(series).distortion).ml
    # An outlier, such as a vessel's ghost, counts less.
    trust = series.grid.placed(np.sqrt(fit.objective.lattice.spread(fit.weights)), fit.box)
    volumes = moved + [_beside_fluid(series, each, trust[each.box]) for each in nuclei]
    return {each.name: own / own.mean() for each, own in zip(nuclei, volumes, strict=True)}


def _beside_fluid(series: Series, nucleus: Region, trust: np.ndarray) -> np.ndarray:
    """The tissue at each visit (visits,), ml, less their mean, that the displacements don't account for."""
    probability, levels = on_template(nucleus.masks, fit_of(series), nucleus.box), harmonised_levels(series)
    images, counted = [image[nucleus.box] for image in carried(series)], reach_of(probability) * trust
    grey = nucleus_level(mean_image(images), probability, levels)
    tissue = np.array([np.sum(counted * soft_step(image, levels.csf, grey), dtype=float) for image in images])
    return (tissue - tissue.mean()) * series.grid.voxel_ml


def cross_sectional(series: Series, regions: Sequence[Region], options: Options) -> Result:
    names = _names(regions)
    alone = [_segment_alone(series, visit, tuple(names), options.library) for visit in range(len(series.sources))]
    return _result(series, names, [each for each, _ in alone], [ml for _, ml in alone])


def longitudinal(series: Series, regions: Sequence[Region], options: Options) -> Result:
    names, images = _names(regions), harmonised(series)
    levels = harmonised_levels(series)
    starts: Iterable[Priors | None] = [None] * len(images)
    if set(names) - {"brain"}:
        template = template_priors(series, options.library)
        labels = [
            _segment_alone(series, visit, tuple(names), options.library)[0].labels for visit in range(len(images))
        ]
        starts = (_start(series, visit, template, labels, names, levels.wm) for visit in range(len(images)))
    union = series.inside.copy()
    for run in (run for runs in series.sources for run in runs):
        union |= (resample(run.mask, series.grid, run.pose).data > 0.5) & series.coverage if run.mask else False
    found = [segment(image, union, levels, start, names) for image, start in zip(images, starts, strict=True)]
    result = _result(series, names, found, [np.count_nonzero(union) * series.grid.voxel_ml] * len(found))
    outlines = (
        (name, [kept(each.labels == LABELS[name]) for each in found]) for name in result.changes if name in NUCLEI
    )
    nuclei = [Region.cropped(name, masks) for name, masks in outlines if all(mask.any() for mask in masks)]
    for name, shares in relative_volumes(series, nuclei).items():
        counted = result.changes[name]
        result.changes[name] = replace(Change.between(shares * counted.volumes_ml.mean()), dice=counted.dice)
    return result


def _names(regions: Sequence[Region]) -> list[str]:
    return [region.name for region in regions if region.name in SEGMENTED]


@once_a_series
def _segment_alone(
    series: Series, visit: int, names: tuple[str, ...], library: tuple[Atlas, ...]
) -> tuple[Segmentation, float]:
    """Segment a visit in its first run's own space, with its own mask, and give its intracranial ml.

    Only the labels are brought to the common space. What the other visits don't cover is left out, as everywhere.
    """
    runs = series.sources[visit]
    own, to_common = runs[0].mask or Volume(series.intracranial, series.grid.affine), ~runs[0].pose
    grid = Grid.around(own.crop(np.s_[::3, ::3, ::3]).points(), 1.0, margin=10)
    image = mean_image([resample(run.image, grid, run.pose @ to_common, "sinc", None).data * run.gain for run in runs])
    mask, seen = resample(own, grid).data > 0.5, covered(runs[0].image.grid, grid)
    seen &= resample(Volume(series.coverage, series.grid.affine), grid, to_common, outside=None).data > 0.5
    priors = atlas_priors(Volume(image, grid.affine), mask, seen, library) if set(names) - {"brain"} else None
    found = segment(smooth(image, 0.5), mask & seen, tissue_levels(image, mask & seen), priors, names)
    labels, tissue = (
        kept(resample_labels(Volume(each, grid.affine), series.grid, runs[0].pose).data)
        for each in (found.labels, found.tissue)
    )
    return replace(found, labels=labels, tissue=tissue), np.count_nonzero(mask & seen) / 1000


def fused_probability(images: Sequence[np.ndarray], masks: Sequence[np.ndarray], visit: int, sd: float) -> np.ndarray:
    """Appendix A: each visit's vote counts by how close its intensity is to that of this `visit`."""
    votes, total = np.zeros((2, *images[visit].shape), images[visit].dtype)
    for image, mask in zip(images, masks, strict=True):
        weight = np.exp(-0.5 * ((image - images[visit]) / np.float32(sd)) ** 2)
        votes += weight * mask
        total += weight
    return votes / total


def _start(
    series: Series, visit: int, template: Priors, labels: Sequence[np.ndarray], names: Sequence[str], white: float
) -> Priors:
    """The template's priors, moved with the visit's anatomy, and averaged with the fusion of all visits' own labels."""
    back, structures = ~fit_of(series).field(visit), {}
    for name, (box, prior) in template.structures.items():
        prior = back.crop(box).pull(prior)
        if name in names:
            images, masks = (
                [image[box] for image in harmonised(series)],
                [each[box] == LABELS[name] for each in labels],
            )
            prior = (prior + smooth(fused_probability(images, masks, visit, _FUSION_SD * white), 1)) / 2
        structures[name] = box, prior
    return replace(template, structures=structures, image=back.pull(template.image))


def _result(
    series: Series, names: Sequence[str], found: Sequence[Segmentation], intracranial_ml: Sequence[float]
) -> Result:
    changes = {}
    for name in (name for name in names if all(each.voxels.get(name, 0) > 0 for each in found)):
        masks = [
            kept(np.flatnonzero(each.tissue if name == "brain" else each.labels == LABELS[name])) for each in found
        ]
        dice = np.ones((len(found), len(found)))
        for a, b in combinations(range(len(found)), 2):
            shared = np.isin(masks[a], masks[b], kind="table").sum()
            dice[a, b] = dice[b, a] = 2 * shared / max(masks[a].size + masks[b].size, 1)
        volumes = np.array([each.voxels[name] for each in found]) * series.grid.voxel_ml
        changes[name] = replace(Change.between(volumes), dice=dice)
    return Result(changes, [VisitLabels([each.labels for each in found], list(intracranial_ml))])
