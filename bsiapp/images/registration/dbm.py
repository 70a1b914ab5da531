"""The deformable registrations of Yushkevich 2010. At every step each image is read once, from its original voxels."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import ndimage

from bsiapp.common.volume import Grid

from ..imaging.fields import compose, gradient
from ..imaging.filters import mean_image
from ..imaging.resample import Source, sample, to_indices
from ..imaging.smoothing import smooth
from ..imaging.spline import SplineBasis
from .metrics import local_correlation, mutual_information

Side = Literal["first", "half", "second"]
SHARES: dict[str, tuple[float, float]] = {"first": (1, 0), "half": (0.5, 0.5), "second": (0, 1)}

_ITERATIONS = 60
_FIRST_STEP_MM = 0.4  # of one image against the other: 0.2 each
_LAST_STEP_MM = 0.02
_UPDATE_BLUR_MM = 2.0
_KNOTS_MM = 4.8
_FFD_BLUR_MM = 0.6
_REACH_MM = 8.0


class Reader:
    """Reads the mean of `sources` on `grid`, through their poses composed with a displacement field."""

    def __init__(self, sources: Sequence[Source], grid: Grid, spline: bool = True) -> None:
        self.grid, self._spline, self._parts = grid, spline, []
        points = grid.coordinates().reshape(3, -1)
        for source in sources:
            corners = to_indices(source.image.grid, grid.corners().T, source.pose)
            reach, last = _REACH_MM / source.image.grid.spacing, np.array(source.image.data.shape) - 1
            low, high = (
                np.clip(end, 0, last).astype(int) for end in (corners.min(axis=1) - reach, corners.max(axis=1) + reach)
            )
            crop = source.image.crop(tuple(map(slice, low, high + 1)))
            data = crop.data * np.float32(source.gain)
            data = ndimage.spline_filter(data, output=np.float32) if spline else data
            axes = (np.linalg.inv(crop.affine) @ source.pose.matrix @ grid.affine)[:3, :3].astype(np.float32)
            self._parts.append((data, to_indices(crop.grid, points, source.pose).reshape(3, *grid.shape), axes))

    def read(self, field: np.ndarray) -> np.ndarray:
        runs = [sample(data, at + np.tensordot(axes, field, 1), self._spline) for data, at, axes in self._parts]
        return runs[0] if len(runs) == 1 else mean_image(runs)


def register(
    first: Reader, second: Reader, weights: np.ndarray, ffd: bool = False, side: Side = "half"
) -> list[np.ndarray]:
    """The fields that take their grid to each image, whose white matter is near 1. `side` says which of them moves.

    SyN composes Gaussian-smoothed steps up the local correlation. With `ffd`, B-spline steps up the mutual
    information are added. The step is halved whenever it would make the similarity worse.
    """
    grid, shares = first.grid, SHARES[side]
    basis = SplineBasis(grid.shape, _KNOTS_MM / grid.spacing.mean())

    def climb(fields: list[np.ndarray]) -> tuple[float, np.ndarray]:
        """The similarity, and the direction in which the second image should move against the first."""
        images = [reader.read(field) for reader, field in zip((first, second), fields, strict=True)]
        if ffd:
            images = [smooth(image, _FFD_BLUR_MM / grid.spacing) for image in images]
        value, *pulls = (mutual_information if ffd else local_correlation)(images[0], images[1], weights)
        force = gradient(images[1]) * (shares[1] * pulls[1]) - gradient(images[0]) * (shares[0] * pulls[0])
        if ffd:
            return value, np.stack([basis.evaluate(basis.project(component)) for component in force])
        return value, smooth(force, _UPDATE_BLUR_MM / grid.spacing)

    fields, length = [np.zeros((3, *grid.shape), np.float32)] * 2, _FIRST_STEP_MM
    best, direction = climb(fields)
    for _ in range(_ITERATIONS):
        largest = float(np.sqrt(np.einsum("i...,i...->...", direction, direction).max()) * grid.spacing.mean())
        if length < _LAST_STEP_MM or largest == 0:
            break
        steps = [direction * np.float32(share * length / largest) for share in (-shares[0], shares[1])]
        tried = [field + step if ffd else compose(field, step) for field, step in zip(fields, steps, strict=True)]
        value, onward = climb(tried)
        if value > best:
            fields, best, direction = tried, value, onward
        else:
            length /= 2
    return fields
