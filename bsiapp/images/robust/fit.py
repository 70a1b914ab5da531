"""The template and every visit's fields, refined in turn. No visit is the target."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from bsiapp.common.volume import Box, bounding_box

from ..anatomy.tissue import Levels, tissue_probability
from ..imaging.fields import Field, gradient, warp
from ..imaging.filters import HALF, mean_image
from ..imaging.morphology import dilate, erode
from ..imaging.regression import Patches, robust_sd, tukey_weights
from ..imaging.scratch import kept, kept_map
from ..imaging.smoothing import smooth, smooth_halved
from ..intensity.movement import MOVED
from ..series.series import Series, once_a_series
from .lattice import Lattice
from .objective import Objective, Visit
from .patterns import GAIN, Template
from .tuning import TUNING, Tuning

_MOST_STEPS = 6
_SETTLED_MM = 0.3  # over a shorter step, an edge's intensity is linear in its shift
_DEEP_MM = 8

_PATCH_MM = 12
_FEWEST_POINTS = 1000
_FLAT = 0.05  # per mm. On a steeper edge, a shift of the scalp would pass for a curve
_FOLLOWS = 0.5  # a scalp that shows within so much of the brain's curve is more likely than not to follow it


@dataclass(frozen=True, eq=False)
class Fit:
    """On a `box` of a grid of this `shape`: the `visits`, their `shares` in the template, and their `displacements`."""

    box: Box
    shape: tuple[int, ...]
    objective: Objective
    visits: list[Visit]
    shares: np.ndarray
    displacements: list[np.ndarray]

    def field(self, visit: int, box: Box = np.s_[:, :, :]) -> Field:
        """The visit's displacement on a `box` of the whole grid."""
        vectors = self.displacements[visit]
        for axis, (size, part, own) in enumerate(zip(self.shape, box, self.box, strict=True), 1):
            vectors = vectors.take(np.arange(size)[part] - own.start, axis, mode="clip")
        return Field(vectors, "template", "visit")

    @cached_property
    def weights(self) -> np.ndarray:
        """Of each cell, in the usual visit."""
        return mean_image((each.weights for each in self.visits), self.shares)

    def padded(self, crop: np.ndarray) -> np.ndarray:
        margins = [(part.start, size - part.stop) for part, size in zip(self.box, self.shape, strict=True)]
        return np.pad(crop, [(0, 0)] * (crop.ndim - 3) + margins, mode="edge")


@once_a_series
def fit_of(series: Series) -> Fit:
    """Other methods start from it too, and quality control reads it."""
    return fitted(series, TUNING)


def fitted(series: Series, tuning: Tuning) -> Fit:
    box, white, count = bounding_box(series.inside, 4), np.float32(series.levels.wm), len(series.aligned)
    lattice = Lattice((smooth(dilate(series.inside), 0.7) * series.coverage)[box])
    usual = Levels(series.levels.csf / series.levels.wm, series.levels.gm / series.levels.wm, 1)
    pure = replace(usual, csf=min(usual.csf, _darkest(series) / series.levels.wm))
    within = (series.intracranial | ~series.coverage)[box]  # where a scan was cut, the brain has no surface
    images = kept_map(lambda image: image[box] / white, series.aligned)
    # Patterns that held a visit's ghosts would find them again in its difference, and take them for loss.
    stillness = np.array([1 / (1 + np.mean([run.movement / MOVED for run in runs]) ** 8) for runs in series.sources])

    def objective_of(images: Sequence[np.ndarray], shares: np.ndarray) -> Objective:
        image = mean_image(images, shares * stillness)
        return Objective(Template(image, pure, tissue_probability(image, within, usual) > 0.5, tuning), lattice)

    objective = objective_of(images, shares := np.ones(count))
    visits, shares = _centred([*map(objective.first_step, _differences(images, shares))], tuning)
    chances = curve_chances(series, objective.template, [each.contrast for each in visits], shares)
    visits = [replace(visit, curve_chance=chance) for visit, chance in zip(visits, chances, strict=True)]
    splines = kept_map(lambda image: ndimage.spline_filter(image, output=np.float32), images)
    displacements, settled = _displacements(objective, visits), False
    for _ in range(_MOST_STEPS):
        images = kept_map(lambda each: _on_template(lattice, *each), zip(splines, visits, displacements, strict=True))
        before = [kept(each[:, *HALF].copy()) for each in displacements]
        del displacements
        if not (last := settled):  # the last step only mends what was lost by taking fields as constant in a cell
            del objective  # before its successor is made
            objective = objective_of(images, shares)
        visits, shares = _centred([*map(objective.step, _differences(images, shares), visits)], tuning)
        del images
        displacements = _displacements(objective, visits)
        if last:
            break
        steps = (np.linalg.norm(a - b[:, *HALF], axis=0) for a, b in zip(before, displacements, strict=True))
        settled = max(np.percentile(each[lattice.mask[HALF] > 0.5], 99.9) for each in steps) < _SETTLED_MM
    return Fit(box, series.grid.shape, objective, visits, shares, displacements)


