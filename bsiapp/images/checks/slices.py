"""Slices that were lost, doubled or swapped as a stack was put together.

Neighbouring slices differ by about as much all through a head. Two that were not neighbours differ by far more, and a
slice from its copy not at all. Anatomy does the like in places, as at the midline, but never all across a plane.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bsiapp.common.volume import Volume, bounding_box

from ..imaging.smoothing import smooth

_TILE_MM = 16.0
_REACH = 3  # a gap between slices is compared with so many on each side
_FEWEST_TILES = 16
_TISSUE = 0.25  # of the brain's intensity: darker tiles hold mostly noise


class Gap(NamedTuple):
    """The gap `after` this slice along `axis`. Three quarters of its tiles differ by this `ratio` to the gaps nearby.

    Above 1 they differ by at least so much, and below 1 by at most.
    """

    axis: int
    after: int
    ratio: float


EVEN = Gap(0, 0, 1.0)


def extreme_gaps(image: Volume, mask: Volume) -> tuple[Gap, Gap]:
    """Among the planes through the intracranial `mask`, the gaps of least and of greatest ratio."""
    level, gaps = float(np.median(image.data[mask.data])), [EVEN]
    for axis, span in enumerate(bounding_box(mask.data)):
        ratios = _tile_ratios(image, axis, _TISSUE * level)
        for after in range(span.start, min(span.stop, len(ratios))):
            if len(tiles := ratios[after][np.isfinite(ratios[after])]) >= _FEWEST_TILES:
                gaps.append(Gap(axis, after, float(np.clip(1, *np.quantile(tiles, [0.25, 0.75])))))
    return min(gaps, key=lambda gap: gap.ratio), max(gaps, key=lambda gap: gap.ratio)


def _tile_ratios(image: Volume, axis: int, darkest: float) -> np.ndarray:
    """For each gap and tile, the squared difference across it over the median of the gaps nearby; NaN if unknown."""
    spacing = image.grid.spacing
    # Blur within the slices only. It removes noise, which differs as much between any two.
    sigmas = np.where(np.arange(3) == axis, 0, 1.5 * max(spacing[axis], 1.0) / spacing)
    slices = np.moveaxis(smooth(image.data, sigmas), axis, 0)
    sides = np.maximum(np.rint(_TILE_MM / np.delete(spacing, axis)), 1).astype(int)

    def by_tile(values: np.ndarray) -> np.ndarray:
        rows, columns = values.shape[1:] // sides
        whole = values[:, : rows * sides[0], : columns * sides[1]]
        return whole.reshape(len(values), rows, sides[0], columns, sides[1]).mean(axis=(2, 4)).reshape(len(values), -1)

    if len(slices) <= 2 * _REACH + 1 or (slices.shape[1:] < sides).any():
        return np.empty((0, 0))
    bright, squares = by_tile(slices) > darkest, by_tile(np.diff(slices, axis=0) ** 2)
    usual = ndimage.median_filter(squares, (2 * _REACH + 1, 1), mode="mirror")
    usual[1:-1] = np.minimum(usual[1:-1], np.maximum(squares[2:], squares[:-2]))  # at the midline, all gaps are small
    known = np.zeros(squares.shape, bool)  # the head must go on at both sides, or the gap is only the end of a slab
    known[_REACH:-_REACH] = bright[: -2 * _REACH - 1] & bright[2 * _REACH + 1 :]
    return np.divide(squares, usual, out=np.full(squares.shape, np.nan), where=known & (usual > 0))
