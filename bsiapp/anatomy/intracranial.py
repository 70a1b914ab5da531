"""The intracranial mask of one scan, from deepbet (Fisch 2024)."""

import copy
import sys
import threading
import warnings
from functools import cache
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from ..imaging.filters import shrink
from ..imaging.morphology import filled, largest_component
from ..imaging.resample import resample
from ..imaging.volume import Volume

_PLAUSIBLE_ML = (250, 2800)  # from a thin slab to far above the largest adult
_FINE_MM = 0.6
_FORAMEN_MM, _CANAL_MM = np.array([0, -46, -66]), 15  # in the reference brain, just under its tonsils
_LOADING, _RUNNING = threading.Lock(), threading.Semaphore(2)  # each run takes over a gigabyte


class NotABrainError(ValueError):
    """No T1-weighted brain was found. The message is the evidence."""


@cache
def _network() -> Any:
    import torch  # takes seconds
    from deepbet.bet import BrainExtraction

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*torch.jit.load.*")
        network = BrainExtraction(no_gpu=True)
    for model in (network.model, network.bbox_model):
        model.to(memory_format=torch.channels_last_3d)  # a fifth less time and a third less memory
    return network


def _brain_probability(data: np.ndarray) -> np.ndarray:
    """Each scan gets one processor, which is faster than sharing them, and gives one result on any number."""
    with _LOADING:
        network = copy.copy(_network())  # it keeps the last scan's box
    sys.modules["torch"].set_num_threads(1)
    with _RUNNING:
        return np.asarray(network.run_model(data.copy()))


def intracranial_mask(image: Volume) -> Volume:
    """Brain and the CSF around it, as a boolean mask. The axes of `image` must be closest to RAS."""
    # The network takes the nearest voxel, so finer scans are averaged first.
    coarse = shrink(image, 1.0) if image.grid.spacing.max() < _FINE_MM else image
    try:
        probability = _brain_probability(coarse.data)
    except (AssertionError, ValueError) as error:  # deepbet's two ways to say that it found nothing
        raise NotABrainError("no head was found in it") from error
    mask = filled(largest_component(probability > 0.5))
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
