"""Labels for a new brain from a library of atlases, in the manner of STEPS (Cardoso 2013; Prados 2015)."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from ..imaging.affine import Affine
from ..imaging.fields import compose, origins, warp
from ..imaging.filters import HALF, local_moments
from ..imaging.resample import resample, resample_labels, sample_labels, to_indices
from ..imaging.scratch import kept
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

Prior = tuple[Box, np.ndarray]


@dataclass(frozen=True, eq=False)
class AtlasTransform:
    """A point of the target moves by the `field` on this `grid`, and then by the `pose` into the atlas."""

    grid: Grid
    field: np.ndarray
    pose: Affine

    def from_atlas(self, points: np.ndarray) -> np.ndarray:
        """Where in the target the atlas's `points` (3, n) lie, mm."""
        return apply_affine(self.grid.affine, origins(self.field, to_indices(self.grid, points, ~self.pose)).T).T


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

    The `surroundings` are white matter, cerebellum and brainstem. Only the bundled atlas gives a `transform`.
    """

    structures: Mapping[str, Prior]
    surroundings: Mapping[str, Prior]
    image: np.ndarray
    correlation: float
    transform: AtlasTransform | None = None

    def total(self, names: Iterable[str]) -> np.ndarray:
        """The probability of any of these structures or surroundings, on the whole grid."""
        total, both = np.zeros(self.image.shape, np.float32), (self.structures, self.surroundings)
        for box, probability in (known[name] for name in names for known in both if name in known):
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
    head = _Head(target, mask, coverage)
    best = [] if library else _place_bundled(head)
    for atlas in library:
        best += _place_both_ways(atlas, head)
        best = sorted(best, key=lambda placed: -placed.correlation)[:MOST_ATLASES]
    return fuse(head.image.data, best)


def standard_transform(target: Volume, mask: np.ndarray, coverage: np.ndarray) -> AtlasTransform:
    """The `transform` that `atlas_priors` finds with the bundled atlas, without the work on the labels."""
    return _fit_bundled(_Head(target, mask, coverage)).transform


class _Head:
    """The target's standardised `image`; what is in view, its `coverage`; and the intracranial space `inside` that."""

    def __init__(self, target: Volume, mask: np.ndarray, coverage: np.ndarray) -> None:
        self.inside, self.coverage, seen = mask & coverage, coverage, bounding_box(coverage)
        self.image = target.with_data(standardise(target.data, self.inside))
        self._pyramid = brain_pyramid(self.image.crop(seen), self.image.with_data(self.inside).crop(seen))

    def posed(self, atlas: Atlas, pose: np.ndarray | None = None) -> tuple[np.ndarray, Volume]:
        """The affine from this head to the `atlas`, unless it is given; and the standardised atlas on this grid."""
        source = atlas.image.with_data(standardise(atlas.image.data, atlas.mask))
        if pose is None:
            pose = between_heads(self._pyramid, brain_pyramid(source, source.with_data(atlas.mask)))[0]
        return pose, resample(source, self.image.grid, pose, outside=None)


@dataclass(frozen=True, eq=False)
class _Fit:
    """An `atlas`, its image on the head's grid by the `pose`, and the `field` that then fits the whole brain."""

    atlas: Atlas
    pose: np.ndarray
    moving: Volume
    field: np.ndarray

    @property
    def transform(self) -> AtlasTransform:
        sparse = np.ascontiguousarray(self.field[:, *HALF]) / 2
        return AtlasTransform(self.moving.grid.crop(HALF), sparse, Affine(self.pose, "common", "atlas"))

    def indices(self) -> np.ndarray:
        """The atlas's voxel (3, *grid) at each of the head's."""
        matrix = np.linalg.inv(self.atlas.image.affine) @ self.pose @ self.moving.affine
        indices = Grid(self.moving.data.shape, matrix).coordinates()
        for axis, row in enumerate(matrix[:3, :3].astype(np.float32)):
            indices[axis] += np.tensordot(row, self.field, 1)
        return indices


def _fit_bundled(head: _Head) -> _Fit:
    young = bundled_atlas()
    pose, moving = head.posed(young)
    labels = resample_labels(young.image.with_data(young.labels), moving.grid, pose)
    times = widening(head.image, moving, labels.data, head.coverage)
    atlas, ageing = with_open_horns(young, times), ageing_field(labels, head.inside | (labels.data > 0), times)
    moving = moving if atlas is young else head.posed(atlas, pose)[1]
    field = register(head.image, moving.with_data(warp(moving.data, ageing)), _WHOLE_BRAIN, head.coverage)
    return _Fit(atlas, pose, moving, compose(ageing, field))


