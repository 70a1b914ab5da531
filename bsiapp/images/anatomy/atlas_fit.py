"""Placing an atlas on a head: affinely, by demons over the whole brain, and then finely around the deep structures."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from nibabel.affines import apply_affine

from bsiapp.common.labels import LABELS, NUCLEI, VENTRICLES
from bsiapp.common.volume import Box, Grid, Volume, bounding_box

from ..imaging.affine import Affine
from ..imaging.fields import compose, origins, warp
from ..imaging.filters import HALF
from ..imaging.resample import covered, resample, resample_labels, sample_labels, to_indices
from ..imaging.scratch import kept
from ..intensity.classes import standardise
from ..registration.common_space import between_heads
from ..registration.demons import Level, register
from ..registration.pyramid import Pyramid
from .ageing import ageing_field, widening, with_open_horns, with_thin_caudates
from .atlas import Atlas, bundled_atlas
from .orientation import brain_pyramid

_WHOLE_BRAIN = [Level(4, 30, local=False), Level(2, 10, local=False), Level(2, 30)]
_DEEP = [Level(1, 30)]
_AROUND_VENTRICLES_MM = 16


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


def standard_transform(target: Volume, mask: np.ndarray, coverage: np.ndarray) -> AtlasTransform:
    """The `transform` that `place_bundled` finds, without the work on the labels."""
    return _fit_bundled(Target(target, mask, coverage)).transform


class Target:
    """A head's standardised `image`; what is in view, its `coverage`; and the intracranial space `inside` that."""

    def __init__(self, target: Volume, mask: np.ndarray, coverage: np.ndarray) -> None:
        self.inside, self.coverage = mask & coverage, coverage
        self.image = target.with_data(standardise(target.data, self.inside))

    def crop(self, box: Box) -> "Target":
        """With the whole head's standard intensities."""
        part = copy(self)
        part.image, part.inside, part.coverage = self.image.crop(box), self.inside[box], self.coverage[box]
        return part

    @cached_property
    def _pyramid(self) -> Pyramid:
        seen = bounding_box(self.coverage)
        return brain_pyramid(self.image.crop(seen), self.image.with_data(self.inside).crop(seen))

    def posed(self, atlas: Atlas, pose: np.ndarray | None = None) -> tuple[np.ndarray, Volume]:
        """The affine from this head to the `atlas`, unless it is given; and the standardised atlas on this grid."""
        source = atlas.standardised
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

    def indices(self, box: Box = np.s_[:, :, :]) -> np.ndarray:
        """The atlas's voxel (3, *grid) at each of the head's, in a `box` of them."""
        matrix = np.linalg.inv(self.atlas.image.affine) @ self.pose @ self.moving.affine
        indices = Grid(self.moving.data.shape, matrix).crop(box).coordinates()
        for axis, row in enumerate(matrix[:3, :3].astype(np.float32)):
            indices[axis] += np.tensordot(row, self.field[:, *box], 1)
        return indices


def _fit_bundled(head: Target, pose: np.ndarray | None = None) -> _Fit:
    young = bundled_atlas()
    pose, moving = head.posed(young, pose)
    labels = resample_labels(young.image.with_data(young.labels), moving.grid, pose)
    times = widening(head.image, moving, labels.data, head.coverage)
    atlas, ageing = with_open_horns(young, times), ageing_field(labels, head.inside | (labels.data > 0), times)
    moving = moving if atlas is young else head.posed(atlas, pose)[1]
    field = register(head.image, moving.with_data(warp(moving.data, ageing)), _WHOLE_BRAIN, head.coverage)
    return _Fit(atlas, pose, moving, compose(ageing, field))


def place_bundled(head: Target) -> list[Placed]:
    fit = _fit_bundled(head)
    transform = fit.transform
    placed = _place(fit, head, [fit.atlas.labels, fit.atlas.mirrored().labels], with_thin_caudates)
    return [replace(each, transform=transform) for each in placed]


def place_at_ventricles(head: Target, pose: np.ndarray) -> tuple[Box, Placed]:
    """The bundled atlas on a box around the ventricles, in a fraction of the time. `pose` takes the head to it."""
    atlas = bundled_atlas()
    around = atlas.image.grid.crop(bounding_box(atlas.labels == VENTRICLES, _AROUND_VENTRICLES_MM))
    box = bounding_box(covered(around, head.image.grid, pose))
    fit = _fit_bundled(head.crop(box), pose)
    return box, Placed(warp(fit.moving.data, fit.field), sample_labels(fit.atlas.labels, fit.indices()), 1.0)


def place_both_ways(atlas: Atlas, head: Target) -> list[Placed]:
    def placed(own: Atlas, *labellings: np.ndarray) -> list[Placed]:
        pose, moving = head.posed(own)
        fit = _Fit(own, pose, moving, register(head.image, moving, _WHOLE_BRAIN, head.coverage))
        return _place(fit, head, labellings, sample_labels)

    mirror = atlas.mirrored()
    if np.allclose(mirror.image.data, atlas.image.data, atol=0.01):  # one registration serves a symmetric brain
        return placed(atlas, atlas.labels, mirror.labels)
    return placed(atlas, atlas.labels) + placed(mirror, mirror.labels)


def _place(
    fit: _Fit, head: Target, labellings: Sequence[np.ndarray], carried: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> list[Placed]:
    """Refine the `fit`'s field around the deep structures. `carried` reads a labelling at the atlas's indices."""
    fixed, deep_numbers = head.image, [LABELS[name] for name in ("ventricles", *NUCLEI)]
    if (deep := sample_labels(np.isin(fit.atlas.labels, deep_numbers), fit.indices(HALF))).any():
        box = tuple(slice(2 * part.start, 2 * part.stop) for part in bounding_box(deep, 3))
        part, moved = fit.field[:, *box], fixed.with_data(warp(fit.moving.data, fit.field))
        part[:] = compose(part, register(fixed.crop(box), moved.crop(box), _DEEP, head.coverage[box]))
    image, indices = kept(warp(fit.moving.data, fit.field)), fit.indices()
    correlation = float(np.corrcoef(image[head.inside], fixed.data[head.inside])[0, 1])
    return [Placed(image, kept(carried(labels, indices)), correlation) for labels in labellings]