def _differences(images: Sequence[np.ndarray], shares: np.ndarray) -> Iterator[np.ndarray]:
    """From their mean. Those of a pair are opposite, so only the first is fitted."""
    if len(images) == 2:
        return iter([(images[0] - images[1]) / 2])
    mean = mean_image(images, shares)
    return (each - mean for each in images)


def _centred(visits: list[Visit], tuning: Tuning) -> tuple[list[Visit], np.ndarray]:
    """All visits, of which a pair gives only its first, about their mean; and the share of each in that mean.

    A visit whose contrast is unlike most others' has next to none, so that they are compared as if they were alone.
    """
    if len(visits) == 1:
        return [visits[0], -visits[0]], np.ones(2)
    tissues = np.array([each.tissues for each in visits])
    oddness = np.linalg.norm(tissues - np.median(tissues, axis=0), axis=1)
    shares = np.round(1 / (1 + ((oddness - oddness.min()) / tuning.clear_contrast) ** 4), 6)
    fields = mean_image((each.fields for each in visits), shares)
    contrast = np.average([each.contrast for each in visits], 0, shares)
    return [
        replace(each, fields=kept(each.fields - fields), contrast=each.contrast - contrast) for each in visits
    ], shares


def _displacements(objective: Objective, visits: Sequence[Visit]) -> list[np.ndarray]:
    if len(visits) == 2:
        return [first := kept(objective.displacement(visits[0])), kept(-first)]
    return [kept(objective.displacement(each)) for each in visits]


def _on_template(lattice: Lattice, spline: np.ndarray, visit: Visit, displacement: np.ndarray) -> np.ndarray:
    return warp(spline, displacement, spline=True) * np.exp(-lattice.spread(visit.fields[:, GAIN]))


def _darkest(series: Series) -> float:
    """In the depth of the brain, where CSF is pure. The sulci, which give the series' own level, may hold none."""
    deep = erode(series.intracranial, _DEEP_MM) & series.coverage
    return float(np.percentile(smooth(series.template, 1)[deep], 0.5)) if deep.any() else np.inf


def curve_chances(
    series: Series, template: Template, contrasts: Sequence[np.ndarray], shares: np.ndarray
) -> list[float]:
    """That the visits' `contrasts` act on intensities. Without a scalp, that is as likely as not.

    Equation 5. In the cortex, new tissues and a new scale of intensity look alike, and on a ventricle's wall they
    differ by what looks like a shift. But a curve that is applied to an image bends the scalp's intensities just as it
    bends the brain's, and a new sequence doesn't.
    """
    images = [smooth_halved(image, 0.6) / np.float32(series.levels.wm) for image in series.aligned]
    mean = mean_image(images, shares)
    scalp = (series.coverage & ~dilate(series.intracranial, 3))[HALF] & (template.levels.csf < mean) & (mean < 1)
    if np.count_nonzero(scalp) < _FEWEST_POINTS:
        return [0.5] * len(contrasts)
    patches = Patches(points := np.argwhere(scalp).T, _PATCH_MM / 2)
    at = tuple(points[:, patches.order])
    flat = 1 / (1 + np.sum(gradient(mean)[:, *at] ** 2, axis=0) / (2 * _FLAT) ** 2) ** 2

    def slope(image: np.ndarray, contrast: np.ndarray) -> float:
        """Of the visit's difference on its curve, beside a gain and an offset in each patch."""
        columns, weights = np.array([template.curve(contrast, mean[at]), image[at] - mean[at]], float), flat
        for _ in range(3):
            curve, difference = patches.unexplained(columns, mean[at], weights)
            found = np.sum(weights * curve * difference) / (np.sum(weights * curve**2) + 1e-12)
            left = difference - found * curve
            weights = flat * tukey_weights(left, robust_sd(left) + 1e-4)
        return float(found)

    return [round(1 / (1 + ((each - 1) / _FOLLOWS) ** 4), 3) for each in map(slope, images, contrasts)]
