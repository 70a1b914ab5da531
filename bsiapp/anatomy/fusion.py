"""Labels for a new brain from a library of atlases, in the manner of STEPS (Cardoso 2013; Prados 2015)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from ..imaging.affine import Affine
from ..imaging.fields import compose, invert, warp
from ..imaging.filters import HALF, local_moments
from ..imaging.resample import resample, resample_labels, sample, sample_labels, to_indices
from ..imaging.smoothing import smooth
from ..imaging.volume import Box, Grid, Volume, bounding_box, box_around
from ..intensity.classes import standardise
from ..registration.common_space import between_heads
from ..registration.demons import Level, register
from .ageing import ageing_field, widening, with_open_horns, with_thin_caudates
from .atlas import Atlas, bundled_atlas
from .labels import LABELS, NUCLEI, SURROUNDINGS
from .orientation import brain_pyramid
from .region import label_image

MOST_ATLASES = 15  # as Prados 2015 fuses for the hippocampus
_WHOLE_BRAIN = [Level(4, 30, local=False), Level(2, 10, local=False), Level(2, 30)]
_DEEP = [Level(1, 30)]
_CORRELATION_WINDOW_MM = 2.0
_TEMPERATURE = 0.1  # a local correlation that is higher by this much gives e times the weight
_PRIOR_BLUR_MM = 1.0
_MARGIN = 12
_FAINT = 0.1


@dataclass(frozen=True, eq=False)
class AtlasTransform:
    """A point of the target moves by the `field` on this `grid`, and then by the `pose` into the atlas."""

    grid: Grid
    field: np.ndarray
    pose: Affine

    def from_atlas(self, points: np.ndarray) -> np.ndarray:
        """Where in the target the atlas's `points` (3, n) lie, mm."""
        voxels = to_indices(self.grid, points, ~self.pose)
        return apply_affine(self.grid.affine, (voxels + [sample(each, voxels) for each in invert(self.field)]).T).T


@dataclass(frozen=True, eq=False)
class Placed:
    """An atlas's standardised image and labels on the target's grid, and its correlation with the target."""

    image: np.ndarray
    labels: np.ndarray
    correlation: float
    transform: AtlasTransform | None = None


@dataclass(frozen=True, eq=False)
class Priors:
    """Each structure's probability, on a box around it; the atlases' fused image; and the best one's fit.

    The `surroundings` are white matter, cerebellum and brainstem.
    """

    structures: dict[str, tuple[Box, np.ndarray]]
    surroundings: dict[str, tuple[Box, np.ndarray]]
    image: np.ndarray
    correlation: float
    transform: AtlasTransform | None = None

    def total(self, names: Iterable[str]) -> np.ndarray:
        """The probability of any of these structures or surroundings, on the whole grid."""
        known, total = self.structures | self.surroundings, np.zeros(self.image.shape, np.float32)
        for box, probability in (known[name] for name in names if name in known):
            total[box] += probability
        return total

    @cached_property
    def nearest(self) -> np.ndarray:
        """The number of the likeliest structure at each voxel within about 3 mm of any."""
        spread = [(name, box, smooth(prior, 1.0) / _FAINT) for name, (box, prior) in self.structures.items()]
        return label_image(self.image.shape, spread)


def atlas_priors(target: Volume, mask: np.ndarray, coverage: np.ndarray, library: Sequence[Atlas]) -> Priors:
    """Register each atlas and its mirror image to `target`, whose intracranial mask is `mask`, and fuse the best.

    An empty `library` stands for the bundled atlas.
    """
    inside = mask & coverage
    fixed = target.with_data(standardise(target.data, inside))
    best = [] if library else _place_bundled(fixed, inside, coverage)
    for atlas in library:
        best += _place_both_ways(atlas, fixed, inside, coverage)
        best = sorted(best, key=lambda placed: -placed.correlation)[:MOST_ATLASES]
    return fuse(fixed.data, best)


def _place_bundled(fixed: Volume, inside: np.ndarray, coverage: np.ndarray) -> list[Placed]:
    atlas = bundled_atlas()
    pose = _pose(atlas, fixed, inside, coverage)
    labels = resample_labels(atlas.image.with_data(atlas.labels), fixed.grid, pose)
    times = widening(fixed, _moving(atlas, fixed.grid, pose), labels.data, coverage)
    atlas, ageing = with_open_horns(atlas, times), ageing_field(labels, inside | (labels.data > 0), times)
    return _place(atlas, [atlas.labels, atlas.mirrored().labels], pose, (fixed, inside, coverage), ageing)