def _place_bundled(head: _Head) -> list[Placed]:
    fit = _fit_bundled(head)
    transform = fit.transform
    placed = _place(fit, head, [fit.atlas.labels, fit.atlas.mirrored().labels], with_thin_caudates)
    return [replace(each, transform=transform) for each in placed]


def _place_both_ways(atlas: Atlas, head: _Head) -> list[Placed]:
    def placed(own: Atlas, *labellings: np.ndarray) -> list[Placed]:
        pose, moving = head.posed(own)
        fit = _Fit(own, pose, moving, register(head.image, moving, _WHOLE_BRAIN, head.coverage))
        return _place(fit, head, labellings, sample_labels)

    mirror = atlas.mirrored()
    if np.allclose(mirror.image.data, atlas.image.data, atol=0.01):  # one registration serves a symmetric brain
        return placed(atlas, atlas.labels, mirror.labels)
    return placed(atlas, atlas.labels) + placed(mirror, mirror.labels)


def _place(
    fit: _Fit, head: _Head, labellings: Sequence[np.ndarray], carried: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> list[Placed]:
    """Refine the `fit`'s field around the deep structures. `carried` reads a labelling at the atlas's indices."""
    fixed, deep_numbers = head.image, [LABELS[name] for name in ("ventricles", *NUCLEI)]
    if (deep := sample_labels(np.isin(fit.atlas.labels, deep_numbers), fit.indices())).any():
        box = bounding_box(deep, 6)
        part, moved = fit.field[:, *box], fixed.with_data(warp(fit.moving.data, fit.field))
        part[:] = compose(part, register(fixed.crop(box), moved.crop(box), _DEEP, head.coverage[box]))
    image, indices = kept(warp(fit.moving.data, fit.field)), fit.indices()
    correlation = float(np.corrcoef(image[head.inside], fixed.data[head.inside])[0, 1])
    return [Placed(image, kept(carried(labels, indices)), correlation) for labels in labellings]


def local_correlation(first: np.ndarray, second: np.ndarray, sigma: float) -> np.ndarray:
    """Pearson's correlation in a Gaussian window, of images near 1. It fades to 0 where either is flat."""
    (a, aa), (b, bb) = local_moments(first, sigma, 1e-4), local_moments(second, sigma, 1e-4)
    return (smooth(first * second, sigma) - a * b) / np.sqrt(aa * bb)


def fuse(target: np.ndarray, atlases: Sequence[Placed]) -> Priors:
    """Vote at each voxel, weighted by local correlation. An atlas has no vote on a structure that it doesn't label."""
    images = {id(atlas.image): atlas.image for atlas in atlases}  # a symmetric atlas has one for both its sides
    matches = (local_correlation(target, image, _CORRELATION_WINDOW_MM) for image in images.values())
    by_image = {key: kept(np.exp(match / _TEMPERATURE)) for key, match in zip(images, matches, strict=True)}
    weights = [by_image[id(atlas.image)] for atlas in atlases]
    image = sum(weight * atlas.image for weight, atlas in zip(weights, atlases, strict=True)) / sum(weights)
    labels, best = [atlas.labels for atlas in atlases], max(atlases, key=lambda atlas: atlas.correlation)
    structures, surroundings = (_Votes(numbers, labels, weights) for numbers in (LABELS, SURROUNDINGS))
    return Priors(structures, surroundings, np.asarray(image), best.correlation, best.transform)


class _Votes(Mapping[str, Prior]):
    """The priors of those `numbers` that any atlas has. Each is made when it is first read, since most never are."""

    def __init__(self, numbers: Mapping[str, int], labels: Sequence[np.ndarray], weights: Sequence[np.ndarray]) -> None:
        extents = [ndimage.find_objects(each, max(numbers.values())) for each in labels]
        self._priors: dict[str, Callable[[], Prior]] = {}
        for name, number in numbers.items():
            if voters := [n for n, boxes in enumerate(extents) if boxes[number - 1]]:
                box = box_around((extents[n][number - 1] for n in voters), _MARGIN)
                self._priors[name] = cache(partial(_vote, number, box, [(labels[n], weights[n]) for n in voters]))

    def __getitem__(self, name: str) -> Prior:
        return self._priors[name]()

    def __contains__(self, name: object) -> bool:
        return name in self._priors

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)


def _vote(number: int, box: Box, voters: Sequence[tuple[np.ndarray, np.ndarray]]) -> Prior:
    votes = sum(weights[box] * (labels[box] == number) for labels, weights in voters)
    return box, smooth(np.divide(votes, sum(weights[box] for _, weights in voters)), _PRIOR_BLUR_MM)
