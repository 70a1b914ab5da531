"""Binary morphology with the 6-neighbour cross, as the BSI papers use it."""

import numpy as np
from scipy import ndimage

from .volume import Volume


def dilate(mask: np.ndarray, steps: int = 1) -> np.ndarray:
    """Grow `mask` by `steps` voxels. Shifted slices do this many times faster than scipy's general case."""
    for _ in range(steps):
        grown = mask.copy()
        for axis in range(3):
            source, target = np.moveaxis(mask, axis, 0), np.moveaxis(grown, axis, 0)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
        mask = grown
    return mask


def erode(mask: np.ndarray, steps: int = 1) -> np.ndarray:
    """Shrink `mask` by `steps` voxels. The array's edge is no boundary."""
    return ~dilate(~mask, steps)


def largest_component(mask: np.ndarray) -> np.ndarray:
    labels, count = ndimage.label(mask)
    return labels == 1 + np.argmax(np.bincount(labels.ravel())[1:]) if count else mask


def filled(mask: np.ndarray) -> np.ndarray:
    """`mask` with its holes. One labelling is several times faster than scipy's repeated dilation."""
    return ndimage.label(np.pad(~mask, 1, constant_values=True))[0][1:-1, 1:-1, 1:-1] != 1


def signed_distance(mask: Volume) -> Volume:
    """Millimetres from the surface of `mask`, negative inside."""
    spacing = mask.grid.spacing
    half_voxel = spacing.min() / 2
    outward = ndimage.distance_transform_edt(~mask.data, spacing) - half_voxel
    inward = ndimage.distance_transform_edt(mask.data, spacing) - half_voxel
    return mask.with_data(np.where(mask.data, -inward, outward).astype(np.float32))
