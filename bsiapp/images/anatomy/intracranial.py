"""The intracranial mask of one scan, from deepbet (Fisch 2024)."""

import threading

import numpy as np
from nibabel.affines import apply_affine

from bsiapp.common.volume import Volume, bounding_box

from ..imaging.filters import shrink
from ..imaging.morphology import filled, largest_component
from ..imaging.resample import resample
from .network import network_mask

_PLAUSIBLE_ML = (250, 2800)  # from a thin slab to far above the largest adult
_FINE_MM = 0.6
_FORAMEN_MM, _CANAL_MM = np.array([0, -46, -66]), 15  # in the reference brain, just under its tonsils
_RUNNING = threading.Semaphore(2)  # each run takes 0.4 GB, and can use any number of processors


class NotABrainError(ValueError):
    """No T1-weighted brain was found. The message is the evidence."""


def intracranial_mask(image: Volume) -> Volume:
    """Brain and the CSF around it, as a boolean mask. The axes of `image` must be closest to RAS."""
    # The network takes the nearest voxel, so finer scans are averaged first.
    coarse = shrink(image, 1.0) if image.grid.spacing.max() < _FINE_MM else image
    with _RUNNING:
        found = network_mask(np.asarray(coarse.data, np.float32))
    if found is None:
        raise NotABrainError("no head was found in it")
    box = bounding_box(found) if found.any() else np.s_[:, :, :]
    mask = coarse.grid.placed(filled(largest_component(found[box])), box)
    volume_ml = np.count_nonzero(mask) * coarse.grid.voxel_ml
    if not _PLAUSIBLE_ML[0] <= volume_ml <= _PLAUSIBLE_ML[1]:
        raise NotABrainError(f"what might be a brain measures {volume_ml:.0f} ml")
    if np.median(coarse.data[mask]) <= 0:
        raise NotABrainError("what might be a brain holds no signal")
    return image.with_data(mask if coarse is image else resample(coarse.with_data(mask), image.grid).data > 0.5)


def without_cord(mask: Volume, pose: np.ndarray) -> Volume:
    """`mask` down to the foramen magnum, given its `reference_pose`. The network goes on as far as it likes."""
    voxels = np.argwhere(mask.data)
    x, y, z = apply_affine(pose @ mask.affine, voxels).T - _FORAMEN_MM[:, None]
    kept = mask.data.copy()
    kept[*voxels[(z < 0) & (np.hypot(x, y) < _CANAL_MM - z)].T] = False
    return mask.with_data(kept)