def _place_both_ways(atlas: Atlas, fixed: Volume, inside: np.ndarray, coverage: np.ndarray) -> list[Placed]:
    mirror, target = atlas.mirrored(), (fixed, inside, coverage)
    if np.allclose(mirror.image.data, atlas.image.data, atol=0.01):  # one registration serves a symmetric brain
        return _place(atlas, [atlas.labels, mirror.labels], _pose(atlas, *target), target)
    return [placed for each in (atlas, mirror) for placed in _place(each, [each.labels], _pose(each, *target), target)]


def _standardised(atlas: Atlas) -> Volume:
    return atlas.image.with_data(standardise(atlas.image.data, atlas.mask))


def _moving(atlas: Atlas, grid: Grid, pose: np.ndarray) -> Volume:
    return resample(_standardised(atlas), grid, pose, outside=None)


def _pose(atlas: Atlas, fixed: Volume, inside: np.ndarray, coverage: np.ndarray) -> np.ndarray:
    seen, source = bounding_box(coverage), _standardised(atlas)
    target = brain_pyramid(fixed.crop(seen), fixed.with_data(inside).crop(seen))
    return between_heads(target, brain_pyramid(source, source.with_data(atlas.mask)))[0]


def _place(
    atlas: Atlas,
    labellings: Sequence[np.ndarray],
    pose: np.ndarray,
    target: tuple[Volume, np.ndarray, np.ndarray],
    ageing: np.ndarray | None = None,
) -> list[Placed]:
    """The `target` is an image, the intracranial space in view, and all in view. `ageing` is a first field."""
    fixed, inside, coverage = target
    grid, moving = fixed.grid, _moving(atlas, fixed.grid, pose)
    aged = moving if ageing is None else moving.with_data(warp(moving.data, ageing))
    field = register(fixed, aged, _WHOLE_BRAIN, coverage)
    field = field if ageing is None else compose(ageing, field)

    def in_atlas() -> np.ndarray:
        points = grid.coordinates() + field * grid.spacing.astype(np.float32)[:, None, None, None]
        return to_indices(atlas.image.grid, points.reshape(3, -1), pose).reshape(points.shape)

    deep_numbers = [LABELS[name] for name in ("ventricles", *NUCLEI)]
    if (deep := np.isin(sample_labels(atlas.labels, in_atlas()), deep_numbers)).any():
        box = bounding_box(deep, 6)
        part = field[:, box[0], box[1], box[2]]
        moved = fixed.with_data(warp(moving.data, field))
        step = register(fixed.crop(box), moved.crop(box), _DEEP, coverage[box])
        part[:] = compose(part, step)
    image, indices = warp(moving.data, field), in_atlas()
    correlation = float(np.corrcoef(image[inside], fixed.data[inside])[0, 1])
    transform = AtlasTransform(
        grid.crop(HALF), np.ascontiguousarray(field[:, *HALF]) / 2, Affine(pose, "common", "atlas")
    )
    carried = sample_labels if ageing is None else with_thin_caudates
    return [Placed(image, carried(labels, indices), correlation, transform) for labels in labellings]


def local_correlation(first: np.ndarray, second: np.ndarray, sigma: float) -> np.ndarray:
    """Pearson's correlation in a Gaussian window, of images near 1. It fades to 0 where either is flat."""
    (a, aa), (b, bb) = local_moments(first, sigma, 1e-4), local_moments(second, sigma, 1e-4)
    return (smooth(first * second, sigma) - a * b) / np.sqrt(aa * bb)


def fuse(target: np.ndarray, atlases: Sequence[Placed]) -> Priors:
    """Vote at each voxel, weighted by local correlation. An atlas has no vote on a structure that it doesn't label."""
    weights = [np.exp(local_correlation(target, a.image, _CORRELATION_WINDOW_MM) / _TEMPERATURE) for a in atlases]
    extents = [ndimage.find_objects(atlas.labels, max(LABELS.values())) for atlas in atlases]
    structures = {}
    for name, number in (LABELS | SURROUNDINGS).items():
        if voters := [n for n, boxes in enumerate(extents) if boxes[number - 1]]:
            box = box_around((extents[n][number - 1] for n in voters), _MARGIN)
            votes = np.sum([weights[n][box] * (atlases[n].labels[box] == number) for n in voters], axis=0)
            structures[name] = box, smooth(votes / np.sum([weights[n][box] for n in voters], axis=0), _PRIOR_BLUR_MM)
    image = sum(weight * atlas.image for weight, atlas in zip(weights, atlases, strict=True)) / sum(weights)
    surroundings = {name: structures.pop(name) for name in SURROUNDINGS if name in structures}
    best = max(atlases, key=lambda atlas: atlas.correlation)
    return Priors(structures, surroundings, np.asarray(image), best.correlation, best.transform)
