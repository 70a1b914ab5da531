"""Binary morphology with the 6-neighbour cross, as the BSI papers use it."""

from collections.abc import Iterable
from functools import reduce

import numpy as np
from scipy import ndimage

from bsiapp.common.volume import Volume, bounding_box

from .filters import HALF


def dilate(mask: np.ndarray, steps: int = 1) -> np.ndarray:
    """Grow a boolean `mask` by `steps` voxels. With eight voxels to a byte, this is far faster than scipy's."""
    bits = np.packbits(mask, axis=2)
    for _ in range(steps):
        grown = bits | bits * 2 | bits // 2
        grown[:, :, :-1] |= bits[:, :, 1:] // 128
        grown[:, :, 1:] |= bits[:, :, :-1] * 128
        for axis in range(2):
            source, target = np.moveaxis(bits, axis, 0), np.moveaxis(grown, axis, 0)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
        bits = grown
    return np.unpackbits(bits, axis=2, count=mask.shape[2]).view(bool)


def erode(mask: np.ndarray, steps: int = 1) -> np.ndarray:
    """Shrink `mask` by `steps` voxels. The array's edge is no boundary."""
    return ~dilate(~mask, steps)


def any_of(masks: Iterable[np.ndarray]) -> np.ndarray:
    """The union, with one of the `masks` in memory at a time."""
    return reduce(np.logical_or, masks)


def largest_component(mask: np.ndarray, neighbours: np.ndarray | None = None) -> np.ndarray:
    labels, count = ndimage.label(mask, neighbours)
    return labels == np.argmax(np.bincount(labels[mask])) if count else mask


def filled(mask: np.ndarray) -> np.ndarray:
    """`mask` with its holes. One labelling is several times faster than scipy's repeated dilation."""
    return ndimage.label(np.pad(~mask, 1, constant_values=True))[0][1:-1, 1:-1, 1:-1] != 1


def depth(mask: np.ndarray, spacing: float | np.ndarray = 1.0) -> np.ndarray:
    """Each voxel's Euclidean distance from the nearest one outside `mask`, as float32; a million if there is none."""
    if mask.all():
        return np.full(mask.shape, 1e6, np.float32)
    distance = np.zeros(mask.shape, np.float32)
    if mask.any():
        box = bounding_box(mask, 1)
        distance[box] = ndimage.distance_transform_edt(mask[box], spacing)
    return distance


def distance_at_most(mask: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    """An upper bound on each voxel's distance from a non-empty `mask`, mm, several times faster than the distance.

    Each block of eight voxels shares one search, among every second voxel of the mask.
    """
    nearest = ndimage.distance_transform_edt(~mask[HALF], spacing, return_distances=False, return_indices=True)
    squares = np.zeros(mask.shape, np.float32)
    for corner in np.ndindex(2, 2, 2):
        part = squares[tuple(slice(start, None, 2) for start in corner)]
        for found, own, start, mm in zip(
            nearest, np.indices(part.shape, "i4", sparse=True), corner, spacing, strict=True
        ):
            part += np.square((2 * (own - found[tuple(map(slice, part.shape))]) + start).astype("f4") * np.float32(mm))
    return np.sqrt(squares, out=squares)


def signed_distance(mask: Volume) -> Volume:
    """Millimetres from the surface of `mask`, negative inside."""
    spacing = mask.grid.spacing
    half_voxel = np.float32(spacing.min() / 2)
    inward, outward = (depth(each, spacing) - half_voxel for each in (mask.data, ~mask.data))
    return mask.with_data(np.where(mask.data, -inward, outward))
